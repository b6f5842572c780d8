"""Loops that Numba compiles, where it is installed. Compiled loops release the interpreter, so threads share them."""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def has_numba() -> bool:
    try:
        import_module("numba")
    except Exception:  # a broken installation raises anything; `choose_backend` reports it
        return False
    return True


def compiled(loop: Callable[..., Any], **options: Any) -> Any:
    """Without Numba, the loop as it is. Its cache notices changes to the loop's own file alone."""
    if not has_numba():
        return loop
    njit = import_module("numba").njit
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "cache": True} | options
    try:
        return njit(**options)(loop)
    except RuntimeError:  # neither the installation nor the home folder can be written
        return njit(**options | {"cache": False})(loop)


def inner(loop: Callable[..., Any], **options: Any) -> Any:
    """For what only compiled loops call. It is cached as a part of them, and is compiled sooner without a wrapper."""
    return compiled(loop, no_cpython_wrapper=True, cache=False, **options)


def uniform(value: Any) -> Any:
    """An array in the one layout and width for which loops are compiled. Each other would be compiled anew."""
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value, np.float64 if value.dtype.kind == "f" else np.int64).view()
    view.flags.writeable = False
    return view


def twin_in(module: str) -> Callable[[Function], Function]:
    """Marks a NumPy function that gives way, where Numba runs, to the loop of the same name in that module."""

    def decorate(function: Function) -> Function:
        @cache
        def chosen() -> Any:
            return getattr(import_module(module), function.__name__.lstrip("_")) if has_numba() else function

        @wraps(function)
        def either(*arguments: Any) -> Any:
            return chosen()(*map(uniform, arguments))

        return cast(Function, either)

    return decorate

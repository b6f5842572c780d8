"""Threads that map a function over items and keep their order, so no result depends on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_current = threading.local()


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are fewer than the machine has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Within this block, `parallel_map` on the calling thread runs on `count` threads."""
    outer = getattr(_current, "pool", None)
    with ExitStack() as stack:
        # BLAS threads would spin on our cores. Slicer's Python lacks threadpoolctl, and only loses time by that.
        with suppress(ImportError):
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(1, user_api="blas"))
        _current.pool = stack.enter_context(ThreadPoolExecutor(count)) if count > 1 else None
        try:
            yield
        finally:
            _current.pool = outer


def parallel_map(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """The outermost map of several items takes the threads: subjects in an atlas, rows of a sum in a registration."""
    work = list(items)
    pool: ThreadPoolExecutor | None = getattr(_current, "pool", None)
    if pool is None or len(work) < 2:
        return [function(item) for item in work]
    return list(pool.map(function, work))

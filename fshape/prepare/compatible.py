"""Refuses shapes that cannot be fitted together, before any long work."""

from collections.abc import Mapping

import numpy as np

from fshape.errors import InputError
from fshape.shape import Fshape


def describe(name: str, shape: Fshape) -> str:
    """How a message names a shape."""
    return shape.origin.path if shape.origin else name


def check_kinds(shapes: Mapping[str, Fshape]) -> None:
    for name, shape in shapes.items():
        if not isinstance(shape, Fshape):
            raise InputError(
                f"The input {name} is a {type(shape).__name__}, not an Fshape. Load files with fshape.read first."
            )
    (first_name, first), *others = ((describe(name, shape), shape) for name, shape in shapes.items())
    for name, shape in others:
        if shape.kind != first.kind:
            raise InputError(f"{name} is a {shape.kind}, but {first_name} is a {first.kind}. Give shapes of one kind.")


def check_signals(shapes: Mapping[str, Fshape]) -> None:
    named = [(describe(name, shape), shape.signal) for name, shape in shapes.items()]
    first_name, first = named[0]
    units = {shape.signal_unit: describe(name, shape) for name, shape in shapes.items() if shape.signal is not None}
    if len(stated := [f"{unit} in {name}" for unit, name in units.items() if unit]) > 1:
        raise InputError(f"The signals have different units: {', '.join(stated)}. Convert them to one.")
    for name, signal in named:
        if signal is None or first is None:
            if signal is not first:
                with_one, without = (first_name, name) if signal is None else (name, first_name)
                raise InputError(
                    f"{with_one} has a signal, but {without} has none. Give each one, or fit without (--no-signal)."
                )
        elif signal.shape[1:] != first.shape[1:]:
            raise InputError(
                f"The signal of {name} has {signal[0].size} channels, but that of {first_name} has {first[0].size}. "
                "Choose the same arrays for all."
            )
        elif np.isnan(signal).all(axis=0).any():
            raise InputError(f"{name}: its signal is NaN everywhere. Leave it out, or fit without (--no-signal).")

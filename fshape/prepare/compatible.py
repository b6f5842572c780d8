"""Refuses shapes that cannot be fitted together, before any long work."""

from collections.abc import Mapping

from fshape.errors import InputError
from fshape.prepare.inputs import ShapeSummary
from fshape.shape import Fshape


def describe(name: str, shape: Fshape | ShapeSummary) -> str:
    """How a message names a shape."""
    return shape.origin.path if shape.origin else name


def summarised(shapes: Mapping[str, Fshape]) -> dict[str, ShapeSummary]:
    for name, shape in shapes.items():
        if not isinstance(shape, Fshape):
            raise InputError(
                f"The input {name} is a {type(shape).__name__}, not an Fshape. Load files with fshape.read first."
            )
    return {name: ShapeSummary.from_shape(shape) for name, shape in shapes.items()}


def check_kinds(shapes: Mapping[str, ShapeSummary]) -> None:
    (first_name, first), *others = ((describe(name, shape), shape) for name, shape in shapes.items())
    for name, shape in others:
        if shape.kind != first.kind:
            raise InputError(f"{name} is a {shape.kind}, but {first_name} is a {first.kind}. Give shapes of one kind.")


def check_signals(shapes: Mapping[str, ShapeSummary]) -> None:
    named = [(describe(name, shape), shape) for name, shape in shapes.items()]
    first_name, first = named[0]
    units = {shape.signal_unit: name for name, shape in named if shape.channels}
    if len(stated := [f"{unit} in {name}" for unit, name in units.items() if unit]) > 1:
        raise InputError(f"The signals have different units: {', '.join(stated)}. Convert them to one.")
    for name, shape in named:
        if bool(shape.channels) != bool(first.channels):
            with_one, without = (name, first_name) if shape.channels else (first_name, name)
            raise InputError(
                f"{with_one} has a signal, but {without} has none. Give each one, or fit without (--no-signal)."
            )
        if shape.channels != first.channels:
            raise InputError(
                f"The signal of {name} has {shape.channels} channels, but that of {first_name} has {first.channels}. "
                "Choose the same arrays for all."
            )
        if shape.has_blank_channel:
            raise InputError(f"{name}: its signal is NaN everywhere. Leave it out, or fit without (--no-signal).")

"""The shapes that a fit is given, as the client knows them while workers hold them."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Values
from fshape._util.workers import Handle, held_here
from fshape.formats.units import without_unit
from fshape.shape import Fshape, Origin


@dataclass(frozen=True)
class ShapeSummary:
    """An `Fshape` without all that grows with its mesh."""

    kind: str
    channels: int  # 0 without a signal
    has_blank_channel: bool
    signal_name: str
    signal_unit: str
    side: str | None
    landmarks: dict[str, Values]
    structures: tuple[str, ...]
    origin: Origin | None
    maps: tuple[str, ...]  # the names of those that could guide

    @classmethod
    def from_shape(cls, shape: Fshape) -> "ShapeSummary":
        signal = shape.signal
        return cls(
            shape.kind,
            0 if signal is None else signal[0].size,
            signal is not None and bool(np.isnan(signal).all(axis=0).any()),
            shape.signal_name,
            shape.signal_unit,
            shape.side,
            shape.landmarks,
            shape.structures,
            shape.origin,
            tuple(scalar_maps(shape)),
        )


class HeldShape(NamedTuple):
    summary: ShapeSummary
    handle: Handle[Fshape]

    @classmethod
    def from_shape(cls, shape: Fshape) -> "HeldShape":
        return cls(ShapeSummary.from_shape(shape), held_here(shape))


def scalar_maps(shape: Fshape) -> dict[str, Array]:
    """Its arrays with one value a vertex, and its signal if that is one."""
    maps = shape.arrays if shape.signal is None else {shape.signal_name: shape.signal} | shape.arrays
    return {name: values for name, values in maps.items() if values.ndim == 1}


def guide_named(name: str, maps: Collection[str]) -> str:
    """Empty if there is none. A name may leave out the unit, which may differ from scan to scan."""
    fitting = [name] if name in maps else [own for own in maps if without_unit(own) == name]
    return fitting[0] if len(fitting) == 1 else ""


def digest_of(shape: Fshape, guides: Sequence[str] = ()) -> str:
    """Of all in it that a fit reads, which is more than its file says: landmarks, a side, codes declared missing."""
    digest = hashlib.sha256(
        repr((shape.partial, shape.side, {label: point.tolist() for label, point in shape.landmarks.items()})).encode()
    )
    digest.update("".join(shape.whole).encode())
    maps = scalar_maps(shape)
    steering = [maps.get(guide_named(name, maps), np.zeros(0)) for name in guides]
    for array in (shape.points, shape.cells, np.zeros(0) if shape.signal is None else shape.signal, *steering):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()

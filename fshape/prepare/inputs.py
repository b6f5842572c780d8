"""The shapes that a fit is given, as the client knows them while workers hold them."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Values
from fshape._util.workers import Handle, held_here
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
        )


class HeldShape(NamedTuple):
    summary: ShapeSummary
    handle: Handle[Fshape]

    @classmethod
    def from_shape(cls, shape: Fshape) -> "HeldShape":
        return cls(ShapeSummary.from_shape(shape), held_here(shape))


def digest_of(shape: Fshape) -> str:
    """Of all in it that a fit reads, which is more than its file says: landmarks, a side, codes declared missing."""
    digest = hashlib.sha256(
        repr((shape.partial, shape.side, {label: point.tolist() for label, point in shape.landmarks.items()})).encode()
    )
    digest.update("".join(shape.whole).encode())
    for array in (shape.points, shape.cells, np.zeros(0) if shape.signal is None else shape.signal):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()

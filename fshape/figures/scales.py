"""Colour scales."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.figures.picture import LEVELS, Picture

NO_VALUE = (205, 205, 205)
MOST_LABELS = 16  # in a legend
P_RANGE = (0.05, 0.0005)
BEYOND = 0.002  # the share of values that may lie past each end, so that a few outliers do not wash a map out
PALETTES = {
    "plain": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "signed": ("#1d4f9c", "#7fb0d8", "#f4f2ee", "#ee9a78", "#a8182b"),
    "distance": ("#f4f2ee", "#ffd36b", "#f58b3c", "#a8182b"),
    "p": ("#ffe28a", "#f58b3c", "#a8182b"),
    "labels": ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#5b4b8a"),
    "levels": ("#5cb874", "#f7dc3c", "#d0202e"),  # as on OCT printouts
}


class Scale(NamedTuple):
    kind: str
    low: float
    high: float

    @classmethod
    def of(cls, picture: Picture) -> "Scale":
        return cls(picture.scale, *(picture.limits or limits_for(picture.scale, [picture.values])))

    @property
    def is_discrete(self) -> bool:
        return self.kind in ("labels", "levels")

    @property
    def table(self) -> Array:
        """255 colours from low to high, and that of no value."""
        palette = _rgb(self.kind)
        stops, steps = np.linspace(0, 1, len(palette)), np.linspace(0, 1, 255)
        return np.vstack([np.column_stack([np.interp(steps, stops, channel) for channel in palette.T]), NO_VALUE])

    def colours(self, values: Values) -> Array:
        if self.is_discrete:
            palette = _rgb(self.kind)
            rows = (np.nan_to_num(values).astype(int) - 1) % len(palette)
            return np.where((values > 0)[:, None], palette[rows], NO_VALUE)
        if self.kind == "p":
            share = np.log(np.where(values <= self.low, np.maximum(values, self.high), np.nan) / self.low)
            share /= np.log(self.high / self.low)
        else:
            share = (values - self.low) / (self.high - self.low) if self.high > self.low else 0 * values + 0.5
        return self.table.take(np.nan_to_num(np.round(254 * np.clip(share, 0, 1)), nan=255).astype(int), axis=0)

    def names(self, picture: Picture) -> Sequence[str]:
        """Of its labels, for a legend."""
        numbers = [str(k + 1) for k in range(int(min(self.high, MOST_LABELS)))]
        return LEVELS if self.kind == "levels" else picture.names[:MOST_LABELS] or numbers

    def is_passed(self, values: Array | None) -> tuple[bool, bool]:
        """Whether values lie below the scale, and above it."""
        if values is None or self.kind == "p":
            return False, self.kind == "p"
        return bool((values < self.low).any()), bool((values > self.high).any())


def limits_for(kind: str, maps: Iterable[Array | None]) -> tuple[float, float]:
    """Those of one scale for all these maps."""
    known = [values[np.isfinite(values)].astype(float) for values in maps if values is not None]
    if kind == "p" or not (known := [values for values in known if values.size]):
        return P_RANGE if kind == "p" else (0.0, 0.0)
    low, high = min(map(np.min, known)), max(map(np.max, known))
    if kind in ("labels", "levels") or low == high:
        return (-abs(float(low)), abs(float(low))) if kind == "signed" else (float(low), float(high))
    ends = np.array([np.quantile(values, [BEYOND, 1 - BEYOND]) for values in known])
    if ends.min() < ends.max():
        low, high = ends.min(), ends.max()
    low, high = (-max(-low, high), max(-low, high)) if kind == "signed" else (low, high)
    step = round_step((high - low) / 20)
    return float(f"{np.floor(low / step + 1e-9) * step:.12g}"), float(f"{np.ceil(high / step - 1e-9) * step:.12g}")


def round_step(rough: float) -> float:
    """The first of 1, 2 and 5 times a power of ten that is no smaller."""
    power = 10.0 ** np.floor(np.log10(rough))
    return float(power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9)))


def _rgb(kind: str) -> Array:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in PALETTES[kind]], float)

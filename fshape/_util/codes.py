"""Numbers that stand for "missing", such as 999 among ages, which would pass for measurements."""

import re

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array

MOST_CODES = 3  # at either end of the values
FAR, FAR_IF_CUSTOMARY = 5.0, 0.5  # the gap to the rest, as a multiple of the largest of the rest
MANY_LEVELS = 8  # fewer may be doses or classes, which can lie any distance apart
HEAP = 50  # equal whole numbers, among measurements that are not whole
_CUSTOMARY = re.compile(r"-?(9{2,}|9{2,}[78]|8{3,}|7{3,})(\.9+)?|-[129]|255|-?3276[78]|65535")


def missing_codes(values: ArrayLike) -> list[float]:
    """The values that look like codes for "missing", in rising order: repeated, and far outside all the rest.

    A customary code, such as 999 or -1, is found nearer to the rest than another value is, and from 999 on even if it
    stands once. 0 and 1 are never codes, since a tissue may be absent and a share may be whole. NaN is passed over.
    """
    numbers = np.asarray(values, float)
    levels, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    ends = [(low, high) for low in range(MOST_CODES + 1) for high in range(MOST_CODES + 1) if low + high < len(levels)]
    for low, high in sorted(ends, key=sum, reverse=True):
        rest, outer = levels[low : len(levels) - high], [*range(low), *range(len(levels) - high, len(levels))]
        if all(_is_code(levels[index], counts[index], rest) for index in outer):
            return [float(f"{levels[index]:.7g}") for index in outer]
    return []


def is_among(values: Array, codes: ArrayLike) -> Array:
    """Where the values are one of the codes, also if a code such as -0.1 was stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, np.append(codes, np.asarray(codes, np.float32)))


def listed(codes: ArrayLike) -> str:
    """As a message names them, and as a flag takes them."""
    return " ".join(f"{code:.7g}" for code in np.ravel(codes))


def _is_code(value: float, count: int, rest: Array) -> bool:
    is_customary = _CUSTOMARY.fullmatch(f"{value:.6g}") is not None
    gap, size = max(rest[0] - value, value - rest[-1]), max(-rest[0], rest[-1])
    if value in (0, 1) or not size or (count < 2 and not (is_customary and abs(value) >= 999)):
        return False
    has_many = len(rest) >= MANY_LEVELS
    if not is_customary:
        return bool(has_many and gap > FAR * size)
    if abs(value) >= 99:
        return bool(gap > FAR_IF_CUSTOMARY * size)
    # A small negative code is told from the end of a scale by the finer steps of the rest, or by its large heap.
    is_heap = count >= HEAP and (rest % 1).any()
    return bool(has_many and rest[0] >= 0 and (is_heap or gap > 10 * np.median(np.diff(rest))))

"""Scans whose size or signal is on another scale than the rest, as from other units or a failed export."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fshape._util.arrays import Array
from fshape.concerns import Concern, messages
from fshape.formats.source import refuse
from fshape.prepare.units import Dimensions, Units

# The factors, smaller and larger, from which on it is no anatomy. Disease can take most of a layer, but not triple it.
LIMITS = {"size": (4.0, 4.0), "signal size": (8.0, 3.0)}
OUTLYING = 5.0  # in robust deviations of the logarithm, for a quantity that truly varies by such factors
FEWEST_TO_SCATTER = 4
OTHER_UNIT = 100.0  # a signal this far off is refused
FLAT = 1e-6  # a signal's deviation, as a share of its size


def other_scales(sizes: Mapping[str, float], kind: str, usual: tuple[str, float] | None = None) -> Iterator[Concern]:
    """Those that are far from the `usual` one, which comes with its name, or else from the median."""
    ranked = sorted((name for name in sizes if sizes[name] > 0), key=lambda name: sizes[name])
    if not ranked:
        return
    middle = ranked[(len(ranked) - 1) // 2]
    other, size = usual or (middle if len(sizes) == 2 else "the cohort", sizes[middle])
    least = max(LIMITS[kind])
    if usual is None and len(ranked) >= FEWEST_TO_SCATTER:
        least = float(np.exp(OUTLYING * 1.48 * np.median(np.abs(np.log([sizes[name] / size for name in ranked])))))
    for name in (name for name in sizes if sizes[name] > 0 < size):
        ratio = sizes[name] / size
        if (times := max(ratio, 1 / ratio)) >= max(least, LIMITS[kind][int(ratio > 1)]):
            yield Concern(kind, name, "", float(f"{times:.2g}"), f"times {'larger' if ratio > 1 else 'smaller'}", other)


def odd_scans(scans: Mapping[str, Dimensions], usual: tuple[str, Units] | None, has_size: bool) -> list[Concern]:
    """Against the `usual` units, which come with their name, or else against each other."""
    found: list[Concern] = []
    if has_size:
        sizes = {name: item.size for name, item in scans.items()}
        found += other_scales(sizes, "size", usual and (usual[0], usual[1].length))
    spreads = np.sqrt([item.signal_variance for item in scans.values()])
    magnitudes: Array = np.hypot([item.signal_mean for item in scans.values()], spreads)
    is_flat = spreads <= FLAT * magnitudes
    for channel in range(spreads.shape[1]):
        own = dict(zip(scans, magnitudes[:, channel].tolist(), strict=True))
        level = usual and (usual[0], float(np.hypot(usual[1].signal_mean, usual[1].signal_spread)[channel]))
        if usual is None and is_flat[:, channel].mean() < 0.5:
            found += [
                Concern("flat signal", name) for name, flat in zip(scans, is_flat[:, channel], strict=True) if flat
            ]
        found += other_scales(own, "signal size", level)
    return found


def plainly_other_units(magnitudes: Mapping[str, float], usual: tuple[str, float] | None = None) -> list[Concern]:
    return list(filter(_is_plain, other_scales(magnitudes, "signal size", usual)))


def _is_plain(item: Concern) -> bool:
    return item.kind == "signal size" and (item.figure or 0) >= OTHER_UNIT


def refuse_other_units(concerns: list[Concern], labels: Mapping[str, str]) -> None:
    named = messages(replace(item, scan=labels[item.scan]) for item in concerns if _is_plain(item))
    refuse([f"{text} Convert it, or leave it out." for text in named])

"""Two-sided p values from resampled maps of t, corrected over all vertices and all contrasts together.

The family-wise error is held by the largest |t| of each resample, or by its largest threshold-free cluster enhancement
(Smith and Nichols 2009), weighted by area:

    TFCE(v) = ∫ area(h) h² dh  from 0 to |t(v)|,

where area(h) is that of the connected region around v in which t is beyond h, with the sign of t(v). The exponents are
the usual ones for surfaces. Heights are taken in the same steps for every map.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple, Protocol

import numpy as np

from fshape._util.arrays import Array, Cells, Values
from fshape._util.parallel import available_cores, parallel_map, use_threads
from fshape.mesh.topology import components
from fshape.progress import Observer, Progress
from fshape.stats.data.domain import Domain
from fshape.stats.linear.resamples import Exchanges, Resamples

BATCH = 1_000_000  # values at a time: enough for fast matrix products
FLOOD = 200_000  # values that are enhanced at a time, which stay in the processor's cache
MOST_THREADS = 8
TIE = 1 - 1e-5  # a resample that repeats the observed one must count, though its sums have 32 bits
TAIL = 2.0  # the |t| from which resamples are pooled over the vertices
STEP = 0.1
_EVEN_STEPS = 100
HEIGHTS = np.concatenate([STEP * np.arange(_EVEN_STEPS), STEP * _EVEN_STEPS * 1.05 ** np.arange(156)])


class Test(Protocol):
    statistic: Values
    is_tested: Array
    exchanges: Exchanges
    least_p: Values
    floor: Values

    def t_maps(self, resamples: Resamples) -> Array: ...


class PValues(NamedTuple):
    """Each has a value a vertex, and NaN where nothing was tested."""

    p: Values
    p_fwer: Values
    q_fdr: Values
    p_tfce: Values | None


class _Tally(NamedTuple):
    """Of a batch of resamples."""

    reached: Array  # (contrasts, vertices): how many reach the observed |t|
    pooled: Array  # how many values, of any vertex, fall between each two neighbours among the observed ones
    largest: Values  # of each resample
    largest_enhanced: Values


class Resampled(NamedTuple):
    p: list[PValues]  # of each test
    least: float  # that any p could have been
    every: int | None  # how many rearrangements there are, if all were taken


def p_values(tests: Sequence[Test], domain: Domain | None, count: int, seed: int, progress: Observer) -> Resampled:
    """From `count` random resamples, or from all if there are no more. Clusters need a `domain`.

    Where no random resample reaches a vertex's t, its uncorrected p is the share of all vertices' that do. It would
    otherwise stop at 1 / count, too high for the false discovery rate to find a few strong vertices among many.
    """
    from scipy.stats import false_discovery_control

    is_tested, signed = (
        np.array([item.is_tested for item in tests]),
        np.nan_to_num([item.statistic for item in tests]),
    )
    observed, rng = np.abs(signed), np.random.default_rng(seed)
    ladder = np.sort(TIE * observed[observed > TAIL])

    def tally(resamples: Resamples) -> _Tally:
        reached, pooled, peaks = [], np.zeros(len(ladder) + 1), np.zeros((2, len(resamples.signs)))
        for test, own in zip(tests, observed, strict=True):
            maps = test.t_maps(resamples)
            if domain is not None:
                floods = np.array_split(maps, min(len(maps), -(-maps.size // FLOOD)))
                enhanced = [enhance(part, domain.edges, domain.areas).max(axis=1) for part in floods]
                peaks[1] = np.maximum(peaks[1], np.concatenate(enhanced))
            np.abs(maps, out=maps)
            reached.append(np.count_nonzero(maps >= (TIE * own).astype(maps.dtype), axis=0))
            pooled += np.bincount(np.searchsorted(ladder, maps[maps > TAIL], side="right"), minlength=len(pooled))
            peaks[0] = np.maximum(peaks[0], maps.max(axis=1))
        return _Tally(np.array(reached), pooled, *peaks)

    exchanges, size = Exchanges.of_any([item.exchanges for item in tests]), max(8, BATCH // observed.shape[1])
    every = exchanges.others() if 1 < exchanges.total <= count + 1 else None
    count = len(every.signs) if every else count

    def batch(start: int) -> Resamples:
        if every:
            return Resamples(*(part[start : start + size] for part in every))
        return Resamples.random(min(size, count - start), len(exchanges.classes), rng)

    starts, tallies = range(0, count, size), []
    threads = min(available_cores(), MOST_THREADS, len(starts))
    with use_threads(threads) if threads > 1 else nullcontext():
        for done in range(0, len(starts), threads):
            progress(Progress(done / len(starts), "Resampling"))
            tallies += parallel_map(tally, list(map(batch, starts[done : done + threads])))
    reached, pooled = (np.sum([item[k] for item in tallies], axis=0) for k in (0, 1))
    largest, largest_enhanced = (np.concatenate([item[k] for item in tallies]) for k in (2, 3))

    p, q_fdr = (1 + reached) / (1 + count), np.full(observed.shape, np.nan)
    is_beyond = (reached == 0) & (observed > TAIL) & (every is None)
    anywhere = np.cumsum(pooled[::-1])[::-1][1 + np.searchsorted(ladder, TIE * observed[is_beyond])]
    p[is_beyond] = np.minimum(p[is_beyond], (1 + anywhere) / (1 + count * is_tested.sum()))
    least = float(np.array([item.least_p for item in tests])[is_tested].min())
    floor = np.where(is_tested, [item.floor for item in tests], np.nan)
    p, p_fwer = (np.maximum(item, floor) for item in (p, _share_reaching(largest, observed)))
    q_fdr[is_tested] = false_discovery_control(p[is_tested])
    p_tfce: Array | list[None] = [None] * len(p)
    if domain is not None:
        enhanced = enhance(signed, domain.edges, domain.areas)
        p_tfce = np.maximum(_share_reaching(largest_enhanced, enhanced), least)
        p_tfce[~is_tested] = np.nan
    repeats = np.isclose(largest, observed.max(), rtol=1 - TIE, atol=0).sum()
    found = [PValues(*row) for row in zip(p, p_fwer, q_fdr, p_tfce, strict=True)]
    return Resampled(found, max((1 + repeats) / (1 + count), least), count + 1 if every else None)


def _share_reaching(null: Values, observed: Array) -> Array:
    """The observed data count as one of the resamples, which makes the test valid for any number."""
    return (1 + len(null) - np.searchsorted(np.sort(null), TIE * observed)) / (1 + len(null))


def enhance(maps: Array, edges: Cells, areas: Values) -> Array:
    """The enhanced |t| of (count, vertices) maps.

    All maps form one graph, which is flooded from the top. At each height only the edges that are new there are
    looked at, on the regions found so far; so each edge is handled once.
    """
    count, size = maps.shape
    levels = _levels(np.abs(maps))
    order, vertex_ends = _from_the_top(levels.ravel())
    place = np.empty(count * size, np.int32)  # of each vertex in `order`
    place[order] = np.arange(count * size, dtype=np.int32)
    first, second = (np.take(place.reshape(count, size), ends, axis=1).ravel() for ends in edges.T)
    signed = levels * np.sign(maps).astype(np.int16)
    one_end, other_end = (np.take(signed, ends, axis=1).ravel() for ends in edges.T)
    edge_levels = np.maximum(np.minimum(one_end, other_end), -np.maximum(one_end, other_end)).clip(0)
    edge_order, edge_ends = _from_the_top(edge_levels.astype(np.uint8))
    first, second = first[edge_order], second[edge_order]

    ordered_areas, region = areas[order % size], np.empty(count * size, np.int64)
    region_areas: Array = np.empty(0)
    scores = np.zeros(count * size)
    for level in range(int(levels.max()), 0, -1):
        old, end = vertex_ends[level + 1], vertex_ends[level]
        if end > old:
            region[old:end] = len(region_areas) + np.arange(end - old)
            region_areas = np.concatenate([region_areas, ordered_areas[old:end]])
            new = slice(edge_ends[level + 1], edge_ends[level])
            merged = components(np.column_stack([region[first[new]], region[second[new]]]), len(region_areas))
            region_areas, region[:end] = np.bincount(merged, region_areas), merged[region[:end]]
        scores[:end] += (region_areas * (HEIGHTS[level] ** 3 - HEIGHTS[level - 1] ** 3) / 3)[region[:end]]
    return scores[place].reshape(count, size)


def _levels(heights: Array) -> Array:
    """The index of the highest of HEIGHTS that each value reaches."""
    levels = np.minimum(heights / STEP, _EVEN_STEPS).astype(np.uint8)
    is_high = levels == _EVEN_STEPS
    levels[is_high] = np.searchsorted(HEIGHTS, heights[is_high], side="right") - 1
    return levels


def _from_the_top(levels: Array) -> tuple[Array, Array]:
    """Indices by falling level, and for each level how many reach it."""
    counts = np.bincount(levels, minlength=len(HEIGHTS) + 1)
    return np.argsort(~levels, kind="stable"), np.cumsum(counts[::-1])[::-1]

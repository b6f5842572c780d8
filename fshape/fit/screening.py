"""Finds the scans and landmarks that must not shape the result of the others."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fshape._util.arrays import Array
from fshape._util.workers import Workers
from fshape.concerns import Concern, part_name
from fshape.errors import InputError
from fshape.fit.inputs import Template
from fshape.prepare.compatible import describe
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import coded_labels, matched_landmarks, misplaced
from fshape.prepare.observations import ObservationSummary
from fshape.prepare.scales import odd_scans, refuse_other_units
from fshape.prepare.units import Units
from fshape.settings import Settings

# Concerns that say that a scan shows something else than the rest, not only that its match is imperfect.
GRAVE_IN_SHAPE, GRAVE_IN_SIGNAL = ("size", "deformation", "distance"), ("signal size", "flat signal", "signal")
FEWEST_MEMBERS = 2
SIZE_RATIO = 30  # no two subjects of one study differ more in size


def screen(
    template: Template, structure: str, summaries: Mapping[str, ObservationSummary], align: str
) -> list[Concern]:
    """Those whose size or signal is on another scale. Where it is plain which is in other units, that is refused."""
    judged = [item for name, item in summaries.items() if not (template.is_estimated and name == template.name)]
    having, lacking = ([item.label for item in judged if item.has_signal == has] for has in (True, False))
    if having and lacking:
        raise InputError(
            f"{having[0]} has a signal on {part_name(structure)}, but {lacking[0]} has none. "
            "Give each one, or fit without (--no-signal)."
        )
    scans, usual = {name: item.dimensions for name, item in summaries.items() if name != template.name}, None
    if template.atlas:
        usual = "the atlas", template.atlas.units
    elif template.is_source:
        usual = summaries[template.name].label, Units.from_dimensions([summaries[template.name].dimensions])
    concerns = odd_scans(scans, usual, align != "similarity")
    if template.atlas or len(scans) > 2:
        refuse_other_units(concerns, {name: item.label for name, item in summaries.items()})
    check_sizes(list(summaries.values()), align == "similarity")
    return concerns


def check_sizes(observations: Sequence[ObservationSummary], is_size_removed: bool | None) -> None:
    """`is_size_removed` is None where it cannot be."""
    small, large = (pick(observations, key=lambda observation: observation.dimensions.size) for pick in (min, max))
    ratio = large.dimensions.size / small.dimensions.size
    can_resize = is_size_removed is not None and not (small.is_partial or large.is_partial)
    if ratio > SIZE_RATIO and not (can_resize and is_size_removed):
        raise InputError(
            f"{large.label} is {ratio:.0f} times the size of {small.label}, so they are probably in different units. "
            f"Convert one{', or remove size with --align similarity' * can_resize}."
        )


def outsiders_among(organs: Sequence[Sequence[str]], concerns: Iterable[Concern], settings: Settings) -> set[str]:
    """The scans with a grave concern, if most organs remain for the template. A guided match ignores the signal."""
    grave = GRAVE_IN_SHAPE + (() if settings.guide else GRAVE_IN_SIGNAL)
    odd = {item.scan for item in concerns if item.kind in grave}
    sound = sum(not odd.issuperset(visits) for visits in organs)
    return odd if sound >= max(FEWEST_MEMBERS, (len(organs) + 1) / 2) else set()


def with_unusable_signal(concerns: Iterable[Concern]) -> set[str]:
    """A signal that is far from the template's everywhere would repel it, so these scans are matched by shape."""
    return {item.scan for item in concerns if item.kind in ("signal size", "flat signal")}


def screened_landmarks(
    shapes: Mapping[str, HeldShape], is_pair: bool, workers: Workers
) -> tuple[list[str], Array, list[Concern]]:
    """As `matched_landmarks`, without those that are codes or lie far from the others'."""
    labels, points = matched_landmarks(shapes, workers)
    if not labels:
        return labels, points, []
    lists = [dict(zip(labels, own, strict=True)) for own in points]
    codes = workers.fetch(
        coded_labels, [(own, shape.handle) for own, shape in zip(lists, shapes.values(), strict=True)]
    )
    counts, having = Counter(label for own in codes for label in own), np.isfinite(points[..., 0]).sum(axis=0)
    # Shapes that are centred on a joint all have its centre at the origin.
    is_code = np.array([[label in own for label in labels] for own in codes], bool)
    is_code &= points.any(axis=2) | (2 * np.array([counts[label] for label in labels]) <= having)
    points[is_code] = np.nan
    points[is_misplaced := misplaced(points)] = np.nan
    titles = [describe(name, shape.summary) if is_pair else name for name, shape in shapes.items()]
    concerns = [
        Concern(kind, titles[row], other=repr(labels[column]))
        for kind, found in (("landmark code", is_code), ("landmark", is_misplaced))
        for row, column in np.argwhere(found)
    ]
    return labels, points, concerns

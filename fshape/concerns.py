"""What deserves a user's attention, as data. Text is made from it last, once for all the scans that share a cause."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

LENGTH = "mm"  # as Slicer reads every mesh
MOST_NAMED = 24  # scans in one message


@dataclass(frozen=True)
class Concern:
    """One cause of doubt about one scan. `kind` is a key of `WORDING`; of a match, it is the word in the verdict."""

    kind: str
    scan: str
    structure: str = ""
    figure: float | None = None
    unit: str = ""
    other: str = ""  # what the scan or its structure is compared with, such as a layer or the usual figure


class Wording(NamedTuple):
    """With places for {figure} and {other}. The structure is {part}, {of} that part, or {structure} as given."""

    text: str
    is_worse_lower: bool = False


WORDING = {
    # Of a match.
    "side": Wording(
        "likely the other side, for the mirror image{of} fits decisively better. "
        "Correct the side that is stated, or allow mirroring."
    ),
    "pose": Wording(
        "a second pose fits about as well, so {part} may lie the wrong way round or be of the other side. Look at the "
        "match. If it is wrong, state the sides, or turn the scan into place and give --align translation."
    ),
    "deformation": Wording(
        "{part} took an outlying deformation ({figure}), so it may be another structure, or badly segmented. "
        "Look at the mesh, and mend it or leave it out."
    ),
    "signal": Wording(
        "{its} signal{of} does not follow the expected pattern (correlation {figure}), so it may be turned, of the "
        "other side, another structure or quantity, or in another order than the vertices. "
        "Look at the array 'measured'.",
        is_worse_lower=True,
    ),
    "guide": Wording(
        "{its} guide{of} is hardly like the others' (correlation {figure}), so the shape alone has steered. "
        "Check that it is there, and is the same kind of map with the same sign.",
        is_worse_lower=True,
    ),
    "idle guide": Wording(
        "it is hardly alike from scan to scan{of} (correlation {figure}), so the shape alone has steered. "
        "Check that all have the same kind of map, with the same sign."
    ),
    "distance": Wording(
        "poor fit{of}, {figure} away on average, so it is likely another structure or a very rough mesh. "
        "Look at the array 'distance', and mend the mesh or leave it out."
    ),
    "extent": Wording(
        "poor fit{of}, with a gap of {figure}, so one of the two has a part that the other lacks. Look at the "
        "array 'distance'. Trim that part, or give --partial if the edge of a scan cut it."
    ),
    "bulge": Wording(
        "{part} has a bulge or dent of {figure} that the other scans lack. If the segmentation leaked there, "
        "mend it or leave the scan out."
    ),
    "overlap": Wording(
        "poor fit, {part} covers only a share of the template ({figure}). Check the units and the centre of the scan.",
        is_worse_lower=True,
    ),
    "folds": Wording(
        "the match{of} is folded in {figure}, and cannot be trusted there. Look there for a spike, or a hole "
        "that only one of the two has; if the meshes are sound, widen deformation_width."
    ),
    "stalled": Wording("the fit{of} stalled before its minimum, likely on degenerate cells. Mesh it afresh."),
    "mirrored": Wording("matched as a mirror image, with left and right exchanged against the template's."),
    "outsider": Wording(
        "too unlike the rest to have a part in the template{of}, but matched and measured all the same."
    ),
    "mirror image fits": Wording(
        "{it_was} mirrored for the match, since the mirror image fits decisively better (--no-mirror forbids that)."
    ),
    "lacking": Wording("{it_has} no {other}, so nothing is measured there."),
    "stairs": Wording("the voxel stairs{of} were smoothed for the match, but not for measuring."),
    "distant pieces": Wording("small, distant pieces{of} that the others lack took no part."),
    "cut": Wording("the flat end{of} was taken for the edge of the scan, and only the common part was matched."),
    "template folds": Wording("the mesh{of} is folded in {figure}. Widen template_width, or give another start."),
    # Of a mesh in its cohort.
    "flat signal": Wording("{its} signal{of} is the same everywhere, unlike the others'. Check how it was exported."),
    "landmark": Wording(
        "the landmark {other} lies far from where the other shapes have it, and was left out. If it is missing, leave "
        "it empty; if two were swapped, correct them."
    ),
    "swapped": Wording("the landmarks {other} lie in each other's place, and were exchanged. Correct the list."),
    "landmark code": Wording("the landmark {other} holds a code and no place, and was left out. Leave it empty."),
    "unplaced": Wording("these points are not placed, and were not carried: {other}."),
    "pieces": Wording("another topology{of} (pieces: {figure}, against {other}). Look at the mesh."),
    "boundaries": Wording("another topology{of} (boundaries: {figure}, against {other}). Look at the mesh."),
    "ends": Wording("another topology{of} (ends: {figure}, against {other}). Look at the mesh."),
    "size": Wording("the size{of} is {figure} than in {other}. Check the units of length."),
    "signal size": Wording(
        "the signal{of} is {figure} than in {other}. Check its units and its codes for missing values."
    ),
    "mirror image": Wording(
        "likely the other side, as {part} is a mirror image of that in {other}. A fit mirrors it if no side is stated. "
        "Otherwise check the 'side' column of the cohort table."
    ),
    # Of a new scan against a reference group.
    "member": Wording(
        "already in the reference group, by {its} file or {its} values, and so looks more normal than it is."
    ),
    # Of a segmentation.
    "no orientation": Wording(
        "it states no orientation, so it may come out mirrored. Check it in Slicer, and save it there."
    ),
    "two places": Wording(
        "it states two different places (sform and qform). The one that Slicer shows is used; check the side."
    ),
    "other unit": Wording(
        "it states lengths in {other}, which Slicer shows as if they were mm. The surface lies where Slicer shows it, "
        "so its coordinates and thickness are in {other} too. For mm, convert the voxels' size."
    ),
    "renamed": Wording("the value {structure} is {other}. Check that these are one structure."),
    "outside": Wording("the signal lies outside the image on {figure} of {structure}."),
    "two bases": Wording(
        "{other} lies on {structure} and on a second structure, and counts only for the first. "
        "If it is two layers, give each a segment of its own."
    ),
    "within": Wording("{figure} of {other} lies within {structure}, and does not count."),
    "detached": Wording(
        "a part of the layer lies {figure} off {structure}, too far to count as lying on it. The thickness there is "
        "marked as not observed. Close the gap in the segmentation."
    ),
}


def messages(concerns: Iterable[Concern]) -> list[str]:
    """One for each cause and structure, which names its scans, the worst first, and gives the worst figure."""
    groups: dict[tuple[str, ...], list[Concern]] = {}
    for item in dict.fromkeys(concerns):
        groups.setdefault((item.kind, item.structure, item.unit, item.other), []).append(item)
    return [_message(group) for group in groups.values()]


def part_name(structure: str) -> str:
    """As a sentence has it."""
    return f"the {structure or 'shape'}" if not structure or structure[0].isalpha() else f"the structure {structure!r}"


def _message(group: Sequence[Concern]) -> str:
    wording = WORDING[group[0].kind]
    worst, *others = sorted(group, key=lambda item: item.figure or 0.0, reverse=not wording.is_worse_lower)
    figure, name = _figure(worst), worst.structure
    if any(_figure(item) != figure for item in others):
        figure = f"{'down' if wording.is_worse_lower else 'up'} to {figure}"
    part = part_name(name)
    of = f" of {part}" * bool(name)
    number = ("their", "they were", "they have") if others else ("its", "it was", "it has")
    words = dict(zip(("its", "it_was", "it_has"), number, strict=True))
    text = wording.text.format(part=part, of=of, structure=repr(name), figure=figure, other=worst.other, **words)
    if not others:
        return f"{worst.scan}: {text}"
    named = ", ".join(item.scan for item in [worst, *others][:MOST_NAMED])
    more = f" and {len(group) - MOST_NAMED} more" * (len(group) > MOST_NAMED)
    return f"{len(group)} scans ({named}{more}): {text}"


def _figure(item: Concern) -> str:
    if item.figure is None:
        return ""
    if item.unit == "%":
        return f"{item.figure:.0%}"
    digits = f"{item.figure:,.0f}" if abs(item.figure) >= 10 else f"{item.figure:.2g}"
    return f"{digits} {item.unit}".rstrip()

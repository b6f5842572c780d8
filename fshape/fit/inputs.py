"""What a fit is given: a template and subjects, each a mapping of named structures. A plain shape has one, named ""."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from fshape._util.arrays import Values
from fshape._util.workers import Workers
from fshape.errors import InputError
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.compatible import check_kinds, check_signals, describe, summarised
from fshape.prepare.guides import check_guides
from fshape.prepare.inputs import HeldShape, ShapeSummary, digest_of
from fshape.prepare.samples import PosePrior
from fshape.results.record import Run
from fshape.settings import Settings
from fshape.shape import STRUCTURE, Fshape, part_of


@dataclass(frozen=True)
class Template:
    """What is laid on the subjects: a registration's source, the start of an atlas, or a finished atlas's template."""

    name: str
    shape: Fshape | None  # None where a start is to be made
    is_estimated: bool = False
    atlas: Run | None = None  # the run that finished it
    common: Values | None = None  # the share of its subjects that were scanned at each vertex
    peers: Sequence[Mapping[str, float]] = ()  # their quality
    corrected: Collection[str] = ()  # scans whose pose the search got wrong, so that no other is to be laid on them

    @property
    def is_source(self) -> bool:
        return not self.is_estimated and self.atlas is None

    @property
    def inputs(self) -> dict[str, HeldShape]:
        """Its shape by its name, if it has one."""
        given = {} if self.shape is None else {self.name: self.shape}
        summarised(given)
        return {name: HeldShape.from_shape(shape) for name, shape in given.items()}

    def part(self, structure: str) -> "Template":
        if self.shape is None or not structure:
            return self
        index = self.shape.structures.index(structure)
        atlas = self.atlas and self.atlas.by_structure[index]
        common = None if self.common is None else self.common[self.shape.arrays[STRUCTURE] == index]
        peers = (atlas and atlas.outcome.qualities) or self.peers
        return replace(self, shape=part_of(self.shape, structure), atlas=atlas, common=common, peers=peers)

    def settings(self, given: Settings) -> Settings:
        """A finished atlas's own, but for those that do not change a match."""
        own = self.atlas.outcome.requested(self.atlas.settings) if self.atlas else given
        own = replace(own, temporal=given.temporal, superior=given.superior) if given.right_eye else own
        return replace(own, backend=given.backend, threads=given.threads)


def structure_names(template: Template, subjects: Mapping[str, ShapeSummary], guides: Sequence[str]) -> list[str]:
    """In the order of their first mention, if the shapes can be fitted together."""
    shapes = _with_template(template, subjects)
    check_kinds(shapes)
    check_signals(subjects if template.is_estimated else shapes)
    check_guides(shapes if template.is_source else subjects, guides)
    if not any(shape.structures for shape in shapes.values()):
        return [""]
    for key, shape in shapes.items():
        if not shape.structures:
            raise InputError(f"{describe(key, shape)} names no structures, but other shapes do. Name each shape's.")
    mentioned = Counter(name for shape in subjects.values() for name in shape.structures)
    names = list(mentioned if template.shape is None else template.shape.structures)
    for key, shape in subjects.items():
        if strangers := [name for name in shape.structures if name not in names]:
            raise InputError(
                f"{key} has the structure {strangers[0]!r}, but the template has only {', '.join(names)}. "
                "Spell them alike, or leave it out."
            )
    if template.is_estimated and (rare := [name for name in names if mentioned[name] < 2]):
        raise InputError(f"Fewer than 2 subjects have the structure {rare[0]!r}. Check its spelling, or leave it out.")
    return names


def _with_template(template: Template, subjects: Mapping[str, ShapeSummary]) -> dict[str, ShapeSummary]:
    own = {name: item.summary for name, item in template.inputs.items()}
    return {**subjects, **own} if template.is_estimated else {**own, **subjects}


def input_records(
    template: Template, subjects: Mapping[str, HeldShape], guides: Sequence[str], workers: Workers
) -> list[dict[str, Any]]:
    inputs = _with_template(template, {name: item.summary for name, item in subjects.items()})
    held = template.inputs | dict(subjects)
    digests = workers.fetch(digest_of, [(held[name].handle, guides) for name in inputs])
    return [
        {"id": name, "signal": shape.signal_name if shape.channels else None, "digest": digest}
        | ({"landmarks": len(shape.landmarks)} if shape.landmarks else {})
        | ({"unit": shape.signal_unit} if shape.signal_unit else {})
        | ({key: value for key, value in asdict(shape.origin).items() if value} if shape.origin else {})
        for (name, shape), digest in zip(inputs.items(), digests, strict=True)
    ]


def organ_sides(subjects: Mapping[str, HeldShape], organs: Sequence[Sequence[str]]) -> dict[str, str | None]:
    """By scan. A side that is stated for one visit holds for all of its organ."""
    sides: dict[str, str | None] = {}
    for visits in organs:
        stated = {subjects[name].summary.side for name in visits} - {None}
        if len(stated) > 1:
            raise InputError(
                f"The scans {', '.join(visits)} are given as one organ, but are of both sides. "
                "Name each eye or joint by itself, not the person."
            )
        sides |= dict.fromkeys(visits, next(iter(stated), None))
    return sides


def stated_priors(template: Template, sides: Mapping[str, str | None], mirror: bool | None) -> dict[str, PosePrior]:
    """By name, the template's too. A stated side decides on mirroring. Where none is stated, the search may."""
    own = template.shape.side if template.shape and not template.is_estimated else None
    has_both = template.is_estimated and mirror is not False and {"left", "right"} <= set(sides.values())
    priors = {template.name: PosePrior()}
    for name, side in sides.items():
        if has_both and side is None:
            raise InputError(f"The cohort has both sides, but the side of {name} is not given. State left or right.")
        is_other = (has_both and side == "left") or {own, side} == {"left", "right"}
        is_open = side is None or (own is None and not template.is_estimated)
        if mirror is False or (mirror and template.is_source):
            is_other, is_open = mirror, False
        priors[name] = PosePrior(
            Similarity(MIRROR) if is_other else Similarity(), is_open, may_host=name not in template.corrected
        )
    return priors

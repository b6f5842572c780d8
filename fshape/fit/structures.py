"""Several structures a subject, such as femur and tibia, or the layers of a retina.

They are posed and mirrored together. Then each is fitted to its own kind, at its own scale and with its own geodesic,
since a single flow could not let two of them slide. `JointDeformation` blends those into one map.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, norm
from fshape._util.workers import Workers, handle_to
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.fit.pipeline import Execution, Fitted, input_records, run_pipeline
from fshape.fit.readout.assemble import MIRRORED
from fshape.fit.screening import without_bad_landmarks
from fshape.fit.study import Template, check_sizes, observed, sides_of
from fshape.kernels.interface import DeformationKernel
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.align import Alignment
from fshape.prepare.compatible import describe
from fshape.prepare.frame import CommonFrame, Side
from fshape.prepare.inputs import HeldShape, ShapeSummary
from fshape.prepare.landmarks import matched_landmarks
from fshape.prepare.units import Units
from fshape.progress import Progress
from fshape.results.deformation import Deformation, JointDeformation
from fshape.results.record import Run
from fshape.results.subject import SubjectFit, judged_fit
from fshape.settings import Settings
from fshape.shape import Fshape, combine, landmark_label

STRUCTURE = "structure"


def fit_structures(
    template: Template, shapes: Mapping[str, HeldShape], organs: Mapping[str, str], given: Settings, how: Execution
) -> Fitted:
    """As `run_pipeline`, for shapes that have `structures`."""
    workers, subjects = how.workers, {key: shape.summary for key, shape in shapes.items()}
    names, inputs = _names(template, subjects), input_records(template, shapes, workers)
    # Landmarks that are matched by order must be matched before their lists are split.
    template, shapes, concerns = without_bad_landmarks(template, shapes, workers)
    placed = _joint_poses(template, shapes, names, given, workers)
    parts = []
    for index, name in enumerate(names):
        keys, share = [key for key in subjects if name in subjects[key].structures], _share_of(how, index, names)
        share.progress(Progress(0.0, "Preparing"))
        handles = workers.keep(_posed_part, [(shapes[key].handle, name, placed[key].pose.inverse()) for key in keys])
        summaries = workers.fetch(ShapeSummary.from_shape, [(handle,) for handle in handles])
        having = dict(zip(keys, map(HeldShape, summaries, handles), strict=True))
        own = _template_of(template, index, name)
        chosen = replace(own.settings or given, mirror=False, backend=given.backend, threads=given.threads)
        parts.append(run_pipeline(own, having, organs, chosen, share) if having else None)
    whole = template.shape
    if template.is_estimated or whole is None:
        whole = combine({name: part.template for name, part in zip(names, parts, strict=True) if part})
        whole.landmarks = {label: point for part in parts if part for label, point in part.template.landmarks.items()}
        sides = {shape.side for shape in subjects.values()} - {None}
        whole.side = (
            "right" if len(sides) == 2 and given.mirror is not False else sides.pop() if len(sides) == 1 else None
        )
    shared = handle_to(whole, workers), handle_to(_at_rest(parts, workers), workers), given.align
    calls = [
        (
            key,
            {index: part.fits[key] for index, part in enumerate(parts) if part and key in part.fits},
            placed[key],
            *shared,
        )
        for key in subjects
    ]
    fits = dict(zip(subjects, workers.keep(_joined_fit, calls), strict=True))

    runs = [part.run for part in parts if part]
    notes = [
        f"{key}: {MIRRORED}."
        for key, item in placed.items()
        if item.pose.is_mirror and not subjects[key].side and not given.mirror
    ]
    notes += [
        f"{key}: it has no {name}, so nothing is measured there."
        for key, shape in subjects.items()
        for name in names
        if name not in shape.structures
    ]
    concerns += [Concern(item.doubt, key) for key, item in placed.items() if item.doubt]
    for name, part in zip(names, parts, strict=True):
        if part:
            notes += [f"{note[:-1]} ({name})." for note in part.run.notes]
            concerns += [replace(item, structure=name) for item in part.concerns]
    # Widths differ from structure to structure, so the whole records only what was given.
    resolved = replace(given, mirror=any(item.pose.is_mirror for item in placed.values()))
    by_structure = [part.run if part else runs[0] for part in parts]
    run = Run(resolved, runs[0].history, messages(concerns), notes, inputs, runs[0].units, by_structure)
    return Fitted(run, whole, fits, concerns)


def _names(template: Template, subjects: Mapping[str, ShapeSummary]) -> list[str]:
    """The structures to fit, in the order of their first mention."""
    shapes = dict(subjects) | {name: item.summary for name, item in template.inputs.items()}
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


def _joint_poses(
    template: Template, subjects: Mapping[str, HeldShape], names: list[str], given: Settings, workers: Workers
) -> dict[str, Alignment]:
    """How each subject lies against the template or, in an atlas, against the first of the most complete subjects.

    A pose leads from there to the subject's own coordinates.
    """
    own = {} if template.is_estimated else template.inputs
    shapes = {key: item._replace(handle=handle_to(item.handle, workers)) for key, item in own.items()} | dict(subjects)
    sides = dict(zip(shapes, sides_of(template, shapes, given.mirror), strict=True))
    landmarks = dict(zip(shapes, matched_landmarks(shapes, workers)[1], strict=True))
    scans = {key: _Scan(key, shape.handle, landmarks[key], sides[key]) for key, shape in shapes.items()}
    most_complete = max(shapes, key=lambda key: (len(shapes[key].summary.structures), not sides[key].is_mirrored))
    host = scans[template.name if own else most_complete]
    poses = workers.fetch(_joint_pose, [(host, scans[key], names, given) for key in subjects])
    return dict(zip(subjects, poses, strict=True))


class _Scan(NamedTuple):
    name: str
    shape: Fshape
    landmarks: Points
    side: Side


def _joint_pose(host: _Scan, scan: _Scan, names: list[str], given: Settings) -> Alignment:
    shared = [name for name in names if name in scan.shape.structures and name in host.shape.structures]
    if not shared:
        raise InputError(
            f"{scan.name} shares no structure with {host.name}, so it cannot be placed. Add one, or leave it out."
        )
    fixed, moving = (
        observed(item.name, _standardised(_part(item.shape, shared)), given.partial, item.landmarks)
        for item in (host, scan)
    )
    check_sizes([fixed.summary, moving.summary], given)
    frame = CommonFrame(
        Units.from_dimensions([fixed.dimensions, moving.dimensions]), given.align, given.align == "similarity"
    )
    side = Side(scan.side.is_mirrored != host.side.is_mirrored, scan.side.may_mirror)
    first, placed = frame.around_host(fixed, [moving], [side])
    placement = placed.placement.after(first.placement.inverse())
    return Alignment(placement.after(Similarity(MIRROR)) if host.side.is_mirrored else placement, placed.doubt)


def _part(shape: Fshape, names: Sequence[str]) -> Fshape:
    """These structures of it, with their landmarks."""
    is_own = np.isin(shape.arrays[STRUCTURE], [shape.structures.index(name) for name in names])
    part = copy(shape)
    part.points, part.cells = (
        shape.points[is_own],
        (np.cumsum(is_own) - 1)[shape.cells[is_own[shape.cells].all(axis=1)]],
    )
    part.signal = None if shape.signal is None else shape.signal[is_own]
    part.arrays = {name: values[is_own] for name, values in shape.arrays.items() if name != STRUCTURE or len(names) > 1}
    part.landmarks = {label: point for label, point in shape.landmarks.items() if _owner(shape, label) in names}
    part.structures, part.origin = (), None
    if part.signal is not None and np.isnan(part.signal).all():
        part.signal = None
    return part


def _owner(shape: Fshape, label: str) -> str:
    """The structure that a landmark's label names, or else the nearest."""
    nearest = shape.structures[int(shape.arrays[STRUCTURE][norm(shape.points - shape.landmarks[label]).argmin()])]
    return next((name for name in shape.structures if label.startswith(landmark_label(name, ""))), nearest)


def _standardised(shape: Fshape) -> Fshape:
    """Each structure's signal in its own deviations, so that none drowns another."""
    if shape.signal is None:
        shape.signal = np.zeros(len(shape.points))
    labels, signal = (
        shape.arrays.get(STRUCTURE, np.zeros(len(shape.points))),
        shape.signal.reshape(len(shape.points), -1)[:, 0].copy(),
    )
    for label in np.unique(labels):
        own = np.ma.masked_invalid(signal[labels == label])
        signal[labels == label] = np.ma.filled((own - own.mean()) / (own.std() or 1), 0)
    shape.signal = signal
    return shape


def _posed_part(whole: Fshape, name: str, motion: Similarity) -> Fshape:
    shape = _part(whole, [name])
    shape.points, shape.side = motion(shape.points), None
    shape.landmarks = {label: motion(point) for label, point in shape.landmarks.items()}
    return shape


def _template_of(template: Template, index: int, name: str) -> Template:
    if template.shape is None:
        return replace(template, is_placed=True)
    is_own = template.shape.arrays[STRUCTURE] == index
    return Template(
        template.name,
        _posed_part(template.shape, name, Similarity()),
        template.is_estimated,
        is_placed=True,
        atlas=template.atlas and template.atlas.by_structure[index],
        common=None if template.common is None else template.common[is_own],
    )


def _share_of(how: Execution, index: int, names: list[str]) -> Execution:
    def progress(step: Progress) -> None:
        message = step.message if step.is_notice else f"{names[index]}: {step.message}"
        how.progress(Progress((index + step.fraction) / len(names), message, is_notice=step.is_notice))

    # One file holds one fit, so it goes to the first structure, and a resumed run does the others again.
    return replace(how, progress=progress, checkpoint=None if index else how.checkpoint)


def _joined_fit(
    key: str, fits: dict[int, SubjectFit], placed: Alignment, template: Fshape, at_rest: list[Deformation], align: str
) -> SubjectFit:
    labels, pose, count = template.arrays[STRUCTURE], placed.pose, len(template.points)
    points = pose(template.points)
    arrays: dict[str, Array] = {}
    for index, fit in fits.items():
        points[labels == index] = pose(fit.deformed.points)
        for name, values in fit.deformed.arrays.items():
            arrays.setdefault(name, np.full((count, *values.shape[1:]), np.nan))[labels == index] = values
    alignment, areas = pose, vertex_areas(template.points, template.cells)
    if align != "none":
        weights = areas * (~np.isnan(arrays["distance"]) + 1e-9)
        alignment = pose.after(
            Similarity.between(
                template.points, pose.inverse()(points), weights, align != "translation", align == "similarity"
            )
        )
    arrays["displacement"], arrays[STRUCTURE] = (
        (alignment.inverse()(points) - template.points) @ alignment.linear.T,
        labels,
    )
    signal = template.signal
    if signal is not None:
        for name in ("residual", "measured"):
            arrays.setdefault(name, np.full(signal.shape, np.nan))
        arrays["suspect"] = np.nan_to_num(arrays.get("suspect", np.zeros(count)))
        signal = signal + np.nan_to_num(arrays["residual"])

    deformations = [fits[index].deformation.parts[0] if index in fits else still for index, still in enumerate(at_rest)]
    posed = [
        replace(item, placement=pose.after(item.placement), alignment=pose.after(item.alignment))
        for item in deformations
    ]
    concerns = [Concern(placed.doubt, key)] if placed.doubt else []
    concerns += [replace(item, structure=template.structures[k]) for k, fit in fits.items() for item in fit.doubts]
    shares = {index: float(areas[labels == index].sum() / areas.sum()) for index in fits}
    return judged_fit(
        Fshape(
            points,
            template.cells,
            signal,
            arrays=arrays,
            signal_unit=template.signal_unit,
            structures=template.structures,
        ),
        _joined_quality([fit.quality for fit in fits.values()], list(shares.values()))
        | {"mirrored": int(pose.is_mirror)},
        template,
        JointDeformation(posed, alignment, template.points, labels),
        concerns,
    )


def _at_rest(parts: list[Fitted | None], workers: Workers) -> list[Deformation]:
    """Of each structure, for the subjects that lack it."""
    firsts = [(part and next(iter(part.fits.values())),) for part in parts]
    return workers.fetch(_stilled, firsts)


def _stilled(fit: SubjectFit | None) -> Deformation:
    if fit is None:
        return Deformation(
            DeformationKernel((1.0,), (1.0,)), 1, np.zeros((1, 3)), np.zeros((1, 3)), Similarity(), Similarity()
        )
    other = fit.deformation.parts[0]
    path = (
        None
        if other.path is None
        else np.stack([np.broadcast_to(other.controls, other.path[0].shape), 0 * other.path[1]])
    )
    residuals = None if other.residuals is None else 0 * other.residuals
    return replace(
        other, momenta=0 * other.momenta, placement=Similarity(), alignment=Similarity(), path=path, residuals=residuals
    )


def _joined_quality(qualities: list[dict[str, float]], shares: list[float]) -> dict[str, float]:
    def joined(name: str) -> float:
        values, weights = np.array(
            [(item[name], share) for item, share in zip(qualities, shares, strict=True) if name in item]
        ).T
        if name.endswith("_length"):
            return float(norm(values))
        if name == "overlap":
            return float(values @ weights)
        return (
            int(values.sum())
            if name == "folded_cells"
            else float(
                values.max() if name in ("max_distance", "relative_bulge") else np.average(values, weights=weights)
            )
        )

    return {name: joined(name) for name in dict.fromkeys(name for item in qualities for name in item)}

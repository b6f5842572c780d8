"""Joins the fits of a subject's structures into one. `JointDeformation` blends their maps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fshape._util.arrays import Array, norm
from fshape._util.workers import Handle, Workers, handle_to
from fshape.concerns import Concern
from fshape.fit.readout.assemble import Assembled
from fshape.kernels.interface import DeformationKernel
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.similarity import Similarity
from fshape.results.deformation import Deformation, JointDeformation
from fshape.results.subject import SubjectFit, judged_fit
from fshape.shape import STRUCTURE, Fshape, combine


def joined_template(parts: Mapping[str, Assembled]) -> Fshape:
    if "" in parts:
        return parts[""].template
    whole = combine({name: part.template for name, part in parts.items()})
    whole.landmarks = {label: point for part in parts.values() for label, point in part.template.landmarks.items()}
    return whole


def joined_fits(
    template: Fshape,
    parts: Mapping[str, Assembled],
    subjects: Sequence[str],
    doubts: Mapping[str, str],
    align: str,
    workers: Workers,
) -> dict[str, Handle[SubjectFit]]:
    """`doubts` are those about a subject's joint pose."""
    if "" in parts:
        return {key: parts[""].fits[key] for key in subjects}
    examples = [(next(iter(parts[name].fits.values())) if name in parts else None,) for name in template.structures]
    shared = handle_to(template, workers), workers.keep(_at_rest, examples), align
    calls = [
        (
            {name: part.fits[key] for name, part in parts.items() if key in part.fits},
            [Concern(doubts[key], key)] if key in doubts else [],
            *shared,
        )
        for key in subjects
    ]
    return dict(zip(subjects, workers.keep(_joined_fit, calls), strict=True))


def _joined_fit(
    fits: dict[str, SubjectFit], doubts: list[Concern], template: Fshape, at_rest: list[Deformation], align: str
) -> SubjectFit:
    labels, areas = template.arrays[STRUCTURE], vertex_areas(template.points, template.cells)
    rows = {name: labels == index for index, name in enumerate(template.structures)}
    points, arrays = template.points.copy(), dict[str, Array]()
    for name, fit in fits.items():
        points[rows[name]] = fit.deformed.points
        for key, values in fit.deformed.arrays.items():
            arrays.setdefault(key, np.full((len(points), *values.shape[1:]), np.nan))[rows[name]] = values
    alignment, *others = (fit.deformation.alignment for fit in fits.values())
    if others and align != "none":
        weights = areas * np.where(np.isnan(arrays["distance"]), 1e-9, 1) * sum(rows[name] for name in fits)
        resizes = not np.allclose([item.scale for item in (alignment, *others)], 1)
        within = alignment.inverse()(points)
        alignment = alignment.after(
            Similarity.between(template.points, within, weights, align != "translation", resizes)
        )

    deformations = []
    for (name, own), still in zip(rows.items(), at_rest, strict=True):
        part = fits[name].deformation.parts[0] if name in fits else None
        if part is None:
            points[own], part = alignment(points[own]), replace(still, placement=alignment, alignment=alignment)
        # Only the whole's size is removed. A structure that is large for its subject stays so.
        growth = np.log(part.alignment.scale / alignment.scale)
        arrays["log_area_ratio"][own] += (template.cells.shape[1] - 1) * growth
        pivot = np.average(template.points[own], axis=0, weights=areas[own])
        deformations.append(replace(part, alignment=part.alignment.resized(alignment.scale, pivot)))
    arrays["displacement"] = (alignment.inverse()(points) - template.points) @ alignment.linear.T
    arrays[STRUCTURE], signal = labels, template.signal
    if signal is not None:
        for key in ("residual", "measured"):
            arrays.setdefault(key, np.full(signal.shape, np.nan))
        arrays["suspect"] = np.nan_to_num(arrays.get("suspect", np.zeros(len(points))))
        signal = signal + np.nan_to_num(arrays["residual"])
    shares = [float(areas[rows[name]].sum() / areas.sum()) for name in fits]
    unit, names = template.signal_unit, template.structures
    return judged_fit(
        Fshape(points, template.cells, signal, arrays=arrays, signal_unit=unit, structures=names),
        _joined_quality([fit.quality for fit in fits.values()], shares),
        template,
        JointDeformation(deformations, alignment, template.points, labels),
        doubts + [replace(item, structure=name) for name, fit in fits.items() for item in fit.doubts],
        {name: fit.sizes[""] for name, fit in fits.items() if fit.sizes},
    )


def _at_rest(fit: SubjectFit | None) -> Deformation:
    """For the subjects that lack a structure: no deformation, in the form of another subject's."""
    if fit is None:
        nowhere = np.zeros((1, 3))
        return Deformation(DeformationKernel((1.0,), (1.0,)), 1, nowhere, nowhere, Similarity(), Similarity())
    other = fit.deformation.parts[0]
    if other.path is not None:
        other = replace(other, path=np.stack([other.controls + 0 * other.path[0], 0 * other.path[1]]))
    return replace(other, momenta=0 * other.momenta, residuals=None if other.residuals is None else 0 * other.residuals)


def _joined_quality(qualities: list[dict[str, float]], shares: list[float]) -> dict[str, float]:
    def joined(name: str) -> float:
        own = {index: item[name] for index, item in enumerate(qualities) if name in item}
        values, weights = list(own.values()), [shares[index] for index in own]
        if name in ("max_distance", "relative_bulge", "mirrored"):
            return max(values)
        if name == "folded_cells":
            return sum(values)
        if name.endswith("_length"):
            return float(norm(np.array(values)))
        return float(np.dot(values, weights) / (1 if name == "overlap" else sum(weights)))

    return {name: joined(name) for name in dict.fromkeys(name for item in qualities for name in item)}

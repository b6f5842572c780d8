"""Each scan's volume, area and size, its Procrustes coordinates, and tests of those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Values
from fshape._util.ids import safe_ids
from fshape.errors import InputError
from fshape.formats.landmarks import Landmarks, read_landmarks, write_tps
from fshape.formats.tables.rows import column_key, write_table
from fshape.io.folder import OutputFolder
from fshape.progress import Observer, ignore
from fshape.results.carry import carried_with_notes
from fshape.results.findings import Findings, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape, as_landmarks
from fshape.stats.analysis import Analysis, issued
from fshape.stats.annotations import Annotations
from fshape.stats.data.covariates import Covariates, column_names
from fshape.stats.data.design import model_of
from fshape.stats.data.layer import is_bare
from fshape.stats.data.missing import Missing
from fshape.stats.data.procrustes import Configuration, of_landmarks, of_template_points, parts_of
from fshape.stats.data.sample import Sample, check_atlas, sample_of
from fshape.stats.data.sizes import MEASURES, scan_sizes
from fshape.stats.linear.model import inference_of
from fshape.stats.linear.whole import WholeTest
from fshape.stats.measure_tests import ALPHA, SIZE, MeasureTests


@dataclass(frozen=True, eq=False)
class Measures(Analysis):
    """`values` has a value for each of `ids`, by structure and then by measure. A plain shape's structure is "".

    `coordinates` is (scans, points, 3): Procrustes coordinates with the sides mirrored, of the points `labels`.
    With a test, `shape` has that of the whole shape, and `tests` a row for it and for each measure, as in tests.csv.
    """

    ids: list[str] = field(repr=False)
    values: dict[str, dict[str, Values]] = field(repr=False)
    labels: list[str] = field(repr=False)
    coordinates: Array = field(repr=False)
    shape: WholeTest | None
    tests: list[dict[str, Any]] = field(repr=False)
    mean_shapes: dict[str, Fshape] = field(repr=False)  # by group
    _found: Findings = field(repr=False)

    def findings(self) -> Findings:
        return self._found


def measures(
    atlas: Atlas,
    *,
    test: str | None = None,
    landmarks: bool | str | Path | Mapping[str, ArrayLike] | Annotations = False,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    organ: str | None = None,
    reference: object = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    missing: Missing = (),
    permutations: int = 5000,
    seed: int = 0,
    progress: Observer = ignore,
) -> Measures:
    """Measures each scan of an `atlas`, superimposes their shapes, and tests both if asked.

    The measures are volume, area, centroid size and mean signal; for a thickness, also the layer's volume and the share
    of it that is denuded. The whole shape is tested by Σ effect² / Σ se² over its Procrustes coordinates (Goodall
    1991), with the sandwich variances and the wild bootstrap of `linear_model`.

    test: as in `linear_model`. The column "size", the logarithm of centroid size, is added for allometry.
    landmarks: the points that make the shape, in place of the template's vertices. True for the atlas's own; or points
        on the template, by label or in a file; or what `annotate` returned.
    measure: the values of the table of scans by vertices. By default the signal, or else the normal displacement.
    adjust, person, organ, reference, categorical, covariates, channel, units, missing: as in `linear_model`.
    permutations, seed, progress: likewise.

    Returns `Measures`.
    """
    check_atlas(atlas)
    inference, template = inference_of("bootstrap", permutations, seed, "max", ALPHA), atlas.template
    if not test and (adjust or categorical or reference is not None):
        raise InputError("A reference and covariates belong to a test. Give --test too, or leave them out.")
    of_shape = "normal_displacement" if template.kind == "surface" else "log_area_ratio"
    usual = of_shape if template.signal is None else "measured"
    sample = sample_of(atlas, usual, channel, covariates, None, units, missing)
    vertices = sample if measure in (None, usual) else sample_of(atlas, measure, channel, covariates, missing=missing)
    unit, signal = sample.quantity.unit, sample.values if usual == "measured" else None
    parts, is_layer = parts_of(atlas), "thick" in atlas.signal_name.casefold()
    shapes = [_of_landmarks(atlas, landmarks)] if landmarks else of_template_points(atlas)
    values, notes = {}, list[str]()
    for part in parts:
        own, said = scan_sizes(atlas, part, signal, unit, is_layer)
        own["centroid_size"] = next((item for item in shapes if item.name == part.name), shapes[0]).sizes
        values[part.name], notes = {name: own[name] for name in MEASURES if name in own}, notes + said
    if is_layer and not unit and signal is not None:
        notes.append("The thickness has no unit, and was taken to be in mm. If it is not, give --units.")
    if signal is not None and is_bare(signal).any():
        notes.append(f"The mean {atlas.signal_name} counts bare surface as 0.")
    is_mirrored = any(fit.deformation.placement.is_mirror for fit in atlas.subjects.values())
    mirrored = ", with one side mirrored onto the other" * is_mirrored
    labels = [label for item in shapes for label in item.labels]
    points = f"{len(labels):,} " + ("landmarks" if landmarks else "points of the template")
    tested = MeasureTests(atlas, values, shapes, unit or "its own unit")
    found = Findings(
        "measure",
        "Measures of each scan",
        [f"{len(sample.rows)} scans. Centroid size and shape are those of {points}{mirrored}.", *notes],
        "Each scan's volume, area and centroid size were measured, on its own mesh where all scans were whole, and "
        f"else on the part of the matched template that all shared. Shapes were {points}, after generalised "
        f"Procrustes analysis{' of each structure' * (len(shapes) > 1)}{mirrored}."
        + (
            " A layer's volume on a solid was that between the surface and its outward offset by the thickness. Its "
            "denuded share was the share without any layer, of the area on which at least a third of the scans had one."
        )
        * any("layer_volume" in own for own in values.values()),
        {},
        [],
        fingerprint(template),
        tables=[tested.table(sample)],
        write_more=lambda folder: _export(folder, shapes, vertices),
    )
    if test:
        sample, model = model_of(_with_size(sample, shapes), test, adjust, person, reference, categorical, organ=organ)
        found = tested.run(found, sample, model, inference, progress)
    else:
        found = replace(found, warnings=issued(sample.all_warnings))
    coordinates = np.concatenate([item.coordinates for item in shapes], axis=1)
    return Measures(list(atlas.subjects), values, labels, coordinates, tested.whole, tested.rows, tested.means, found)


def _of_landmarks(atlas: Atlas, given: Any) -> Configuration:
    if isinstance(given, Annotations):
        if not given.template_points:
            raise InputError("These annotations are regions, and a shape needs points. Give landmarks or a curve.")
        return of_landmarks(atlas, given.template_points, given.points)
    points: Landmarks = atlas.template.landmarks
    if given is not True:
        points = read_landmarks(given) if isinstance(given, str | Path) else as_landmarks(given)
    return of_landmarks(atlas, points, carried_with_notes(atlas, points)[0])


def _with_size(sample: Sample, shapes: list[Configuration]) -> Sample:
    """Unless the table has a column of that name."""
    sizes = np.linalg.norm([item.sizes for item in shapes], axis=0)
    taken = set(map(column_key, column_names(sample.rows)))
    added = {name: own for name, own in ((SIZE, np.log(sizes)), ("centroid_size", sizes)) if name not in taken}
    rows = {
        name: row | {column: "" if np.isnan(own[k]) else repr(float(own[k])) for column, own in added.items()}
        for k, (name, row) in enumerate(sample.rows.items())
    }
    return replace(sample, rows=rows)


def _export(folder: OutputFolder, shapes: list[Configuration], vertices: Sample) -> dict[str, Any]:
    """The tables that are too wide to show."""

    def write(file: str, columns: Sequence[str], values: Array) -> None:
        rows = (
            [name, *("" if x != x else f"{x:.9g}" for x in row.tolist())]
            for name, row in zip(vertices.rows, values, strict=True)
        )
        write_table(folder.new(file), ["id", *columns], rows)

    columns = [f"{label}_{axis}" for item in shapes for label in item.labels for axis in "xyz"]
    write("coordinates.csv", columns, np.hstack([item.coordinates.reshape(len(item.sizes), -1) for item in shapes]))
    write("values.csv", [f"v{k}" for k in range(vertices.values.shape[1])], vertices.values)
    for item, name in zip(shapes, safe_ids([item.name for item in shapes]), strict=True):
        at_size = dict(zip(vertices.rows, item.coordinates * item.sizes[:, None, None], strict=True))
        write_tps(at_size, folder.new(f"coordinates_{name}.tps" if item.name else "coordinates.tps"))
    return {"measure": vertices.what, "units": vertices.units}

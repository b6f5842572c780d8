"""The sample studies, for `fshape demo`, `fshape sample` and the panels. All lengths are in millimetres."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, norm
from fshape.formats.landmarks import write_landmarks
from fshape.formats.tables.rows import write_table
from fshape.shape import Fshape, write
from fshape.synthetic.bones import landmarks_of, synthetic_bones
from fshape.synthetic.eyes import DISC_RADIUS, defect, synthetic_eye, synthetic_eyes, vessels
from fshape.synthetic.follow_up import LOSS_PER_YEAR, NOISE, RATE_SPREAD, SHIFT, TURN
from fshape.synthetic.knees import Knee, synthetic_knees

PERSONS, WITH_BOTH_EYES, YEARS = 14, 2, (0, 2, 4)
FIRST_LOSS = 0.3  # the share of thickness that glaucoma has taken by the first visit
RASTER, SPACING, DISC_CODE, FAILURE_CODE = 52, 0.1, -1, 0
SPECKLE = 0.03  # of an en-face image's brightness
EYES, KNEES, SPECIMENS = 20, 10, 8
VOXEL, CARTILAGE_LOSS = (1.5, 1.0, 1.0), 0.65  # a loss deep enough for so few knees to show it
ELONGATION = 1.3  # of the second species

Item = TypeVar("Item")
Sampled: TypeAlias = dict[str, tuple[Item, dict[str, str]]]  # by id, a subject and its row of the table
Place: TypeAlias = Callable[[str], Path]  # where to write the file of that name


def sample_eyes(count: int = EYES, vertices: int = 2500) -> Sampled[Fshape]:
    """Surfaces of the nerve fibre layer. In glaucoma, a sector is thin."""
    eyes = synthetic_eyes(count, vertices)
    return {name: (eye.shape, {"group": "glaucoma" if eye.is_thinned else "normal"}) for name, eye in eyes.items()}


def sample_scans() -> Sampled[Array]:
    """Maps of the nerve fibre layer in µm, as a scanner exports them. In glaucoma a sector is thin, and thins on."""
    return {name: (grids[0], row) for name, (grids, row) in _scans_with_images().items()}


def _scans_with_images() -> Sampled[Array]:
    """Each has its map, and then its en-face image."""
    study, camera = {}, np.random.default_rng(1)
    for number, rng in enumerate(np.random.default_rng(0).spawn(PERSONS)):
        person, is_ill, age = f"p{number + 1:02}", bool(number % 2), str(rng.integers(50, 80))
        for side in ("OD", "OS") if number < WITH_BOTH_EYES else ("OS" if number % 3 == 0 else "OD",):
            eye = f"{person}_{side}"
            row = {"person": person, "eye": eye, "side": side, "group": "glaucoma" if is_ill else "normal", "age": age}
            for years, grids in zip(YEARS, _visits(rng, camera, is_ill), strict=True):
                study[f"{eye}_y{years}"] = grids[..., :: -1 if side == "OS" else 1], row | {"years": str(years)}
    return study


def _visits(rng: np.random.Generator, camera: np.random.Generator, is_ill: bool) -> Iterator[Array]:
    """One right eye, scanned in another pose each time. One scan in four has a patch where segmentation failed."""
    eye, rate = synthetic_eye(rng, 4000, 0, "sector").shape, LOSS_PER_YEAR * (1 + RATE_SPREAD * rng.normal())
    assert eye.signal is not None
    look_up = LinearNDInterpolator(eye.points[:, :2], np.column_stack([eye.signal, eye.arrays["anatomy"]]))
    ticks = SPACING * (np.arange(RASTER) - (RASTER - 1) / 2)
    raster = (ticks - 1j * ticks[:, None]).ravel()
    for years in YEARS:
        places = raster * np.exp(1j * TURN * rng.uniform(-1, 1)) + SHIFT * complex(*rng.uniform(-1, 1, 2))
        found = look_up(places.real, places.imag)
        kept = 1 - is_ill * (FIRST_LOSS + years * rate) * defect(found[:, 1:])
        microns = np.round(1000 * (kept * found[:, 0] + rng.normal(0, NOISE, len(raster))), 1)
        if rng.random() < 0.25:
            microns[abs(raster - 2.2 * np.exp(2j * np.pi * rng.random())) < 0.25] = FAILURE_CODE
        microns[norm(found[:, 1:]) < DISC_RADIUS] = DISC_CODE
        light = camera.uniform(120, 200) * (1 - 0.6 * vessels(found[:, 1:]) + camera.normal(0, SPECKLE, len(raster)))
        yield np.reshape([microns, np.round(light)], (2, RASTER, RASTER))


def sample_knees(count: int = KNEES) -> Sampled[Knee]:
    """Segmented knees. In arthritis, the femur's medial condyle has lost cartilage."""
    knees = synthetic_knees(count, VOXEL, thinning=CARTILAGE_LOSS)
    return {name: (knee, {"group": "arthritis" if knee.is_thinned else "normal"}) for name, knee in knees.items()}


def sample_specimens(count: int = SPECIMENS) -> Sampled[Fshape]:
    """Right bones of two species, with no signal and in any pose. Each has its true landmarks."""
    study, rng = {}, np.random.default_rng(0)
    for number, (name, bone) in enumerate(synthetic_bones(count, 1500).items()):
        species, stretch = ("slender", ELONGATION) if number % 2 else ("stout", 1.0)
        matrix = np.diag([1, 1, stretch]) @ Rotation.from_quat(rng.normal(size=4)).as_matrix()
        landmarks = {label: point @ matrix for label, point in landmarks_of(bone).items()}
        shape = Fshape(bone.shape.points @ matrix, bone.shape.cells, side="right", landmarks=landmarks)
        study[name] = shape, {"side": "right", "species": species}
    return study


def write_scans(place: Place) -> str:
    """Like the other two, it writes a file a subject, and returns the name of the table that lists them."""
    rows = {}
    for name, ((microns, image), row) in _scans_with_images().items():
        rows[name] = row | {"en_face": f"{name}_en_face.csv"}
        np.savetxt(place(f"{name}.csv"), microns, "%g", ",")
        np.savetxt(place(rows[name]["en_face"]), image, "%g", ",")
    return _write_list(place, "scans.csv", ".csv", rows)


def write_knees(place: Place) -> str:
    study = sample_knees()
    for name, (knee, _) in study.items():
        knee.save(place(f"{name}.seg.nrrd"))
    return _write_list(place, "knees.csv", ".seg.nrrd", {name: row for name, (_, row) in study.items()})


def write_specimens(place: Place) -> str:
    """The table names the first one's landmarks alone. The others' are there to judge the carried ones by."""
    rows: dict[str, dict[str, str]] = {}
    for name, (shape, row) in sample_specimens().items():
        write(Fshape(shape.points, shape.cells), place(f"{name}.vtp"))
        write_landmarks(shape.landmarks, place(f"{name}.mrk.json"))
        rows[name] = row | {"landmarks": "" if rows else f"{name}.mrk.json"}
    return _write_list(place, "specimens.csv", ".vtp", rows)


def _write_list(place: Place, table: str, suffix: str, rows: Mapping[str, Mapping[str, str]]) -> str:
    columns = ("id", "file", *next(iter(rows.values())))
    write_table(place(table), columns, [(name, name + suffix, *row.values()) for name, row in rows.items()])
    return table

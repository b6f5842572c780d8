"""Default settings on real data. `pytest -s` prints the figures that the manual gives."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fshape import FshapeWarning, ScanOptions, Settings, estimate_atlas, read, read_scan, register
from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.topology import topology
from Testing import accuracy
from Testing.shapes import changed, loop
from Testing.specimens import optic_discs

DEFAULTS = Settings(threads=1)
aligned_only = partial(accuracy.aligned_only, settings=DEFAULTS)


def dice(first, second, labels, areas):
    scores = [
        2 * areas @ ((first == k) & (second == k)) / (areas @ (first == k) + areas @ (second == k)) for k in labels
    ]
    return float(np.mean(scores))


def correlation(first, second):
    both = ~np.isnan(first + second)
    return float(np.corrcoef(first[both], second[both])[0, 1])


def distances(atlas):
    return np.array([fit.quality["mean_distance"] for fit in atlas.subjects.values()])


@pytest.mark.parametrize("method", ["hypertemplate", "free"])
def test_femurs(data, method):
    femurs = [read(file, "thickness (mm)") for file in sorted(data.glob("femurs/*.vtk"))]
    atlas = estimate_atlas(femurs, replace(DEFAULTS, method=method))
    areas = vertex_areas(atlas.template.points, atlas.template.cells)

    def overlap(atlas):
        labels = [fit.deformed.arrays["Cartilage Region"] for fit in atlas.subjects.values()]
        return np.mean([dice(a, b, range(11, 16), areas) for k, a in enumerate(labels) for b in labels[:k]])

    before, after = overlap(aligned_only(estimate_atlas, femurs, template=atlas.template)), overlap(atlas)
    print(f"\n{method}: distances {distances(atlas).round(3)} mm, Dice {before:.3f} -> {after:.3f}")
    for femur, fit in zip(femurs, atlas.subjects.values(), strict=True):
        ways = (fit.deformed, femur), (femur, fit.deformed)
        assert np.mean([Locator(b.points, b.cells).closest(a.points).distances.mean() for a, b in ways]) < 0.2
    assert after > max(0.85, before + 0.02)
    assert topology(atlas.template.cells) == (1, 0, 2)


def agreement(atlas):
    maps = [fit.measured for fit in atlas.subjects.values()]
    return np.mean([correlation(a, b) for k, a in enumerate(maps) for b in maps[:k]])


@pytest.fixture(scope="module")
def discs(data):
    return estimate_atlas(optic_discs(data), DEFAULTS)


@pytest.fixture(scope="module")
def agreements(data, discs):
    return agreement(aligned_only(estimate_atlas, optic_discs(data), template=discs.template)), agreement(discs)


def test_optic_discs(discs, agreements):
    before, after = agreements
    print(f"\noptic discs: correlation {before:.3f} -> {after:.3f}")
    assert after > 1.3 * before
    assert [fit.quality["folded_cells"] for fit in discs.subjects.values()] == [0] * 4
    assert topology(discs.template.cells) == (1, 2, 0)
    assert np.min(discs.template.signal) > 0


def macula(data, raster, turn=0):
    boundaries = {"upper": "boundaries_px[:,:,0]", "lower": "boundaries_px[:,:,1]"}
    layer = ScanOptions(**boundaries, spacing="spacing_mm", transposed=True, turn=turn)
    return read_scan(data / f"macula/OD_{raster}.npz", layer)


def test_a_macula_that_was_not_turned_upright_draws_a_warning(data):
    with pytest.warns(FshapeWarning, match="a second pose fits"):
        register(macula(data, "horizontal"), macula(data, "vertical"), replace(DEFAULTS, stages=1, iterations=3))


def test_two_scans_of_one_macula(data):
    first, second = macula(data, "horizontal"), macula(data, "vertical", turn=90)
    before, match = aligned_only(register, first, second), register(first, second, DEFAULTS)
    moved = norm(match.deformed.points - before.deformed.points)[~np.isnan(match.measured)].mean()
    print(f"\nmacula: the match moves {moved:.3f} mm")
    assert moved < 0.1  # one eye: what is left to explain is a patch that was segmented differently


def test_left_and_right_hippocampus(data):
    folder, settings = data / "hippocampus", replace(DEFAULTS, mirror=True)
    left, right = (
        read(
            folder / f"{s}.surf.gii",
            signal_file=[folder / f"{s}.thickness.shape.gii", folder / f"{s}.subfields.label.gii"],
        )
        for s in "LR"
    )
    (name,), areas = left.arrays, vertex_areas(left.points, left.cells)
    matches = aligned_only(register, left, right, settings=settings), register(left, right, settings)
    before, after = (dice(left.arrays[name], m.deformed.arrays[name], range(1, 6), areas) for m in matches)
    print(f"\nhippocampus: Dice {before:.3f} -> {after:.3f}, distance {matches[1].quality['mean_distance']:.3f} mm")
    assert after > max(0.8, before + 0.01)


def test_skull_outlines(data):
    skulls = [read(file) for file in sorted(data.glob("curves/skull_*.vtk")) if "template" not in file.name]
    atlas = estimate_atlas(skulls, DEFAULTS)
    before, after = distances(aligned_only(estimate_atlas, skulls)), distances(atlas)
    print(f"\nskulls: distances {before.round(2)} -> {after.round(2)}")
    assert (after < 0.25 * before.mean()).all()


def test_fibre_bundles(data):
    source, target = (read(data / f"curves/bundle_{end}.vtk") for end in ("source", "target"))
    with pytest.warns(FshapeWarning, match="poor fit|second pose"):  # the three arms are much alike
        before, match = aligned_only(register, source, target), register(source, target, DEFAULTS)
    errors = [np.sqrt(np.nanmean((m.deformed.signal - m.measured) ** 2)) for m in (before, match)]
    gaps = [m.quality["mean_distance"] for m in (before, match)]
    print(f"\nbundles: distance {np.round(gaps, 3)}, signal error {np.round(errors, 2)}")
    assert gaps[1] < 0.5 * gaps[0]
    assert errors[1] < 0.5 * errors[0]


def test_a_circle_scan_is_turned_back_by_its_signal(data):
    thickness = np.genfromtxt(data / "circle_scan/OD_circle.csv", delimiter=",", names=True)["rnfl_um"]
    source = changed(loop(len(thickness), (1.9, 1.9)), signal=thickness)
    match = register(source, changed(source, signal=np.roll(thickness, 25)), DEFAULTS)
    turned = np.angle((match.deformed.points[:, :2] @ [1, 1j]) / (source.points[:, :2] @ [1, 1j]), deg=True)
    print(f"\ncircle scan: turned {turned.mean():.1f}° ± {turned.std():.1f}° of {25 * 360 / 768:.1f}°")
    assert turned.mean() == pytest.approx(25 * 360 / 768, abs=2)

"""Annotations from a few scans, and regions that users know."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fshape
from fshape import Fshape, FshapeWarning, InputError, ScanOptions, Settings, Study, estimate_atlas, read_scan
from fshape._util.arrays import norm
from fshape.cli.main import main
from fshape.formats.label_names import read_label_names
from fshape.formats.landmarks import read_landmarks, write_landmarks
from fshape.formats.tables.rows import read_table, write_table
from fshape.stats import Sectors, annotate, regional_means, scans_to_annotate
from Testing.shapes import blob, changed, sheet, sphere
from Testing.specimens import annotation_errors, specimen_atlas

SPOTS = {"tip": 5, "crest": 90, "heel": 200, "ridge": 260, "back": 330, "base": 480}
BALL = sphere(500)[0]


@pytest.fixture(scope="module")
def bodies():
    shapes = {}
    for k in range(7):
        body, turn = blob(k, 500), Rotation.from_rotvec([k, 0.3, 0])
        shapes[f"s{k}"] = changed(body, points=turn.apply(body.points * [1 - 2 * (k == 5), 1, 1]), side="lr"[k != 5])
    return shapes, estimate_atlas(shapes, Settings(threads=1, template_vertices=800))


def placed(shapes, names, noise=0.0):
    rng = np.random.default_rng(0)
    return {
        name: {label: shapes[name].points[at] + noise * rng.normal(size=3) for label, at in SPOTS.items()}
        for name in names
    }


def test_landmarks_reach_every_scan_with_the_error_that_was_expected(bodies):
    shapes, atlas = bodies
    given = placed(shapes, ["s0", "s1", "s2", "s5"], noise=0.03)
    del given["s1"]["tip"]
    found, truth = annotate(atlas, given), placed(shapes, ["s3", "s4", "s6"], noise=0.03)
    errors = [norm(found.points[name][label] - point) for name, own in truth.items() for label, point in own.items()]
    assert np.mean(errors) < 0.1 and np.mean([*found.errors.values()]) == pytest.approx(np.mean(errors), rel=0.35)
    np.testing.assert_array_equal(found.points["s0"]["heel"], given["s0"]["heel"])
    assert norm(found.points["s1"]["tip"] - shapes["s1"].points[5]) < 0.1


def test_a_swap_is_undone_and_a_stray_point_left_out(bodies):
    shapes, atlas = bodies
    given = placed(shapes, ["s0", "s1", "s2", "s3", "s4"], noise=0.01)
    sound = annotate(atlas, given).points["s6"]
    given["s2"] |= {"tip": given["s2"]["heel"], "heel": given["s2"]["tip"]}
    with pytest.warns(FshapeWarning, match="s2: the landmarks 'tip' and 'heel' lie in each other's place"):
        np.testing.assert_allclose([*annotate(atlas, given).points["s6"].values()], [*sound.values()])
    given["s2"]["heel"] = given["s2"]["tip"]
    with pytest.warns(FshapeWarning, match="s2: the landmark 'tip' lies far"):
        assert norm(annotate(atlas, given).points["s6"]["tip"] - sound["tip"]) < 0.02


@pytest.mark.parametrize("kind", ["teeth", "femurs"])
def test_five_real_specimens_beat_one(data, kind):
    one, five, swapped, _ = annotation_errors(*specimen_atlas(data, kind), trials=6)
    assert five < 0.85 * one and swapped < 1.005 * five


def test_annotations_that_cannot_be_combined_are_refused(bodies):
    shapes, atlas = bodies
    given = placed(shapes, ["s0", "s1"])
    with pytest.raises(InputError, match="share no label"):
        annotate(atlas, given | {"s1": {f"my {label}": point for label, point in given["s1"].items()}})
    with pytest.raises(InputError, match="no scan 's9'"):
        annotate(atlas, {"s9": given["s0"]})
    with pytest.raises(InputError, match="landmarks of s1"):
        annotate(atlas, {"s1": {label: point + 9 for label, point in given["s1"].items()}})


def test_the_suggested_scans_stand_for_the_kinds_that_there_are():
    shapes = {f"s{k}": changed(blob(k, 150), points=blob(k, 150).points * [1, 1, 1 + 0.25 * (k % 3)]) for k in range(9)}
    chosen = scans_to_annotate(estimate_atlas(shapes, Settings(threads=1, template_vertices=150)), 3)
    assert sorted(int(name[1]) % 3 for name in chosen) == [0, 1, 2]


def test_curves_and_regions_are_carried_from_a_table(bodies, tmp_path, monkeypatch):
    shapes, atlas = bodies
    monkeypatch.chdir(tmp_path)
    atlas.save("atlas")
    ring = np.flatnonzero(np.abs(BALL[:, 2] - 0.3) < 0.025)
    ring, rows = ring[np.argsort(np.arctan2(BALL[ring, 1], BALL[ring, 0]))], []
    for k, name in enumerate(("s0", "s1", "s5")):
        drawn = shapes[name].points[np.roll(ring[:: (-1) ** k], 4 * k)[k:]]  # either way, from anywhere
        write_landmarks(
            {f"C-{at}": point for at, point in enumerate(drawn)}, tmp_path / f"{name}.mrk.json", "ClosedCurve"
        )
        changed(shapes[name], arrays={"zone": np.digitize(BALL[:, 2], [-0.3, 0.4])}).save(f"{name}.vtp")
        rows.append((name, f"{name}.mrk.json", f"{name}.vtp"))
    write_table("mine.csv", ("id", "landmarks", "labels"), [*rows, ("s2", "", "")])
    assert main(["carry", "atlas", "--from", "mine.csv", "-o", "out"]) == 0
    assert json.loads((tmp_path / "out/s3.mrk.json").read_text())["markups"][0]["type"] == "ClosedCurve"
    curve = np.array([*read_landmarks("out/s3.mrk.json").values()])
    assert norm(shapes["s3"].points[ring][:, None] - curve).min(axis=1).max() < 0.15
    found = fshape.read("out/subjects/s3.vtp", "labels")
    nearest = norm(found.points[:, None] - shapes["s3"].points).argmin(axis=1)
    assert np.mean(found.signal == np.digitize(BALL[nearest, 2], [-0.3, 0.4])) > 0.93
    assert min(float(row["expected_dice"]) for row in read_table("out/overlap.csv")) > 0.9

    write_table("names.csv", ("value", "name"), [(1, "waist"), (2, "=top"), (7, "absent")])
    flags = ["--labels", "labels", "--labels-from", "out/template.vtp", "--names", "names.csv"]
    assert main(["regions", "atlas", *flags, "--measure", "log_area_ratio", "-o", "zones"]) == 0
    assert [row["name"] for row in read_table("zones/regions.csv")] == ["waist", "=top", "whole map"]


def test_a_study_file_measures_and_carries(bodies, tmp_path):
    shapes = bodies[0]
    for name, shape in shapes.items():
        shape.save(tmp_path / f"{name}.vtp")
    for name, points in placed(shapes, ["s0", "s1", "s2"]).items():
        write_landmarks(points, tmp_path / f"{name}.mrk.json")
    write_table(tmp_path / "mine.csv", ("id", "landmarks"), [(f"s{k}", f"s{k}.mrk.json") for k in range(3)])
    (tmp_path / "study.toml").write_text(
        'cohort = "*.vtp"\n[atlas]\ntemplate_vertices = 300\n[exclude]\ns2 = "odd"\n'
        '[analyses.points]\ncommand = "carry"\nfrom = "mine.csv"\n'
        '[analyses.sizes]\ncommand = "measure"\nfrom = "mine.csv"\ntest = "size"\n'
        '[figures.shape]\nformat = "svg"\nviews = ["x+"]\n'
    )
    with pytest.warns(FshapeWarning, match="so few"):
        (study := Study(tmp_path)).run()
    assert len(read_table(study.results / "atlas/sizes/coordinates.csv")[0]) == 1 + 3 * len(SPOTS)
    write_landmarks(placed(shapes, ["s1"], noise=0.01)["s1"], tmp_path / "s1.mrk.json")
    assert [step.name for step in study.stale()] == ["analysis points", "analysis sizes", "report"]
    assert "from x+" in (study.results / "figures/shape.svg").read_text(encoding="utf-8")
    (tmp_path / "study.toml").write_text('cohort = "*.vtp"\n[figures.a]\nof = "nothing"\nformat = "gif"\n')
    with pytest.raises(InputError, match=r"(?s)no analysis 'nothing'.*format cannot be 'gif'"):
        Study(tmp_path).run()


@pytest.mark.parametrize(
    "text",
    [
        "# Color table\n0 Background 0 0 0 0\n11 medial 1 2 3 255\n12 lateral 1 2 3 255\n",
        "Name;LabelValue\nmedial;11\nlateral;12\n",
    ],
)
def test_labels_get_their_names_and_none_is_empty(tmp_path, text):
    plate = sheet(20)
    (tmp_path / "names.txt").write_text(text)
    labels = np.select([plate.points[:, 0] > 0.5, plate.points[:, 0] < -0.5], [11, 12], 0)
    found = regional_means(np.tile(plate.points[:, 0] + 3, (3, 1)), labels, names=tmp_path / "names.txt", mesh=plate)
    assert found.names == ["medial", "lateral"]
    middle = (plate.points[labels == 11, 0].min() - 1 / 19 + 1) / 2  # a vertex reaches halfway to the next
    np.testing.assert_allclose([*found.means[0], *found.whole.means[0]], [3 + middle, 3 - middle, 3], atol=0.01)
    with pytest.raises(InputError, match="has a name in that table"):
        regional_means(np.ones((3, 400)), labels, names={3: "other"}, mesh=plate)


def test_a_gifti_file_names_its_own_labels(data):
    assert "CA1" in read_label_names(data / "hippocampus/L.subfields.label.gii").values()


def test_an_outline_encloses_its_region():
    ball, turn = Fshape(*sphere(3000)), np.linspace(0, 2 * np.pi, 9)[:-1]
    ring = np.column_stack([0.8 * np.cos(turn), 0.8 * np.sin(turn), np.full(8, 0.6)])
    found = regional_means(np.tile(ball.points[:, 2], (3, 1)), {"cap": ring, "under": -ring[::-1]}, mesh=ball)
    np.testing.assert_allclose(found.areas, 2 * np.pi * 0.4, rtol=0.02)
    np.testing.assert_allclose(found.means[0], [0.8, -0.8], atol=0.005)
    with pytest.raises(InputError, match="encloses no vertex"):
        regional_means(np.ones((3, 3000)), {"dot": ring * [1e-3, 1e-3, 0] + ball.points[0]}, mesh=ball)


def test_the_etdrs_grid_lies_around_the_fovea_that_is_found():
    plate, centre = sheet(90), np.array([0.4, -0.3, 0])
    x, y, _ = (points := 3.6 * plate.points - centre).T
    retina = Fshape(points + centre, plate.cells, 300 - 80 * np.exp(-(x**2 + y**2) / 0.3) + 3 * x)
    grid = Sectors(scheme="etdrs", temporal="x-", superior="y+")
    found = regional_means(np.array([x, y, x]), grid, mesh=retina)
    np.testing.assert_allclose(found.areas, np.pi * np.array([0.25, *[0.5] * 4, *[6.75 / 4] * 4]), rtol=0.05)
    reach = 4 * np.sqrt(2) / (3 * np.pi) * (3**3 - 1.5**3) / (3**2 - 1.5**2)  # the centroid of a quarter of a ring
    means = dict(zip(found.names, found.means[:2].T, strict=True))
    np.testing.assert_allclose(
        [means["central"], means["outer temporal"], means["outer superior"]],
        [[0, 0], [-reach, 0], [0, reach]],
        atol=0.04,
    )
    with pytest.raises(InputError, match="no pit that could be the fovea"):
        regional_means(np.array([x, y, x]), grid, mesh=changed(retina, signal=300 + 3 * x))


@pytest.mark.parametrize("lower", [1, 8])
def test_a_real_fovea_is_found_in_both_rasters_and_in_any_layer(data, lower):
    for raster in ("horizontal", "vertical"):
        layer = {"upper": "boundaries_px[:,:,0]", "lower": f"boundaries_px[:,:,{lower}]", "spacing": "spacing_mm"}
        scan = read_scan(data / f"macula/OD_{raster}.npz", ScanOptions(**layer, transposed=True))
        region = Sectors(scheme="etdrs", temporal="x-", superior="y+").on(scan)[0]
        middle = (scan.points.min(axis=0) + scan.points.max(axis=0)) / 2  # the patient fixated there
        assert norm((scan.points[region == 0].mean(axis=0) - middle)[:2]) < 0.35

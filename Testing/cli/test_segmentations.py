"""From label maps and point files through the commands: extract, tables of structures, landmarks and carry."""

import json

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import fshape
from fshape.cli.main import main
from fshape.formats.tables.rows import read_table
from fshape.synthetic import synthetic_knees
from Testing.labels.phantoms import CENTRE, cap, capped_ball, radius, save, scan

QUICK = "--stages 1 --iterations 3 --threads 1"
POLES = dict(zip(("left", "back", "top", "right", "front", "bottom"), [*np.eye(3), *-np.eye(3)], strict=True))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return run


def ball(path, size=10.0, centre=(0, 0, 0), seed=0, signal=None):
    steps = np.arange(400)
    height, angle = 1 - (2 * steps + 1) / 400, np.pi * (3 - np.sqrt(5)) * steps
    points = np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
    points = Rotation.random(random_state=seed).apply(points)
    values = None if signal is None else signal + points[:, 2]
    fshape.Fshape(size * points + centre, ConvexHull(points).simplices, values, signal_name="thickness").save(path)


def write_points(path, points, header="label,l,p,s"):
    path.write_text("\n".join([header, *(f"{label},{x},{y},{z}" for label, (x, y, z) in points.items())]))


def test_extract_takes_a_table_and_keeps_its_columns(run, tmp_path):
    places, matrix = scan(26, (1, 1, 1))
    save(tmp_path / "a.seg.nrrd", capped_ball(places), matrix)
    save(tmp_path / "b.nrrd", 3 * capped_ball(places), matrix)
    write_points(tmp_path / "a.csv", {label: CENTRE + 8 * pole for label, pole in POLES.items()})
    (tmp_path / "scans.csv").write_text(
        "file,Segment,thickness of,sample,side,landmarks\na.seg.nrrd,,,first,L,a.csv\nb.nrrd,3,6,second,R,\n"
    )
    assert "b: " in run("extract scans.csv --segment 1 --thickness-of 2 -o out")
    cohort = fshape.read_cohort("out/cohort.csv")
    assert cohort.covariates == {"a": {"sample": "first", "side": "left"}, "b": {"sample": "second", "side": "right"}}
    for shape in cohort.shapes.values():
        assert abs(shape.signal - cap(shape.points - CENTRE)).mean() < 0.1
    assert [list(shape.landmarks) for shape in cohort.shapes.values()] == [list(POLES), []]

    said = run("extract a.seg.nrrd b.nrrd --segment 1 -o nothing", 2)
    assert "b.nrrd: it has no segment '1'. Choose from its values 3, 6" in said and not (tmp_path / "nothing").exists()
    assert "fshape extract" in run("register a.seg.nrrd b.nrrd -o nothing", 2)


def test_synthetic_knees_lose_cartilage_where_it_was_planted(run, tmp_path):
    shapes = []
    for thinning in (0, 0.5):
        synthetic_knees(2, (1.5, 1.5, 1.5), thinning=thinning)["knee002"].save(tmp_path / "knee.seg.nrrd")
        run("extract knee.seg.nrrd --segment femur --segment tibia --thickness-of 2 4 -o out --overwrite --legacy-vtk")
        shapes.append(fshape.read("out/knee.vtk"))
    healthy, thinned = shapes
    assert thinned.structures == ("femur", "tibia") and thinned.partial
    loss = healthy.signal - thinned.signal
    assert radius(thinned.points[loss.argmax()] - [19, 4, 3]) < 5 and 1 < loss.max() < 1.8
    assert abs(loss[radius(thinned.points - [19, 4, 3]) > 25]).max() < 0.3


def test_landmarks_orient_a_ball_and_points_are_carried(run, tmp_path):
    turn, centre = Rotation.from_euler("xyz", [130, 40, -70], degrees=True), np.array([40, 30, 5])
    ball(tmp_path / "a.vtp", centre=CENTRE)
    ball(tmp_path / "b.vtp", centre=centre, seed=1)
    write_points(tmp_path / "a.csv", {label: CENTRE + 10 * pole for label, pole in POLES.items()})
    in_ras = {label: (centre + turn.apply(10 * pole)) * [-1, -1, 1] for label, pole in reversed(POLES.items())}
    write_points(tmp_path / "b.csv", in_ras)
    said = run("register a.vtp b.vtp --landmarks a.csv b.csv -o pair", 2)
    assert "b.csv: its points" in said and "RAS was read as LPS" in said and not (tmp_path / "pair").exists()
    write_points(tmp_path / "b.csv", in_ras, "label,r,a,s")
    run(f"register a.vtp b.vtp --landmarks a.csv b.csv -o pair {QUICK}")

    others = {"=between": np.array([6.0, 0, 8]), "gap": np.full(3, np.nan), "centre": np.zeros(3)}
    write_points(tmp_path / "others.csv", {label: CENTRE + point for label, point in others.items()})
    run("carry pair others.csv -o carried")
    for file in ("deformed.mrk.json", "landmarks.csv"):
        found = fshape.read_landmarks(tmp_path / "carried" / file)
        assert list(found) == list(others)
        np.testing.assert_allclose(list(found.values()), centre + turn.apply(list(others.values())), atol=0.25)
    assert "must be placed on the source" in run("carry pair b.csv -o wrong", 2)
    assert "would be lost" in run("carry pair others.csv -o pair --overwrite", 2)


def joints(folder, lines):
    for number, name in enumerate("abc"):
        ball(folder / f"{name}_big.vtp", 10 + number, seed=number, signal=3)
        ball(folder / f"{name}_small.vtp", 3, (0, 0, 16 + number), seed=number)
        write_points(folder / f"{name}.csv", {label: (10 + number) * pole for label, pole in POLES.items()})
    (folder / "table.csv").write_text("\n".join(lines))
    return folder / "table.csv"


def test_rows_that_share_an_id_are_one_subject(run, tmp_path):
    rows = ["a,a_small.vtp,Small,,k1", "a,a_big.vtp,big,a.csv,", "b,b_big.vtp,big,b.csv,k2", "c,c_big.vtp,big,c.csv,"]
    joints(tmp_path, ["ID,file,Structure,Landmarks,joint", *rows, "b,b_small.vtp,small,b.csv,k2"])
    cohort = fshape.read_cohort("table.csv", "thickness")
    assert [shape.structures for shape in cohort.shapes.values()] == [("Small", "big"), ("Small", "big"), ("big",)]
    assert cohort.covariates == {"a": {"joint": "k1"}, "b": {"joint": "k2"}, "c": {"joint": ""}}
    np.testing.assert_array_equal(np.isnan(cohort.shapes["b"].signal), cohort.shapes["b"].arrays["structure"] == 0)
    assert "warning" not in run("check table.csv --signal thickness")

    assert "no column 'eye'. Choose from 'joint'" in run("atlas table.csv --organ eye -o atlas", 2)
    run(f"atlas table.csv --organ Joint --template-vertices 300 -o atlas {QUICK}")
    record = json.loads((tmp_path / "atlas/result.json").read_text())
    assert (record["structures"], record["organs"]) == (["Small", "big"], {"a": "k1", "b": "k2"})
    run("carry atlas -o carried")
    for row in read_table(tmp_path / "carried/landmarks.csv"):
        truth = (10 + "abc".index(row["id"])) * POLES[row["label"]]
        assert radius([float(row[axis]) for axis in "xyz"] - truth) < 0.5


@pytest.mark.parametrize("column", ["side", "person"])
def test_an_organ_is_no_side_and_no_person(run, tmp_path, column):
    joints(tmp_path, ["file,side,person", "a_big.vtp,L,p1", "b_big.vtp,R,p1", "c_big.vtp,R,p2"])
    assert "names a side or a person" in run(f"atlas table.csv --organ {column} -o atlas", 2)


def test_the_new_columns_stay_covariates_where_they_were(tmp_path):
    table = joints(tmp_path, ["id,file,structure,landmarks", "a,a_big.vtp,femur,12", "b,b_big.vtp,tibia,n/a"])
    cohort = fshape.read_cohort(table)
    assert cohort.covariates["a"] == {"structure": "femur", "landmarks": "12"}
    assert not any(shape.structures or shape.landmarks for shape in cohort.shapes.values())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,a_big.vtp,big,", "a,b_big.vtp,big,"], "'a' stands twice with the structure 'big'"),
        (["a,a_big.vtp,big,", "a,a_small.vtp,,"], "a_small.vtp has no structure"),
        (["a,a_big.vtp,big,60", "a,a_small.vtp,small,61"], "differ in the column 'age'"),
        (["a,a_big.vtp,big,", "a,a_small.vtp,small,", "b,b_small.vtp,big,"], "b_small.vtp: it has no signal"),
        (["a,a_small.vtp,big,", "a,b_small.vtp,small,"], "No structure has the array 'thickness'"),
    ],
)
def test_rows_that_do_not_make_a_subject_are_refused(tmp_path, rows, message):
    with pytest.raises(fshape.InputError, match=message):
        fshape.read_cohort(joints(tmp_path, ["id,file,structure,age", *rows]), "thickness")


def test_the_layers_of_one_retina_become_one_subject(run, tmp_path):
    np.savez(
        tmp_path / "eye.npz", **{name: np.full((20, 20), z) for name, z in (("a", 10.0), ("b", 30.0), ("c", 60.0))}
    )
    (tmp_path / "scans.csv").write_text("id,structure,file,upper,lower\neye,RNFL,eye.npz,a,b\neye,GCL,eye.npz,b,c\n")
    run("surface scans.csv --spacing 0.1 0.1 0.002 -o out")
    eye = fshape.read_cohort("out/cohort.csv").shapes["eye"]
    assert eye.structures == ("RNFL", "GCL")
    np.testing.assert_allclose(eye.signal, np.where(eye.arrays["structure"], 60, 40))

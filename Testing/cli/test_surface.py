import numpy as np
import pytest

from fshape import read
from fshape.cli.main import main
from fshape.io.cohort import read_cohort
from fshape.mesh.topology import topology

X, Y = np.meshgrid(*[np.linspace(-3, 3, 31)] * 2)
MAP = np.select([np.hypot(X, Y) < 0.9, Y > 2.5], [-1, 0], 100 + 10 * X)
FLAGS = ["--thickness-unit", "um", "--disc", "-1", "-2", "--failed", "0"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("map.npy", MAP)
    return tmp_path


def test_one_scan(capsys):
    assert (
        main(["surface", "map.npy", "--spacing", "0.2", "0.2", *FLAGS, "--side", "OS", "--legacy-vtk", "-o", "out"])
        == 0
    )
    assert "6.00 x 6.00 mm, thickness 70 to 130 µm" in capsys.readouterr().out
    for shape in (read("out/map.vtp"), read("out/map.vtk"), read_cohort("out/cohort.csv").shapes["map"]):
        assert (shape.partial, shape.side, topology(shape.cells)) == (True, "left", (1, 2, 0))


def test_each_scan_of_a_stack():
    np.save("stack.npy", [MAP, np.where(MAP > 0, MAP + 50, MAP)])
    assert main(["surface", "stack.npy", "--thickness", "[*]", "--spacing", "0.2", "0.2", *FLAGS, "-o", "out"]) == 0
    shapes = read_cohort("out/cohort.csv").shapes
    assert {name: np.nanmax(shape.signal) for name, shape in shapes.items()} == {"stack_0": 130, "stack_1": 180}


def test_a_table_keeps_its_covariates_and_gives_each_scan_its_options(folder):
    (folder / "scans.csv").write_text(
        "ID;File;Side;Turn;Spacing;age;note\n007;map.npy;OD;;;61,5;=x\n008;map.npy;os;90;0,1 0,1;n/a;\n"
    )
    assert main(["surface", "scans.csv", "--spacing", "0.2", "0.2", *FLAGS, "-o", "out"]) == 0
    cohort = read_cohort("out/cohort.csv")
    assert cohort.covariates == {
        "007": {"side": "right", "age": "61.5", "note": "=x"},
        "008": {"side": "left", "age": "", "note": ""},
    }
    first, second = cohort.shapes.values()
    np.testing.assert_allclose(second.points[:, :2], first.points[:, 1::-1] * (-0.5, 0.5), atol=1e-9)


def test_all_bad_scans_are_named_and_nothing_is_written(folder, capsys):
    (folder / "cut.npy").write_bytes((folder / "map.npy").read_bytes()[:500])
    assert main(["surface", "map.npy", "cut.npy", "gone.npy", "--spacing", "0.2", "0.2", *FLAGS, "-o", "out"]) == 2
    message = capsys.readouterr().err
    assert "cut.npy: it is cut off" in message and "gone.npy" in message and not (folder / "out").exists()


@pytest.mark.parametrize(
    ("spacing", "cause"), [([], "none is guessed"), (["--spacing", "0,2", "0,2"], "cannot be 0,2")]
)
def test_the_spacing_must_be_stated_plainly(capsys, spacing, cause):
    assert main(["surface", "map.npy", *spacing, *FLAGS, "-o", "out"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("unit", ["\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m"])
def test_units_may_be_written_as_they_are_printed(capsys, unit):
    units = ["--thickness-unit", unit, "--spacing-unit", unit]
    assert main(["surface", "map.npy", "--spacing", "200", "200", *FLAGS, *units, "-o", "out"]) == 0
    assert "6.00 x 6.00 mm, thickness 70 to 130 µm" in capsys.readouterr().out


def test_a_folder_is_answered_with_a_pattern(capsys):
    assert main(["surface", ".", "--spacing", "0.2", "0.2", *FLAGS, "-o", "out"]) == 2
    assert "such as *.npy" in capsys.readouterr().err

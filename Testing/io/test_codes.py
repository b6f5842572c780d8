import numpy as np
import pytest
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

from fshape import FshapeWarning, InputError, read, read_cohort
from fshape._util.codes import missing_codes
from fshape.cli.main import main
from Testing.io.samples import by_vtk, polydata
from Testing.shapes import sheet

RANDOM = np.random.default_rng(0)
AGES, MICRONS = RANDOM.integers(40, 85, 58), RANDOM.uniform(20, 350, 500)
CARTILAGE = np.append(np.zeros(300), RANDOM.uniform(2, 2.2, 100))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [999]),
        (AGES, [-1]),
        (AGES, [-99, 888, 999]),
        (MICRONS, [999]),
        (MICRONS, [-2, -1]),
        (MICRONS, [12345]),
        (MICRONS.astype("f4"), [-999.9]),
        (CARTILAGE, [-1, 99]),
        ([90] * 50, [9999]),
        ([1, 2] * 20, [99]),
    ],
)
def test_codes_are_found_however_much_they_cover(values, codes):
    for copies in (2, 2000):
        assert missing_codes(np.append(values, np.repeat(np.float32([*codes, np.nan]), copies))) == codes
    assert missing_codes(values) == []


@pytest.mark.parametrize(
    "values",
    [
        [],
        [0, 255] * 9,
        [-1, 0, 1] * 9,
        [0, 1, 10, 100] * 9,
        [*AGES, 99, 99],
        [*MICRONS, 12345],
        [*range(-2, 30)] * 2,
        [*MICRONS / 1e4, 1, 1],
        np.minimum(MICRONS, 255),
    ],
    ids=["empty", "mask", "signs", "doses", "the old", "one outlier", "a scale", "p values", "clipped"],
)
def test_true_values_are_left_alone(values):
    assert missing_codes(values) == []


def test_no_false_alarm_on_skewed_or_rounded_samples():
    draws = (RANDOM.lognormal(0, 1, (300, 60)), RANDOM.normal(0, 3, (300, 60)), RANDOM.exponential(30, (300, 60)))
    assert not any(missing_codes(sample.round()) for samples in draws for sample in samples)


def test_real_signals(data):
    for path in sorted((data / "femurs").glob("*.vt*")):
        assert missing_codes(read(path, "thickness (mm)").signal) == []
    assert [missing_codes(scan) for scan in np.load(data / "optic_disc/rnfl_thickness.npy")] == [[-2, -1]] * 4


@pytest.fixture(params=["arrays", "cell_arrays"])
def patched(request, tmp_path):
    """Two sheets, 2 to 3 thick, with a patch of 999 on their vertices or on their cells."""
    shape = sheet()
    x = (shape.points if request.param == "arrays" else shape.points[shape.cells].mean(axis=1))[:, 0]
    data = polydata(shape.points, Polys=shape.cells, **{request.param: {"depth": np.where(x > 0.5, 999, 2.5 + x / 2)}})
    return [str(by_vtk(tmp_path / f"{name}.vtp", data, vtkXMLPolyDataWriter)) for name in "ab"]


def test_a_code_in_a_signal_is_named_until_it_is_declared(patched):
    with pytest.warns(FshapeWarning, match="a.vtp: the signal holds 999"):
        read(patched[0])
    with pytest.raises(InputError, match=r"a.vtp, .*b.vtp: the signal holds 999.*--missing 999"):
        read_cohort(patched)
    shape = read_cohort(patched, missing=[999]).shapes["a"]
    assert np.nanmax(shape.signal) < 3 and np.isnan(shape.signal[shape.points[:, 0] > 0.7]).all()
    with pytest.warns(FshapeWarning, match="holds 999"):
        assert read_cohort(patched, missing=[np.nan]).shapes["a"].signal.max() == pytest.approx(999)


@pytest.mark.parametrize(("command", "file"), [("atlas", "template.vtp"), ("register", "deformed.vtp")])
def test_no_fit_takes_a_code_for_a_value(patched, tmp_path, command, file):
    words = [command, *patched, "-o", str(tmp_path / "out"), "--iterations", "2", "--backend", "numpy"]
    assert main(words) == main(["check", *patched]) == 2
    assert main([*words, "--missing", "999"]) == main(["check", *patched, "--missing", "999"]) == 0
    assert np.nanmax(read(tmp_path / "out" / file, "signal").signal) < 3.5

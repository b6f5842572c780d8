import pytest

from fshape import Fshape, InputError, read, read_cohort
from fshape.cli.main import main
from Testing.io.samples import POINTS, SIGNAL, TRIANGLES


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
@pytest.mark.parametrize(("given", "unit"), [("um", "µm"), ("g / cm³", "g / cm³"), ("%", "%"), ("", "")])
def test_a_unit_stays_with_its_own_array(tmp_path, suffix, given, unit):
    name, path = "T2 map, v1.", tmp_path / f"a{suffix}"
    Fshape(POINTS, TRIANGLES, SIGNAL, arrays={"other": SIGNAL}, signal_name=name, signal_unit=given).save(path)
    assert [read(path, signal).signal_unit for signal in (name, "other", [name, "other"], False)] == [unit, "", "", ""]


@pytest.mark.parametrize(
    ("name", "unit"),
    [("thickness (mm)", "mm"), ("RNFL [μm]", "µm"), ("rnfl_um", "µm"), ("depth (left)", ""), ("volume_m", "")],
)
def test_a_name_may_state_the_unit(name, unit):
    assert Fshape(POINTS, TRIANGLES, SIGNAL, signal_name=name).signal_unit == unit


def test_files_that_state_different_units_are_not_fitted_together(tmp_path, capsys):
    files = [str(tmp_path / f"{name}.vtp") for name in "abc"]
    for file, unit in zip(files, ("mm", "µm", ""), strict=True):
        Fshape(POINTS, TRIANGLES, SIGNAL, signal_unit=unit).save(file)
    assert len(read_cohort(files[1:]).shapes) == 2
    with pytest.raises(InputError, match=r"different units: mm in .*a.vtp, µm in .*b.vtp"):
        read_cohort(files)
    assert main(["register", *files[:2], "-o", str(tmp_path / "out")]) == main(["check", *files]) == 2
    assert capsys.readouterr().err.count("different units") == 2


def test_a_name_finds_its_array_with_or_without_the_unit(tmp_path):
    files = [tmp_path / f"{name}.vtp" for name in "abc"]
    Fshape(POINTS, TRIANGLES, SIGNAL, signal_name="thickness", signal_unit="mm").save(files[0])
    Fshape(POINTS, TRIANGLES, SIGNAL, signal_name="thickness (mm)", arrays={"other": SIGNAL}).save(files[1])
    Fshape(POINTS, TRIANGLES, SIGNAL, signal_name="thickness (mm)", arrays={"thickness_um": SIGNAL}).save(files[2])
    shapes = read_cohort(files[:2], signal="thickness").shapes
    assert [shape.signal_name for shape in shapes.values()] == ["thickness", "thickness (mm)"]
    with pytest.raises(InputError, match="has no array 'thickness'"):
        read(files[2], "thickness")

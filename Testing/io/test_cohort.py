import numpy as np
import pytest

from fshape import Fshape, FshapeWarning, InputError, Settings
from fshape.io.cohort import read_cohort
from Testing.io.samples import POINTS, SIGNAL, TRIANGLES, write_mesh


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "meshes").mkdir()
    for name in "ab":
        Fshape(POINTS, TRIANGLES, SIGNAL, signal_name="depth").save(tmp_path / "meshes" / f"{name}.vtp")
    return tmp_path


def cohort(folder, text):
    (folder / "t.csv").write_text(text)
    return read_cohort([folder / "t.csv"], settings=Settings(mirror=False))


def test_a_table_gives_ids_sides_signals_and_covariates(folder):
    np.save(folder / "f.npy", 2 * SIGNAL)
    found = cohort(folder, "Id,FILE,Side,Signal File,age\n007,meshes\\a.vtp,os,,61\n,meshes/b.vtp,R,f.npy,n/a\n")
    assert {name: (shape.side, shape.signal[0]) for name, shape in found.shapes.items()} == {
        "007": ("left", 10.5),
        "b": ("right", 21),
    }
    assert found.covariates == {"007": {"side": "left", "age": "61"}, "b": {"side": "right", "age": ""}}


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        *(("Eye", "R", "left"), ("Auge", "OD", "OS"), ("Study eye", "R", "L"), ("Eye", "RE", "LE")),
        *(("StudyEye", "1", "2"), ("Study eye", "OS", "OS")),
    ],
)
def test_sides_under_another_header_are_pointed_out(folder, column, first, second):
    with pytest.warns(FshapeWarning, match=f"'{column}' seems to hold sides"):
        found = cohort(folder, f"file,{column}\nmeshes/a.vtp,{first}\nmeshes/b.vtp,{second}\n")
    assert f'--side-column "{column}"' in found.warnings[0]


def test_another_column_can_be_named_as_the_side(folder):
    (table := folder / "t.csv").write_text("file,Study\u00a0eye\nmeshes/a.vtp,O.S.\nmeshes/b.vtp,od\n", "utf-8")
    found = read_cohort([table], side_column="study eye", settings=Settings(mirror=False))
    assert [shape.side for shape in found.shapes.values()] == ["left", "right"]
    with pytest.raises(InputError, match=r"t\.csv: it has no column 'eye'"):
        read_cohort([table], side_column="eye")


@pytest.mark.parametrize(("columns", "first", "second"), [("hand", "R", "L"), ("eye,side", "OD,R", "OS,L")])
def test_other_columns_of_left_and_right_are_plain_covariates(folder, recwarn, columns, first, second):
    cohort(folder, f"file,{columns}\nmeshes/a.vtp,{first}\nmeshes/b.vtp,{second}\n")
    assert not [warning for warning in recwarn if warning.category is FshapeWarning]


def test_a_folder_gives_its_meshes_alone(folder):
    write_mesh(folder / "meshes", "lh.white")
    for name in ("notes.txt", "._a.vtp", "~$a.obj"):
        (folder / "meshes" / name).write_text("text")
    assert list(read_cohort(folder / "meshes", False).shapes) == ["a", "b", "lh"]
    assert list(read_cohort(folder / "meshes" / "*.vtp").shapes) == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,path\n1,a.vtp\n", "no column 'file'"),
        ("id,file\n../x,meshes/a.vtp\n", "cannot be a file name"),
        ("id,file\nx,meshes/a.vtp\nX,meshes/b.vtp\n", "only in case"),
        ("id,file\nx,\n", "'x' has no file"),
        ("file,side\nmeshes/a.vtp,both\n", "side 'both'"),
        ("file,side\nmeshes/a.vtp,L\nmeshes/b.vtp,\n", "'b' has no side"),
    ],
)
def test_a_bad_table_is_refused(folder, text, cause):
    with pytest.raises(InputError, match=f"t.csv: .*{cause}"):
        cohort(folder, text)


def test_all_bad_files_are_named_at_once(folder):
    (folder / "empty.vtk").touch()
    with pytest.raises(InputError, match=r"(?s)c\.vtk, .*d\.vtk: .*not exist.*empty\.vtk: it is empty"):
        cohort(folder, "file\nc.vtk\nmeshes/a.vtp\nd.vtk\nempty.vtk\n")


@pytest.mark.parametrize(
    ("signal", "cause"), [(SIGNAL, "different arrays.*'label'"), (None, "c.vtp: it has no signal")]
)
def test_different_arrays_are_not_mixed(folder, signal, cause):
    Fshape(POINTS, TRIANGLES, signal, signal_name="label").save(folder / "meshes" / "c.vtp")
    with pytest.raises(InputError, match=cause):
        read_cohort(folder / "meshes")


def test_a_pattern_is_expanded_in_a_folder_with_brackets(folder):
    (folder / "meshes").rename(folder / "visit [1]")
    assert list(read_cohort(folder / "visit [1]" / "*.vtp").shapes) == ["a", "b"]

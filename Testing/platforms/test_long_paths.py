"""Windows' limit on paths. Neither Linux nor Wine enforces it, so these tests hold Fshape's own check."""

import os
import sys

import pytest

from fshape import InputError, read
from fshape._util import path_limit
from fshape.cli.main import main
from fshape.io.folder import output_folder
from Testing.shapes import loop
from Testing.study.conftest import TEXT, write_cohort


@pytest.fixture
def folder_of(tmp_path, monkeypatch):
    """Makes a folder whose whole path has that length."""
    monkeypatch.setattr(path_limit, "is_limited", lambda: True)

    def folder_of(length):
        (folder := tmp_path / ("d" * (length - len(str(tmp_path)) - 1))).mkdir()
        return folder

    return folder_of


def refuse_work(progress):
    assert not progress.preview, "the fit began"


def test_only_windows_has_the_limit():
    assert path_limit.excess("d" * 300) > 40 if sys.platform == "win32" else not path_limit.excess("d" * 300)


def test_no_path_that_a_replaced_result_uses_is_longer_than_was_checked(folder_of, monkeypatch):
    folder, used, replace = folder_of(200), [], os.replace

    def held_open(source, target):
        used.extend([source, target])
        if source.parent == folder and source.suffix == ".vtp":
            raise PermissionError
        replace(source, target)

    def write(name):
        with output_folder(folder, overwrite=True) as output:
            output.new(name).write_text("text")

    write("n" * 37 + ".vtp")
    monkeypatch.setattr(os, "replace", held_open)
    write("n" * 37 + ".vtp")
    assert max(len(str(path)) for path in used) == 259
    for name in ("n" * 38 + ".vtp", "n" * 36 + "𠀀.vtp"):
        with pytest.raises(InputError, match="1 too many for Windows"):
            write(name)


def test_an_atlas_with_a_long_id_is_refused_before_its_fit(folder_of, tmp_path, capsys):
    files = [tmp_path / "a.vtp", tmp_path / f"{'b' * 60}.vtp"]
    for file in files:
        loop(30).save(file)
    assert main(["atlas", *map(str, files), "-o", str(output := folder_of(180) / "atlas")], refuse_work) == 2
    assert "too many for Windows" in capsys.readouterr().err and not output.exists()


def test_a_study_is_refused_before_its_first_step(folder_of, capsys):
    write_cohort(folder := folder_of(170))
    (folder / "study.toml").write_text(TEXT.replace("groups", "groups_at_the_first_visit_by_age"))
    assert main(["run", str(folder)], refuse_work) == 2
    assert "too many for Windows" in capsys.readouterr().err and not (folder / "results").exists()


def test_a_file_beyond_the_limit_is_not_said_to_be_absent(folder_of):
    with pytest.raises(InputError, match="5 too many for Windows"):
        read(folder_of(200) / f"{'a' * 59}.vtp")

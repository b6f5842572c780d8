"""What the fitting commands do with their files, before and after the fit."""

import json
import warnings

import numpy as np
import pytest

from fshape import Fshape, InputError, read, read_cohort, register
from fshape.cli.main import main
from fshape.settings import Settings
from fshape.synthetic import synthetic_eyes
from Testing.io.samples import write_mesh

EYES = [eye.shape for eye in synthetic_eyes(3, 200, seed=11).values()]
QUICK = ("--iterations", "3", "--backend", "numpy", "--threads", "1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, eye in zip("abc", EYES, strict=True):
        Fshape(eye.points, eye.cells, arrays={"thickness": eye.signal, "slope": eye.points[:, 1]}).save(f"{name}.vtp")
    return tmp_path


def test_an_atlas_of_two_channels_with_legacy_copies(folder):
    signals = ("--signal", "thickness", "--signal", "slope")
    assert main(["atlas", "a.vtp", "b.vtp", "c.vtp", *signals, "--legacy-vtk", "-o", "out", *QUICK]) == 0
    for name in ("template", "subjects/a", "subjects/c"):
        new, old = (read(f"out/{name}{suffix}", "signal") for suffix in (".vtp", ".vtk"))
        assert (folder / f"out/{name}.vtk").read_bytes().startswith(b"# vtk DataFile Version 3.0")
        assert old.signal.shape[1] == 2 and set(old.arrays) == set(new.arrays)
        np.testing.assert_array_equal(np.hstack([old.points, old.signal]), np.hstack([new.points, new.signal]))
    np.testing.assert_allclose(old.arrays["measured"][:, 1], old.points[:, 1], atol=0.2)


def test_a_legacy_copy_replaces_no_file_of_the_users(folder, capsys):
    (folder / "out").mkdir()
    (folder / "out/deformed.vtk").write_text("mine")
    assert main(["register", "a.vtp", "b.vtp", "--no-signal", "--legacy-vtk", "-o", "out", "--overwrite"]) == 2
    assert "deformed.vtk is in the way" in capsys.readouterr().err
    assert (folder / "out/deformed.vtk").read_text() == "mine"


def test_signal_files_go_to_the_meshes_in_turn(capsys):
    for name, eye in zip("ab", EYES, strict=False):
        np.save(f"{name}.npy", eye.signal)
    files = ("--signal-file", "a.npy", "--signal-file", "b.npy")
    for choice in (files, ("--signal", "thickness")):
        assert main(["distance", "a.vtp", "b.vtp", *choice]) == 0
    by_file, by_name = capsys.readouterr().out.split()
    assert by_file == by_name
    assert main(["register", "a.vtp", "b.vtp", *files, "-o", "out", *QUICK]) == 0
    np.testing.assert_array_equal(read("out/source.vtp", "a").signal, EYES[0].signal)
    assert main(["register", "a.vtp", "b.vtp", *files[:2], "-o", "other"]) == 2


@pytest.mark.parametrize("flags", [(), ("--mirror",)])
def test_what_the_check_notices_is_kept_in_the_result(folder, capsys, flags):
    EYES[0].save("right.vtp")
    Fshape(EYES[0].points * (-1, 1, 1), EYES[0].cells, EYES[0].signal, signal_name="depth").save("left.vtp")
    assert main(["register", "right.vtp", "left.vtp", "-o", "out", *flags, *QUICK]) == 0
    (out, err), record = capsys.readouterr(), json.loads((folder / "out/result.json").read_bytes())
    assert record["settings"]["mirror"] == (bool(flags) or None) and record["quality"]["mirrored"]
    for text in (out + err, " ".join(record["warnings"] + record["notes"])):
        assert "different arrays" in text and ("it was mirrored" in text) == (not flags)


def test_all_bad_files_are_named_before_a_fit_begins(folder, capsys):
    Fshape(0 * EYES[0].points, EYES[0].cells).save("dot.vtp")
    assert main(["atlas", "a.vtp", "dot.vtp", "lost.vtp", "--no-signal", "-o", "out"]) == 2
    error = capsys.readouterr().err
    assert "dot.vtp: the surface has no area" in error and "lost.vtp: the file does not exist" in error
    assert not (folder / "out").exists()


def test_reading_on_threads_keeps_the_order_and_the_warning_filters(folder):
    content, filters = write_mesh(folder, "mesh.gii").read_bytes(), list(warnings.filters)
    names = [f"s{index}" for index in range(40)]
    for name in names:
        (folder / f"{name}.gii").write_bytes(content)
    cohort = read_cohort([f"{name}.gii" for name in names], settings=Settings(threads=4))
    assert (list(cohort.shapes), warnings.filters) == (names, filters)


def test_the_demo_alone_has_a_folder_by_default(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo" / "notes.txt").write_text("mine")
    assert main(["demo"]) == 2
    assert "demo is not empty" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main(["atlas", "demo"])


def test_overwriting_never_removes_the_inputs(folder, capsys):
    for name in "xy":
        np.save(f"{name}.npy", 80 + np.arange(64).reshape(8, 8))
    assert main(["surface", "x.npy", "y.npy", "--thickness-unit", "um", "--spacing", "1", "1", "-o", "out"]) == 0
    for command in (["atlas", "out/cohort.csv"], ["register", "out/x.vtp", str(folder / "out/y.vtp")]):
        assert main([*command, "-o", "out", "--overwrite", *QUICK]) == 2
        assert "x.vtp, which would be lost" in capsys.readouterr().err
    match = register(read("out/x.vtp"), read("out/y.vtp"), Settings(iterations=3, backend="numpy", threads=1))
    with pytest.raises(InputError, match="would be lost"):
        match.save("out", overwrite=True)
    assert list(read_cohort("out/cohort.csv").shapes) == ["x", "y"]

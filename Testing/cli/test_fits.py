import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fshape
from fshape.cli.main import main
from fshape.io.folder import output_folder
from Testing.shapes import blob, changed, loop

QUICK = ["--iterations", "10", "--threads", "1"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, name in enumerate("abc"):
        loop(40 + k, (1 + k / 8, 1), np.sin).save(f"{name}.vtp")
    changed(loop(), arrays={"one": np.ones(60), "two": np.arange(60.0)}).save("several.vtp")
    blob(0, 50).save("surface.vtk")
    (tmp_path / "empty.vtk").touch()
    (tmp_path / "cut.vtk").write_bytes((tmp_path / "surface.vtk").read_bytes()[:900])
    (tmp_path / "typo.json").write_text('{"data_wieght": 3}')
    (tmp_path / "cohort.csv").write_text("id,file,age\n007,a.vtp,61\nb,b.vtp,=1+1\nc,c.vtp,\n")


def register(*flags, output="out"):
    return main(["register", "a.vtp", "b.vtp", "-o", output, *QUICK, *flags])


def assert_same_fit(stored, computed):
    np.testing.assert_array_equal(stored.deformed.points, computed.deformed.points)
    for name, values in computed.deformed.arrays.items():
        np.testing.assert_array_equal(stored.deformed.arrays[name], values)
    for part in ("points", "signal"):
        np.testing.assert_array_equal(*(getattr(fit.geodesic(0.3), part) for fit in (stored, computed)))
    assert stored.quality == computed.quality


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
def test_a_stored_registration_is_the_one_from_python(model, capsys):
    assert register("--model", model) == 0
    stored = fshape.load("out")
    assert_same_fit(stored, fshape.register(fshape.read("a.vtp"), fshape.read("b.vtp"), stored.settings))
    assert [len(item["sha256"]) for item in stored.inputs] == [64, 64]
    assert "Mean distance" in capsys.readouterr().out


def test_a_stored_atlas_is_the_one_from_python(tmp_path):
    assert main(["atlas", "cohort.csv", "-o", "out", *QUICK]) == 0
    stored = fshape.load("out")
    computed = fshape.estimate_atlas([fshape.read(f"{name}.vtp") for name in "abc"], stored.settings)
    assert stored.covariates == {"007": {"age": "61"}, "b": {"age": "=1+1"}, "c": {"age": ""}}
    assert ",=1+1" not in (tmp_path / "out/subjects.csv").read_text()
    np.testing.assert_array_equal(stored.template.signal, computed.template.signal)
    for one, other in zip(stored.subjects.values(), computed.subjects.values(), strict=True):
        assert_same_fit(one, other)


def test_a_result_serves_as_a_settings_file(tmp_path):
    assert register("--data-weight", "50", "--deformation-width", "1,0.5") == 0
    assert register("--settings", "out/result.json", output="again") == 0
    first, second = (json.loads((tmp_path / name / "result.json").read_text()) for name in ("out", "again"))
    assert first == second
    assert (first["format"], first["settings"]["deformation_width"]) == (1, [1, 0.5])


def test_distance_prints_the_number_alone(capsys):
    assert main(["distance", "a.vtp", "b.vtp", "--geometry-width", "0.5", "--signal-width", "2"]) == 0
    expected = fshape.distance(fshape.read("a.vtp"), fshape.read("b.vtp"), geometry_width=0.5, signal_width=2)
    assert float(capsys.readouterr().out) == expected > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.vtk a.vtp", ["missing.vtk"]),
        ("a.vtp empty.vtk", ["empty.vtk", "empty"]),
        ("surface.vtk cut.vtk", ["cut.vtk"]),
        ("a.vtp b.vtp --signal depth", ["a.vtp", "depth", "signal"]),
        ("a.vtp several.vtp", ["several.vtp", "one", "two", "--signal"]),
        ("a.vtp surface.vtk", ["surface.vtk", "curve"]),
        ("a.vtp b.vtp --geometry-width -1", ["geometry_width"]),
        ("a.vtp b.vtp --deformation-width 1e-7", ["deformation_width", "units"]),
        ("a.vtp b.vtp --settings typo.json", ["typo.json", "data_weight"]),
    ],
)
@pytest.mark.parametrize("command", ["register", "atlas"])
def test_bad_input_exits_2_and_leaves_nothing(tmp_path, capsys, command, arguments, words):
    assert main([command, *arguments.split(), "-o", "out"]) == 2
    message = capsys.readouterr().err
    assert message.count("error:") == 1 and all(word in message for word in words)
    assert not (tmp_path / "out").exists()


def test_overwriting_replaces_only_what_a_run_wrote(tmp_path):
    assert main(["atlas", "cohort.csv", "-o", "out", *QUICK]) == 0
    (tmp_path / "out/subjects/notes.txt").write_text("mine")
    assert register() == 2
    assert register("--overwrite") == 0
    assert [path.name for path in (tmp_path / "out/subjects").iterdir()] == ["notes.txt"]
    assert not (tmp_path / "out/template.vtp").exists()


def test_a_users_file_of_the_same_name_is_never_replaced(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/deformed.vtp").write_text("mine")
    assert register("--overwrite") == 2
    assert "did not write it" in capsys.readouterr().err
    assert (tmp_path / "out/deformed.vtp").read_text() == "mine"


def test_an_earlier_result_stays_whole_if_a_file_of_it_is_in_use(monkeypatch, capsys):
    def open_unless_locked(path, mode="r", *arguments, opener=Path.open, **keywords):
        if path.name == "report.html" and mode == "r+b":
            raise PermissionError(13, "used by another process")
        return opener(path, mode, *arguments, **keywords)

    assert register() == 0
    monkeypatch.setattr(Path, "open", open_unless_locked)
    assert register("--overwrite", "--data-weight", "5") == 2
    assert "report.html cannot be replaced" in capsys.readouterr().err
    assert fshape.load("out").settings.data_weight != 5


def test_two_runs_cannot_share_a_folder(capsys):
    with output_folder("out", overwrite=False):
        assert register("--overwrite") == 2
    assert "Another run" in capsys.readouterr().err


def test_a_full_disk_is_named_for_a_report_too(monkeypatch, capsys):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    assert register() == 0
    monkeypatch.setattr("fshape.report.page.write_html", no_space)
    assert main(["report", "out"]) == 2
    assert "error: out: No space left" in capsys.readouterr().err


def test_a_full_disk_leaves_no_result_and_can_be_resumed(monkeypatch, capsys):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("fshape.fit.solve.checkpoint.INTERVAL", 0)
        patch.setattr("fshape.results.runs.write_deformations", no_space)
        assert register() == 2
    assert "No space left" in capsys.readouterr().err
    with pytest.raises(fshape.InputError, match="no finished result"):
        fshape.load("out")
    assert register("--resume", "--data-weight", "5") == 2
    assert register("--resume") == register(output="unbroken") == 0
    assert_same_fit(fshape.load("out"), fshape.load("unbroken"))


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_process_resumes_to_the_unbroken_result(tmp_path, name, status):
    command = ["atlas", "cohort.csv", *QUICK, "-o"]
    script = (
        "import signal, sys, time; from fshape.cli.main import main; from fshape.fit.solve import checkpoint\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); checkpoint.INTERVAL = 0\n"
        "sys.exit(main(sys.argv[1:], lambda progress: progress.preview and time.sleep(1)))"
    )
    environment = os.environ | {"PYTHONPATH": os.path.dirname(fshape.__path__[0])}
    with subprocess.Popen([sys.executable, "-c", script, *command, "out"], env=environment) as process:
        while process.poll() is None and not (tmp_path / "out/.fshape/checkpoint.npz").exists():
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
    assert process.returncode == status
    assert main([*command, "out"]) == 2
    assert main([*command, "out", "--resume"]) == main([*command, "out", "--resume"]) == main([*command, "whole"]) == 0
    assert_same_fit(fshape.load("out").subjects["b"], fshape.load("whole").subjects["b"])

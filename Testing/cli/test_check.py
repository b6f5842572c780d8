import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from fshape import Fshape
from fshape.cli.main import main
from fshape.io.check import check_files
from fshape.synthetic import synthetic_eyes
from Testing.io.samples import POINTS, SIGNAL, TRIANGLES

MIRROR = (-1, 1, 1)
EYES = {name: eye.shape for name, eye in synthetic_eyes(5, 400, seed=11).items()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def save(shapes):
    for name, shape in shapes.items():
        shape.save(f"{name}.vtp")
    return [f"{name}.vtp" for name in shapes]


def changed(shape, scale=1, gain=1, cells=slice(None), side=None):
    return Fshape(shape.points * scale, shape.cells[cells], shape.signal * gain, signal_name="thickness", side=side)


def test_it_describes_a_file_and_lists_its_arrays(capsys):
    points, cells = np.vstack([POINTS, [9, 9, 9]]), np.vstack([TRIANGLES[1:], TRIANGLES[1]])
    files = save({"a": Fshape(points, cells, np.append(SIGNAL, np.nan), arrays={"region": np.arange(7)})})
    assert main(["check", *files]) == 0
    text = capsys.readouterr().out
    for fact in (
        "7 vertices, 8 triangles, size 2.5 x 4 x 4.125, pieces 1, boundaries 1",
        "unused points 1, duplicate cells 1",
        "array 'signal': -12 to 15.12, 14.3% not observed",
        "array 'region': 0 to 6",
    ):
        assert fact in text
    assert main(["check", *files, "--signal", "depth"]) == 2


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, None),
        ({"scale": 1000}, "units of length"),
        ({"gain": 1000}, "the signal is"),
        ({"cells": abs(EYES["eye003"].points[EYES["eye003"].cells, 0].mean(axis=1) + 2) > 0.3}, "pieces: 2, against 1"),
        ({"scale": MIRROR}, "other side"),
        ({"scale": MIRROR, "side": "left"}, None),
        ({"side": "left"}, "other side"),
    ],
)
def test_it_says_who_differs_from_the_cohort(change, expected):
    report = check_files(save(EYES | {"eye003": changed(EYES["eye003"], **change)}))
    assert not report.faults
    assert [(note.split(":")[0], expected in note) for note in report.warnings] == [("eye003.vtp", True)] * bool(
        expected
    )


def test_a_mirrored_solid_is_found_in_any_pose_and_unmerged_points_are_no_other_topology():
    corners = np.array([(0, 0, 0), (4, 0, 0), (4, 2.5, 0), (4, 2.5, 2)])  # a path that twists one way
    cells = ConvexHull(corners).simplices
    turns = Rotation.random(4, random_state=0).as_matrix()
    shapes = {f"s{i}": Fshape(corners @ turn * (MIRROR if i == 2 else 1), cells) for i, turn in enumerate(turns)}
    shapes["loose"] = Fshape(corners[cells.ravel()], np.arange(12).reshape(4, 3))
    (warning,) = check_files(save(shapes)).warnings
    assert warning.startswith("s2.vtp: likely the other side")


def test_it_names_all_that_cannot_be_used_and_still_describes_the_rest(folder, capsys):
    eye = EYES["eye001"]
    bad = {"line": Fshape(POINTS, TRIANGLES[:, :2]), "dot": changed(eye, scale=0), "blank": changed(eye, gain=np.nan)}
    files = save(EYES | bad)
    (folder / "eye002.vtp").write_bytes((folder / "eye002.vtp").read_bytes()[:900])
    assert main(["check", *files]) == 2
    out, err = capsys.readouterr()
    assert "eye005.vtp" in out and err.count("error:") == 1
    for fault in (
        "eye002.vtp: it is cut off",
        "line.vtp: it is a curve",
        "dot.vtp: the surface has no area",
        "blank.vtp",
    ):
        assert fault in err


def test_it_names_what_it_passes_over_in_a_folder(folder):
    save({"a": EYES["eye001"]})
    for name in ("b.wrl", ".hidden"):
        (folder / name).write_text("text")
    (folder / "visit 2").mkdir()
    assert check_files(".").warnings == ["Passed over in ., as no mesh files: b.wrl, visit 2."]


def test_names_in_another_script_stay_apart_in_a_pipe(monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["check", *save({"张三": EYES["eye001"], "李四": EYES["eye002"]})]) == 0
    assert rb"\u5f20\u4e09" in pipe.buffer.getvalue() and rb"\u674e\u56db" in pipe.buffer.getvalue()


@pytest.mark.parametrize("row", ["Zoë,a.vtp", "z,Zoë.vtp"])
def test_letters_that_the_locale_lacks_are_refused_before_the_work(folder, row):
    save({"a": EYES["eye001"], "Zoë": EYES["eye002"]})
    (folder / "t.csv").write_text(f"id,file\nb,a.vtp\n{row}\n", encoding="utf-8")
    locale = {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    words = [sys.executable, "-m", "fshape", "atlas", "t.csv", "-o", "out"]
    done = subprocess.run(words, env=os.environ | locale, capture_output=True, text=True)
    assert done.returncode == 2 and "PYTHONUTF8=1" in done.stderr and "Traceback" not in done.stderr

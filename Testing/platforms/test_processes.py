"""What differs between systems: processes, locks, open files and names. `make windows` runs these under Wine."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fshape
from fshape.cli.main import main
from fshape_slicer.worker.mailbox import is_held
from fshape_slicer.worker.process import Python, Worker
from Testing.folders import all_results
from Testing.shapes import loop
from Testing.study.conftest import TEXT, write_cohort
from Testing.waiting import until

# Runs a study, and stands still once its fit has been saved.
UNTIL_SAVED = """
import time, pathlib, fshape.fit.solve.checkpoint
from fshape.cli.main import main

def wait(progress):
    if pathlib.Path("results/atlas/.fshape/checkpoint.npz").exists():
        pathlib.Path("../saved").touch()
        time.sleep(600)

fshape.fit.solve.checkpoint.INTERVAL = 0
main(["run"], wait)
"""
PAIR = ["register", "a.vtp", "b.vtp", "--stages", "1", "--threads", "1", "-o", "pair"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "Zoë's 標本 [1]").mkdir()
    monkeypatch.chdir(folder)
    loop(30).save("a.vtp")
    loop(30, (1.2, 1)).save("b.vtp")
    return folder


def study_in(folder):
    folder.mkdir()
    write_cohort(folder)
    (folder / "study.toml").write_text(TEXT + '[figures.groups]\nof = "groups"\nmap = "effect"\n')
    return folder


def test_a_study_that_is_killed_goes_on_and_ends_as_an_unbroken_one(folder, capsys):
    killed, unbroken = study_in(folder / "killed"), study_in(folder / "unbroken")
    with subprocess.Popen([sys.executable, "-c", UNTIL_SAVED], cwd=killed) as process:
        try:
            until(lambda: Path("saved").exists() or process.poll() is not None)
            assert main(["run", str(killed)]) == 2 and "Another run is writing" in capsys.readouterr().err
        finally:
            process.kill()
    until(lambda: not is_held(killed / "results/.fshape/lock"))
    assert (killed / "results/atlas/.fshape/checkpoint.npz").exists()
    assert main(["run", str(killed)]) == main(["run", str(unbroken)]) == 0
    found = all_results(killed)
    assert found == all_results(unbroken) and "results/figures/groups.png" in found
    assert max(len(str(path.relative_to(killed))) for path in killed.rglob("*")) < 60


def test_a_study_whose_table_is_open_in_another_program_is_brought_up_to_date(folder):
    study = study_in(folder / "study")
    assert main(["run", str(study)]) == 0
    write_cohort(study, s3=99)
    with (study / "results/atlas/subjects.csv").open("rb"), (study / "results/atlas/report.html").open("rb"):
        assert main(["run", str(study)]) == 0
    assert ",99" in (study / "results/atlas/subjects.csv").read_text(encoding="utf-8")
    assert not fshape.Study(study).stale()


def test_a_result_is_replaced_while_its_files_are_open(folder):
    assert main([*PAIR, "--iterations", "1"]) == 0
    before = fshape.load("pair")
    with Path("pair/deformed.vtp").open("rb"), Path("pair/result.json").open("rb"):
        assert main([*PAIR, "--iterations", "3", "--overwrite"]) == 0
    after = fshape.load("pair")
    assert after.settings.iterations == 3 and (after.deformed.points != before.deformed.points).any()


def test_slicers_worker_reports_ends_and_can_be_cancelled(folder):
    steps = [("command", [*PAIR, "--iterations", "3"]), *[("command", [*PAIR, "-o", "endless", "--overwrite"])] * 999]
    worker = Worker(Python(sys.executable, os.environ), steps, folder)
    try:
        until(lambda: worker.poll() or (Path("endless/result.json").exists() and 0 < worker.fraction < 1))
        assert not worker.poll() and "Registered" in worker.output
        assert is_held(worker.mailbox.worker_lock)
    finally:
        worker.close()
    assert worker.poll() and not worker.mailbox.folder.exists() and not is_held(Path("endless/.fshape/lock"))
    assert fshape.load("pair").settings.iterations == 3


def test_slicers_worker_names_a_file_in_any_script(folder):
    worker = Worker(Python(sys.executable, os.environ), [("command", ["check", str(folder / "眼.vtp")])], folder)
    try:
        until(worker.poll)
        with pytest.raises(fshape.InputError, match=r"Zoë's 標本 \[1\].眼\.vtp: the file does not exist"):
            worker.raise_on_failure()
    finally:
        worker.close()

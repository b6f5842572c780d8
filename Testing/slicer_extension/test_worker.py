"""How a worker ends, whatever happens to it or to Slicer, and which Python it runs on."""

import os
import platform
import shutil
import signal
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import slicer

import fshape_slicer
from fshape_slicer import application, dependencies, fits
from fshape_slicer.worker.mailbox import Mailbox
from Testing.slicer_extension.helpers import ENDLESS, QUICK, contents, is_alive, points, until

pytestmark = pytest.mark.usefixtures("scene")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def eyes():
    return fshape_slicer.load_sample_eyes(2, vertices=400)


@pytest.fixture
def launcher(tmp_path):
    """As PythonSlicer does, this runs the real Python as its child."""
    path = tmp_path / "launcher"
    path.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    path.chmod(0o755)
    fshape_slicer.use_python(path)


def running(eyes):
    job = fits.start_register(*eyes, ENDLESS)
    until(lambda: job.poll() or job.preview)
    assert not job.has_ended, job.outcome()
    return job


@pytest.mark.usefixtures("launcher")
@pytest.mark.parametrize("is_stuck", [False, True])
def test_cancel_ends_the_real_process_behind_a_launcher(eyes, is_stuck):
    before, job = contents(), running(eyes)
    first = points(job.preview)
    until(lambda: job.poll() or not np.array_equal(points(job.preview), first))
    assert 0 < job.worker.fraction < 1
    if is_stuck:
        os.kill(job.worker.pid, signal.SIGSTOP)
    job.cancel()
    until(lambda: not is_alive(job.worker.pid), seconds=1)
    with pytest.raises(fshape_slicer.Cancelled):
        job.outcome()
    assert contents() == before
    assert not job.worker.mailbox.folder.exists()


@pytest.mark.parametrize(("blow", "message"), [("SIGKILL", "ended from outside"), ("SIGSEGV", "Segmentation fault")])
def test_a_killed_worker_gives_its_message_and_leaves_the_scene(eyes, blow, message):
    before, job = contents(), running(eyes)
    os.kill(job.worker.pid, getattr(signal, blow))
    with pytest.raises(fshape_slicer.WorkerError, match=message):
        job.wait()
    assert contents() == before


def test_a_failure_while_loading_leaves_the_scene(eyes, monkeypatch):
    before = contents()
    monkeypatch.setattr("fshape_slicer.scene.results.add_transform", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fshape_slicer.register(*eyes, QUICK)
    assert contents() == before


def test_closing_the_scene_ends_the_worker(eyes):
    job = running(eyes)
    slicer.mrmlScene.Clear(0)
    assert job.poll() and not is_alive(job.worker.pid)
    assert not slicer.util.getNodesByClass("vtkMRMLModelNode")


def test_a_worker_whose_slicer_has_gone_ends_itself(tmp_path):
    script = f"""
import os, fshape_slicer, fshape_slicer.fits
from Testing.slicer_extension.standin import headless
from Testing.slicer_extension.helpers import ENDLESS, until
headless.start({str(tmp_path)!r})
job = fshape_slicer.fits.start_register(*fshape_slicer.load_sample_eyes(2, 400), ENDLESS)
until(lambda: job.poll() or job.preview)
print(job.has_ended, job.worker.pid, flush=True)
os.kill(os.getpid(), 9)
"""
    has_ended, pid = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).stdout.split()
    assert has_ended == b"False"
    until(lambda: not is_alive(int(pid)), seconds=20)


def test_a_python_that_cannot_serve_is_named(eyes, tmp_path):
    fshape_slicer.use_python(tmp_path / "absent")
    with pytest.raises(fshape_slicer.WorkerError, match="absent could not be started"):
        fshape_slicer.register(*eyes)
    bare = tmp_path / "bare"
    bare.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
    bare.chmod(0o755)
    fshape_slicer.use_python(bare)
    with pytest.raises(fshape_slicer.WorkerError, match="No module named 'numpy'"):
        fshape_slicer.register(*eyes)


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Makes a local wheel with this code the only requirement. Real pip installs it."""
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setattr(dependencies, "MODULES", ("not_installed",))
    for name in ("REQUIREMENTS", "EXTRAS"):
        monkeypatch.setattr(dependencies, name, tmp_path / f"{name}.txt")

    def offer(name, code="", listed_in="REQUIREMENTS"):
        with zipfile.ZipFile(tmp_path / f"{name}-0.0-py3-none-any.whl", "w") as wheel:
            facts = f"{name}-0.0.dist-info"
            wheel.writestr(f"{name}/__init__.py", code)
            wheel.writestr(f"{facts}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.0\n")
            wheel.writestr(f"{facts}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
            wheel.writestr(f"{facts}/RECORD", "")
        getattr(dependencies, listed_in).write_text(f"{name}==0.0")

    return offer


def test_packages_go_to_the_worker_alone_and_without_numba_it_says_so(eyes, tmp_path, offer):
    offer("numba", "raise ImportError('the local wheel')")
    dependencies.REQUIREMENTS.write_text("numba==1")
    with pytest.raises(fshape_slicer.WorkerError, match="No matching distribution"):
        fshape_slicer.install_dependencies()
    assert dependencies.are_missing()

    dependencies.REQUIREMENTS.write_text("numba==0.0")
    fshape_slicer.install_dependencies()
    assert not dependencies.are_missing()
    assert not [folder for folder in sys.path if str(tmp_path) in folder]
    with pytest.warns(match="slower.*Press .Install the worker"):
        assert fshape_slicer.register(*eyes, replace(QUICK, stages=1, iterations=1)).result.settings.backend == "numpy"
    assert dependencies.condition() == "damaged"


@pytest.mark.parametrize("code", ["raise ImportError('wrong architecture')", "def cut_off(", "import os; os.abort()"])
def test_a_package_that_ends_the_worker_is_named_as_damage_and_no_longer_used(eyes, offer, code):
    offer("numpy", code)
    fshape_slicer.install_dependencies()
    with pytest.raises(fshape_slicer.WorkerError, match=r"^The worker's packages are damaged"):
        fshape_slicer.register(*eyes)
    assert dependencies.are_missing() and not dependencies.worker_python().packages


def test_outdated_and_incomplete_packages_are_noticed_and_mended_with_their_extras(offer, monkeypatch):
    offer("first")
    offer("extra", listed_in="EXTRAS")
    (application.former_support_folder() / "packages/eyepy").mkdir(parents=True)
    assert dependencies.condition() == "outdated"
    fshape_slicer.install_dependencies()
    assert dependencies.has_extras() and not application.former_support_folder().exists()

    with monkeypatch.context() as moved:
        moved.setattr(platform, "machine", lambda: "another processor")
        assert dependencies.are_missing() and not dependencies.worker_python().packages
    (folder,) = map(Path, dependencies.worker_python().packages)
    shutil.rmtree(folder / "first")
    assert dependencies.condition() == "damaged" and not dependencies.has_extras()
    offer("second")
    assert dependencies.condition() == "outdated" and dependencies.are_missing()
    fshape_slicer.install_dependencies()
    assert dependencies.has_extras() and (folder / "second").exists() and (folder / "extra").exists()
    assert [path.name for path in folder.parent.iterdir()] == ["packages"]


def test_an_extra_that_was_never_installed_is_no_damage(offer):
    offer("first")
    offer("eyepy", listed_in="EXTRAS")
    fshape_slicer.install_dependencies()
    log = "error: a.vol: reading it needs the package eyepy. Install it: pip install eyepy"
    assert not dependencies.worker_python().diagnose(log) and dependencies.condition() == "installed"


def test_the_panel_says_that_the_packages_are_damaged_and_offers_to_mend_them(desktop, offer):
    offer("first")
    offer("extra", listed_in="EXTRAS")
    fshape_slicer.install_dependencies()
    shutil.rmtree(Path(*dependencies.worker_python().packages, "first"))
    box = desktop.open("FshapeAtlas").computer
    assert "damaged" in box.ui.condition.text
    box.install.buttons["Install the worker's packages"].click()
    desktop.wait(lambda: not box.install.job)
    assert box.ui.condition.text == "The worker's packages are installed."


def test_half_an_event_waits_for_its_other_half(tmp_path):
    mailbox = Mailbox(tmp_path)
    mailbox.post(message="one\ntwo")
    with (tmp_path / "events.jsonl").open("ab", buffering=0) as file:
        file.write(b'{"fraction"')
        assert mailbox.collect() == [{"message": "one\ntwo"}]
        file.write(b": 0.5}\n")
    assert mailbox.collect() == [{"fraction": 0.5}]


def test_opening_a_panel_compiles_all_that_a_study_needs(desktop, tmp_path, monkeypatch):
    from fshape_slicer.panel import precompiler

    monkeypatch.setattr(precompiler, "_tried", set())
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "compiled"))
    panel = desktop.open("FshapeAtlas")
    assert not panel.is_busy and any(application.temporary_folder().glob("fshape-*"))
    desktop.wait(lambda: not any(application.temporary_folder().glob("fshape-*")))
    compiled = set((tmp_path / "compiled").rglob("*.nbc"))
    fshape_slicer.register(*fshape_slicer.load_sample_eyes(2))
    assert len(compiled) > 20 and set((tmp_path / "compiled").rglob("*.nbc")) == compiled

import ctypes.util
import io
import json
import os
import shutil
import subprocess
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import pytest

slicer = pytest.importorskip("slicer", reason="slicer-core is not installed")


@pytest.fixture(scope="session")
def _application(tmp_path_factory):
    from Testing.slicer_extension.standin import headless

    headless.start(tmp_path_factory.mktemp("slicer"))


@pytest.fixture
def scene(_application, tmp_path, monkeypatch):
    """An empty real scene, with no Qt. Its temporary folder has a name that needs care."""
    from fshape_slicer import application

    folder = tmp_path / "Zoë's 眼 files"
    folder.mkdir()
    monkeypatch.setattr(slicer.app, "temporaryPath", str(folder))
    monkeypatch.setattr(application, "_preferences", {})
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR", ""))  # or each worker compiles anew
    yield slicer.mrmlScene
    slicer.mrmlScene.Clear(0)


@pytest.fixture
def desktop(scene, tmp_path, monkeypatch):
    pytest.importorskip(
        "PySide6.QtUiTools", reason="Qt needs libegl1, libgl1, libxkbcommon0 and libdbus-1-3", exc_type=ImportError
    )
    from Testing.slicer_extension.standin.desktop import Desktop

    desktop = Desktop(tmp_path, monkeypatch)
    from fshape_slicer.panel import clerk, precompiler

    monkeypatch.setattr(clerk, "PAUSE", 0)
    monkeypatch.setattr(precompiler, "_tried", {""})
    yield desktop
    desktop.close()
    desktop.layouts.close()


@pytest.fixture
def at_once(monkeypatch):
    """Each worker's steps run in this process, as it is started. For tests of what the panel asks and shows."""
    from fshape_slicer.worker import mailbox, process, tasks

    def run(argv, stdout, stderr, **_):
        own = mailbox.Mailbox(Path(argv[-1]))
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
            status = tasks.run_steps(json.loads(own.order.read_bytes())["steps"], own)
        stdout.write(output.getvalue().encode())
        stderr.write(errors.getvalue().encode())
        return SimpleNamespace(returncode=status, poll=lambda: status, kill=lambda: None)

    monkeypatch.setattr(process, "subprocess", SimpleNamespace(**vars(subprocess) | {"Popen": run}))


@pytest.fixture(scope="session")
def _eyes(tmp_path_factory):
    import fshape
    from fshape.formats.tables.rows import write_table
    from fshape.synthetic import synthetic_eyes

    folder, rows = tmp_path_factory.mktemp("eyes"), []
    for k, (name, eye) in enumerate(synthetic_eyes(12, 300, thinning=0.7).items()):
        eye.shape.arrays, eye.shape.partial = {}, True
        eye.shape.save(folder / f"{name}.vtp")
        rows.append([name, f"{name}.vtp", "glaucoma" if eye.is_thinned else "normal", 50 + 7 * k % 30])
    write_table(folder / "cohort.csv", ["id", "file", "group", "age"], rows)
    (folder / "study.toml").write_text(
        'cohort = "cohort.csv"  # mine\ntemporal = "x-"\nsuperior = "y+"\n\n'
        "[atlas]\nstages = 1\niterations = 5\nthreads = 1\ntemplate_vertices = 300\n\n"
        '[analyses.loss]\ncommand = "stats"\ntest = "group"\npermutations = 200\ntfce = false\n'
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fshape.FshapeWarning)
        fshape.Study(folder).run(until="analyses")
    return folder


@pytest.fixture
def eyes_study(_eyes, tmp_path):
    """A study of twelve synthetic eyes that was made in a terminal, with one analysis."""
    import fshape

    return fshape.Study(shutil.copytree(_eyes, tmp_path / "眼 study"))


@pytest.fixture
def panel(desktop, at_once, eyes_study):
    """Fshape Atlas, on which that study was dropped."""
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, eyes_study.path)
    return panel


@pytest.fixture(scope="session")
def _study(tmp_path_factory):
    import fshape
    from fshape.synthetic import synthetic_eyes

    eyes, folder = synthetic_eyes(12, 300, thinning=0.7), tmp_path_factory.mktemp("study") / "atlas"
    rows = {
        name: {"group": "glaucoma" if eye.is_thinned else "normal", "age": str(50 + 7 * k % 30), "code": f"{k:03}"}
        for k, (name, eye) in enumerate(eyes.items())
    }
    for eye in eyes.values():
        eye.shape.arrays = {"half": (eye.shape.points[:, 1] > 0).astype("int32")}
    settings = fshape.Settings(stages=1, iterations=5, threads=1, template_vertices=300)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fshape.FshapeWarning)  # five iterations leave a loose fit
        fshape.estimate_atlas({name: eye.shape for name, eye in eyes.items()}, settings, covariates=rows).save(folder)
    return folder


@pytest.fixture
def study(_study, tmp_path):
    """The folder of an atlas of twelve synthetic eyes, with the covariates group, age and code."""
    return shutil.copytree(_study, tmp_path / "an atlas")


@pytest.fixture
def view(scene):
    if not ctypes.util.find_library("EGL_mesa"):
        pytest.skip("Rendering needs libegl1, libegl-mesa0 and libgl1-mesa-dri")
    from Testing.slicer_extension.standin.headless import View

    view = View(400, 300)
    yield view
    view.close()

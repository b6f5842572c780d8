import ctypes.util
import os
import shutil
import warnings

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
    yield desktop
    desktop.close()
    desktop.layouts.close()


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

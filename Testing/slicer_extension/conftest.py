import ctypes.util
import os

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


@pytest.fixture
def view(scene):
    if not ctypes.util.find_library("EGL_mesa"):
        pytest.skip("Rendering needs libegl1, libegl-mesa0 and libgl1-mesa-dri")
    from Testing.slicer_extension.standin.headless import View

    view = View(400, 300)
    yield view
    view.close()

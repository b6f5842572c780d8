"""Which Python the worker runs on, and the packages that it gets in a folder of its own."""

import hashlib
import os
import shutil
import sys
import uuid
from importlib.util import find_spec
from pathlib import Path

from fshape.cli.frontend import rename
from fshape_slicer import application
from fshape_slicer.job import Job, waiting
from fshape_slicer.worker.process import Python, Worker

REQUIREMENTS = Path(__file__).parent / "worker" / "requirements.txt"
EXTRAS = REQUIREMENTS.with_name("extras.txt")
MODULES = ("numba", "threadpoolctl", "nibabel", "nrrd", "openpyxl", "sklearn", "tomlkit", "matplotlib")


def use_python(executable: str | Path | None) -> None:
    """Runs the worker on another Python from now on, such as one with KeOps and a GPU. None returns to Slicer's.

    That `executable` needs Fshape's dependencies, but not Fshape itself: the extension's copy is used.
    """
    application.set_preference("Python", str(executable or ""))


def worker_python() -> Python:
    if other := application.preference("Python"):
        return Python(other, application.outside_environment())
    environment = {"NUMBA_CACHE_DIR": str(application.support_folder() / "compiled"), **os.environ}
    return Python(sys.executable, environment, (str(_packages()),) if _seal().exists() else ())


def are_missing() -> bool:
    if application.preference("Python") or _seal().exists():
        return False
    return not all(find_spec(name) for name in MODULES)


def edition() -> str:
    """Changes when other packages are needed: with Slicer's Python, or with Fshape's requirements."""
    return f"{sys.implementation.cache_tag}-{hashlib.sha256(REQUIREMENTS.read_bytes()).hexdigest()[:12]}"


def has_extras() -> bool:
    return _seal().exists() and _seal().read_text(encoding="utf-8") == EXTRAS.name


def start_install_dependencies(extras: bool = False) -> Job[None]:
    """Installs the worker's packages from wheels into a folder of their own. Slicer's packages stay as they are.

    extras: also those for Heidelberg's OCT files and for a Dask cluster.
    """
    fresh = _packages().with_name("installing")  # what is installed serves on if this fails
    shutil.rmtree(fresh, ignore_errors=True)
    options = ["--only-binary=:all:", "--no-input", "--disable-pip-version-check", "--no-warn-conflicts"]
    lists = [f"--requirement={path}" for path in (REQUIREMENTS, EXTRAS)[: 1 + extras]]

    def put_in_place(worker: Worker) -> None:
        if _packages().exists():
            rename(_packages(), old := _packages().with_name(f"old-{uuid.uuid4().hex}"))
            shutil.rmtree(old, ignore_errors=True)
        rename(fresh, _packages())
        application.set_preference("AskedToInstall", "")
        _seal().write_text(EXTRAS.name if extras else "", encoding="utf-8")

    steps = [("pip", ["install", *options, f"--target={fresh}", *lists])]
    return Job(Python(sys.executable, os.environ), steps, put_in_place)


install_dependencies = waiting(start_install_dependencies)


def _packages() -> Path:
    return application.support_folder() / "packages"


def _seal() -> Path:
    """Exists once these requirements are wholly installed for this Python."""
    return _packages() / f"installed-{edition()}"

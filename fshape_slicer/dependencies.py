"""Which Python the worker runs on, and the packages that it gets in a folder of its own."""

import hashlib
import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from fshape_slicer import application
from fshape_slicer.job import Job, waiting
from fshape_slicer.worker.process import Python

REQUIREMENTS = Path(__file__).parent / "worker" / "requirements.txt"
MODULES = ("numba", "threadpoolctl", "nibabel", "openpyxl", "sklearn")


def use_python(executable: str | Path | None) -> None:
    """Runs the worker on another Python from now on, such as one with KeOps and a GPU. None returns to Slicer's.

    That Python needs Fshape's dependencies, but not Fshape itself: the extension's copy is used.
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


def start_install_dependencies() -> Job[None]:
    """Installs the worker's packages from wheels into a folder of their own. Slicer's packages stay as they are."""
    _seal().unlink(missing_ok=True)
    shutil.rmtree(_packages(), ignore_errors=True)
    options = ["--only-binary=:all:", "--upgrade", "--no-input", "--disable-pip-version-check", "--no-warn-conflicts"]
    step = ("pip", ["install", *options, "--target", _packages(), "--requirement", REQUIREMENTS])
    return Job(Python(sys.executable, os.environ), [step], lambda worker: _seal().touch())


install_dependencies = waiting(start_install_dependencies)


def _packages() -> Path:
    return application.support_folder() / "packages"


def _seal() -> Path:
    """Exists once these requirements are wholly installed for this Python."""
    digest = hashlib.sha256(REQUIREMENTS.read_bytes()).hexdigest()[:12]
    return _packages() / f"installed-{sys.implementation.cache_tag}-{digest}"

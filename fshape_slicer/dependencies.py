"""Which Python the worker runs on, and the packages that it gets in a folder of its own."""

import hashlib
import json
import os
import re
import shutil
import sys
import uuid
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Literal, NamedTuple

from fshape.cli.frontend import rename
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.job import Job, waiting
from fshape_slicer.worker.process import Python, Worker, WorkerError

REQUIREMENTS = Path(__file__).parent / "worker" / "requirements.txt"
EXTRAS = REQUIREMENTS.with_name("extras.txt")
MODULES = ("numba", "threadpoolctl", "nibabel", "nrrd", "openpyxl", "sklearn", "tomlkit", "matplotlib")


class _Record(NamedTuple):
    """Of a finished installation."""

    edition: str = ""
    extras: str = ""  # the digest of their list, if they were installed
    contents: tuple[str, ...] = ()
    has_failed: bool = False


def use_python(executable: str | Path | None) -> None:
    """Runs the worker on another Python from now on, such as one with KeOps and a GPU. None returns to Slicer's.

    That `executable` needs Fshape's dependencies, but not Fshape itself: the extension's copy is used.
    """
    application.set_preference("Python", str(executable or ""))


def worker_python() -> Python:
    if other := application.preference("Python"):
        return Python(other, application.outside_environment())
    environment = {"NUMBA_CACHE_DIR": str(application.support_folder() / "compiled"), **os.environ}
    if condition() == "installed":
        return Python(sys.executable, environment, (str(_packages()),), _diagnosis)
    return Python(sys.executable, environment)


def condition() -> Literal["absent", "outdated", "damaged", "installed"]:
    """Of the worker's own packages. They are used only in the last."""
    if not (record := _record()).edition:
        return "outdated" if application.former_support_folder().joinpath("packages").exists() else "absent"
    if record.edition != edition():
        return "outdated"
    return "damaged" if record.has_failed or not {*record.contents} <= {*os.listdir(_packages())} else "installed"


def are_missing() -> bool:
    if application.preference("Python") or condition() == "installed":
        return False
    return not all(find_spec(name) for name in MODULES)


def edition() -> str:
    """Changes when other packages are needed: with Slicer's Python or processor, or with Fshape's requirements."""
    return f"{application.python_tag()}-{_digest(REQUIREMENTS)}"


def has_extras() -> bool:
    return condition() == "installed" and _record().extras == _digest(EXTRAS)


def start_install_dependencies(extras: bool = False) -> Job[None]:
    """Installs the worker's packages from wheels into a folder of their own. Slicer's packages stay as they are.

    extras: also those for Heidelberg's OCT files, DICOM SEG and a Dask cluster. Once installed, they are kept.
    """
    former = application.former_support_folder()
    extras = extras or bool(_record().extras) or (former / "packages" / "eyepy").exists()
    fresh = _packages().with_name("installing")  # what is installed serves on if this fails
    shutil.rmtree(fresh, ignore_errors=True)
    options = ["--only-binary=:all:", "--no-input", "--disable-pip-version-check", "--no-warn-conflicts"]
    lists = [f"--requirement={path}" for path in (REQUIREMENTS, EXTRAS)[: 1 + extras]]

    def put_in_place(worker: Worker) -> None:
        _write(_Record(edition(), _digest(EXTRAS) if extras else "", tuple(os.listdir(fresh))), fresh)
        try:
            if _packages().exists():
                rename(_packages(), _packages().with_name(f"old-{uuid.uuid4().hex}"))
            rename(fresh, _packages())
        except PermissionError as error:
            message = _("{folder} is in use. Close any other Slicer, and install the packages again.")
            raise WorkerError(message.format(folder=_packages())) from error
        application.set_preference("AskedToInstall", "")
        for unused in (former, *application.support_folder().glob("old-*")):
            shutil.rmtree(unused, ignore_errors=True)

    steps = [("pip", ["install", *options, f"--target={fresh}", *lists])]
    return Job(Python(sys.executable, os.environ), steps, put_in_place)


install_dependencies = waiting(start_install_dependencies)


def _diagnosis(log: str) -> str:
    """If a worker could not load one of its packages, they count as damaged from then on."""
    lists = (REQUIREMENTS, EXTRAS)[: 1 + bool(_record().extras)]
    installed = {name for path in lists for name in re.findall(r"(?m)^[\w-]+", path.read_text(encoding="utf-8"))}
    folder = re.escape(application.support_folder().name)  # after a crash, Python escapes the rest of the path
    on_import = rf'File ".*{folder}.packages.*", line \d+,?( in <module>)?$|^(Import|ModuleNotFound)Error'
    if not (installed & {*re.findall(r"pip install ([\w-]+)", log)} or re.search(on_import, log, re.MULTILINE)):
        return ""
    with suppress(OSError):
        _write(_record()._replace(has_failed=True), _packages())
    return str(_("The worker's packages are damaged. Start the job again, and let Fshape install them anew."))


def _packages() -> Path:
    return application.support_folder() / "packages"


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


def _record() -> _Record:
    try:
        return _Record(**json.loads((_packages() / "installed.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return _Record()


def _write(record: _Record, folder: Path) -> None:
    (folder / "installed.json").write_text(json.dumps(record._asdict()), encoding="utf-8")

"""Registration and atlases of functional shapes: surfaces and curves that carry a signal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fshape._util.version import VERSION

if TYPE_CHECKING:
    from fshape import report, stats
    from fshape.errors import BackendError, FshapeError, FshapeWarning, InputError
    from fshape.fit.api import estimate_atlas, register
    from fshape.fit.distance import distance
    from fshape.formats.landmarks import read_landmarks
    from fshape.io.cohort import Cohort, read_cohort
    from fshape.io.meshes import read
    from fshape.labels.extraction import extract
    from fshape.oct.layers import surface_from_labels, surface_from_layers
    from fshape.oct.scans import ScanOptions, read_scan
    from fshape.progress import Progress
    from fshape.results.carry import carry
    from fshape.results.figure import figure
    from fshape.results.load import load
    from fshape.results.runs import Atlas, Match
    from fshape.results.subject import SubjectFit
    from fshape.settings import Settings
    from fshape.shape import Fshape, combine
    from fshape.study.api import Study

__version__ = VERSION

# Each name loads on first use, so that the command line answers at once.
_MODULES = {
    "errors": ("BackendError", "FshapeError", "FshapeWarning", "InputError"),
    "fit.api": ("estimate_atlas", "register"),
    "fit.distance": ("distance",),
    "progress": ("Progress",),
    "results.runs": ("Atlas", "Match"),
    "results.subject": ("SubjectFit",),
    "io.cohort": ("Cohort", "read_cohort"),
    "io.meshes": ("read",),
    "formats.landmarks": ("read_landmarks",),
    "labels.extraction": ("extract",),
    "results.carry": ("carry",),
    "oct.scans": ("ScanOptions", "read_scan"),
    "oct.layers": ("surface_from_labels", "surface_from_layers"),
    "results.figure": ("figure",),
    "results.load": ("load",),
    "settings": ("Settings",),
    "shape": ("Fshape", "combine"),
    "study.api": ("Study",),
}
_PACKAGES = ("report", "stats")
__all__ = [*(name for names in _MODULES.values() for name in names), *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"fshape.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"fshape.{module}"), name)
    raise AttributeError(f"module 'fshape' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

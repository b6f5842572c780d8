"""Registration and atlases of functional shapes: surfaces and curves that carry a signal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fshape import report, stats
    from fshape.errors import BackendError, FshapeError, FshapeWarning, InputError
    from fshape.fit.atlas import estimate_atlas
    from fshape.fit.distance import distance
    from fshape.fit.register import register
    from fshape.fit.results import Atlas, Match, SubjectFit
    from fshape.io.cohort import Cohort, read_cohort
    from fshape.io.meshes import read
    from fshape.io.results import load
    from fshape.io.scans import ScanOptions, read_scan
    from fshape.prepare.layers import surface_from_labels, surface_from_layers
    from fshape.progress import Progress
    from fshape.settings import Settings
    from fshape.shape import Fshape

__version__ = "0.1.0"

# Each name loads on first use, so that the command line answers at once.
_MODULES = {
    "errors": ("BackendError", "FshapeError", "FshapeWarning", "InputError"),
    "fit.atlas": ("estimate_atlas",),
    "fit.distance": ("distance",),
    "progress": ("Progress",),
    "fit.register": ("register",),
    "fit.results": ("Atlas", "Match", "SubjectFit"),
    "io.cohort": ("Cohort", "read_cohort"),
    "io.meshes": ("read",),
    "io.scans": ("ScanOptions", "read_scan"),
    "prepare.layers": ("surface_from_labels", "surface_from_layers"),
    "io.results": ("load",),
    "settings": ("Settings",),
    "shape": ("Fshape",),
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

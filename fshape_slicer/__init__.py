"""Fshape in 3D Slicer's scene. These functions need no panel and no Qt; the work runs in a worker process."""

from importlib import import_module
from typing import Any

# Each name loads on first use, so that Slicer starts no slower and a worker can import this package without MRML.
_MODULES = {
    "analyses": (
        "annotate",
        "classify",
        "figure",
        "linear_model",
        "measures",
        "principal_modes",
        "project",
        "regional_means",
        "report",
    ),
    "fits": ("carry", "check", "estimate_atlas", "load", "register", "resume", "run_study"),
    "scans": ("import_labels", "import_scans"),
    "segmentations": ("extract",),
    "scene.findings": ("SceneAnalysis",),
    "dependencies": ("install_dependencies", "use_python"),
    "job": ("Cancelled",),
    "scene.results": ("SceneAtlas", "SceneMatch"),
    "scene.cohorts": ("load_sample_eyes", "load_sample_knees", "load_sample_specimens"),
    "worker.process": ("WorkerError",),
}
__all__ = [name for names in _MODULES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"fshape_slicer.{module}"), name)
    raise AttributeError(f"module 'fshape_slicer' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__

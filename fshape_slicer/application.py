"""What the desktop application offers, with a plain substitute wherever only slicer-core is there."""

import os
import sys
from pathlib import Path

import slicer

try:
    from slicer.i18n import tr, translate
except ImportError:

    def tr(text: str) -> str:
        return text

    def translate(context: str, text: str) -> str:
        return text


_preferences: dict[str, str] = {}


def preference(name: str) -> str:
    """A choice that belongs to this computer rather than to a scene. Empty if unset."""
    if hasattr(slicer.app, "userSettings"):
        return str(slicer.app.userSettings().value(f"Fshape/{name}") or "")
    return _preferences.get(name, "")


def set_preference(name: str, value: str) -> None:
    if hasattr(slicer.app, "userSettings"):
        slicer.app.userSettings().setValue(f"Fshape/{name}", value)
    else:
        _preferences[name] = value


def temporary_folder() -> Path:
    return Path(slicer.app.temporaryPath)


def results_folder() -> Path:
    """Where each run gets a folder of its own."""
    documents = getattr(slicer.app, "defaultScenePath", "") or temporary_folder()
    return Path(preference("ResultsFolder") or Path(documents, "Fshape")).expanduser().absolute()


def support_folder() -> Path:
    """For the worker's packages and compiled code: beside the user's settings, which outlast an upgrade.

    Slicer prunes its own cache, and the settings of one revision lie within the installation, which may be read-only.
    """
    name = f"Fshape-worker-{sys.implementation.cache_tag}"
    if hasattr(slicer.app, "userSettings"):
        settings = Path(slicer.app.slicerUserSettingsFilePath).parent
        if os.access(settings, os.W_OK):  # a portable installation holds these too
            return settings / name
    return temporary_folder() / name


def outside_environment() -> dict[str, str]:
    """The environment before Slicer pointed it at its own Python and libraries."""
    return dict(slicer.util.startupEnvironment() if hasattr(slicer.app, "startupEnvironment") else os.environ)


def process_events() -> None:
    if hasattr(slicer.app, "processEvents"):
        slicer.app.processEvents()

"""What the desktop application offers, with a plain substitute wherever only slicer-core is there."""

import os
import platform
import sys
import sysconfig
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


def python_tag() -> str:
    """What compiled packages must suit: this Python, and the processor that it runs as."""
    # Windows names the real processor even to a program that it emulates; macOS does not.
    processor = sysconfig.get_platform() if sys.platform == "win32" else platform.machine()
    return f"{sys.implementation.cache_tag}-{processor}"


def support_folder() -> Path:
    """For the worker's packages and compiled code. On Windows, the settings lie in the profile that roams."""
    name = f"Fshape-worker-{python_tag()}"
    if sys.platform == "win32" and os.path.isdir(local := os.environ.get("LOCALAPPDATA", "")):
        return Path(local, name)
    return _beside_settings(name)


def former_support_folder() -> Path:
    """Where releases that ignored the processor kept theirs."""
    return _beside_settings(f"Fshape-worker-{sys.implementation.cache_tag}")


def _beside_settings(name: str) -> Path:
    """They outlast an upgrade. Slicer prunes its cache, and its installation may be read-only."""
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

"""The choices that belong to this computer rather than to a scene: where results go, and what the worker runs on."""

from collections.abc import Callable

from fshape import InputError
from fshape_slicer import application, dependencies
from fshape_slicer.application import tr as _
from fshape_slicer.panel.form import Widget, load_part, on_change, quiet
from fshape_slicer.panel.job_box import Action, JobBox, Start


class ComputerBox:
    def __init__(
        self, container: Widget, add_box: Callable[[Widget, Action], JobBox], changed: Callable[[], None]
    ) -> None:
        self.ui, self._changed = load_part("Computer", container), changed
        self._shown: dict[str, str] = {}
        on_change(self.ui.resultsFolder, lambda: self._set("ResultsFolder", self.ui.resultsFolder.currentPath))
        on_change(self.ui.python, lambda: self._set("Python", self.ui.python.currentPath))
        install = Action(_("Install the worker's packages"), _plan_installation, needs_packages=False)
        self.install = add_box(self.ui.installBox, install)
        self.install.add(
            Action(_("Add Heidelberg, DICOM and Dask"), _plan_extras, needs_packages=False, is_optional=True)
        )

    def update(self) -> None:
        """The other panel or the console may have changed them. A field that is being typed in is left alone."""
        self.ui.condition.text = _condition()
        for name, field in (("ResultsFolder", self.ui.resultsFolder), ("Python", self.ui.python)):
            if self._shown.get(name) != (value := application.preference(name)):
                self._shown[name] = value
                with quiet(field):
                    field.currentPath = str(application.results_folder()) if name == "ResultsFolder" else value

    def _set(self, name: str, value: str) -> None:
        self._shown[name] = value
        application.set_preference(name, value)
        self._changed()


def _condition() -> str:
    if application.preference("Python"):
        return ""
    sentences = {
        "absent": _("The worker's packages are not installed.") if dependencies.are_missing() else "",
        "outdated": _("The worker's packages are out of date. Install them again."),
        "damaged": _("The worker's packages are damaged. Install them again."),
        "installed": _("The worker's packages are installed."),
    }
    return str(sentences[dependencies.condition()])


def _plan_installation() -> Start:
    """Also where they seem whole, since not all damage is noticed."""
    if application.preference("Python"):
        raise InputError(_("The other Python brings its own packages."))
    return dependencies.start_install_dependencies


def _plan_extras() -> Start:
    if application.preference("Python") or dependencies.has_extras():
        raise InputError(_("They are installed."))
    return lambda: dependencies.start_install_dependencies(extras=True)

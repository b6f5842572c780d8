"""What leaves Slicer: a figure of the present view, the tables, and the pages that open in a browser."""

import shutil
from itertools import count
from pathlib import Path
from typing import Any

import qt
import slicer

from fshape import InputError
from fshape_slicer import analyses
from fshape_slicer.application import tr as _
from fshape_slicer.job import Job
from fshape_slicer.panel.job_box import Start
from fshape_slicer.scene import camera, colours, motion, nodes
from fshape_slicer.scene.display import Display, label_of

REPORT, REVIEW, VIEWER = analyses.REPORT, "review.html", "viewer.html"


def plan_figure(display: Display | None, has_caption: bool = True) -> Start:
    """Of the map that is shown, with its colour range, from the side that is nearest to the camera's."""
    if not (display and (shown := display.shown)):
        raise InputError(_("Show a result first."))
    if motion.browser_of(shown):
        raise InputError(_("What plays cannot be a figure. Show a map."))

    def start() -> Job[Path] | None:
        kinds = "PNG (*.png);;TIFF (*.tif);;PDF (*.pdf);;SVG (*.svg)"
        if not (
            file := qt.QFileDialog.getSaveFileName(slicer.util.mainWindow(), _("Save figure"), "figure.png", kinds)
        ):
            return None
        scan = label_of(display.subject) if display.place and display.cohort else ""
        (folder, subject), array = nodes.noted(shown, "figure", ["", scan]), colours.coloured_by(shown)
        flags: dict[str, Any] = {"subject": subject, "overwrite": True, "caption": None if has_caption else ""}
        if array and colours.has_range(shown, array) and (display.chosen_range or not colours.is_p(shown, array)):
            flags["range"] = shown.GetDisplayNode().GetScalarRange()
        if camera.first() and display.lies_as_the_template:
            flags["views"] = [camera.nearest_axis(camera.directions(camera.first())[2])[0]]
        return analyses.start_figure(display.path / folder, file, array, **flags)

    return start


def save_tables(display: Display, has_pages: bool) -> str:
    """Copies those of the atlas and of each analysis into a new folder, and the pages. Returns what to say of it."""
    if not (parent := qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), _("Choose where to save them"))):
        return ""
    names = (Path(parent, f"Fshape tables {number}" if number > 1 else "Fshape tables") for number in count(1))
    folder, source = next(path for path in names if not path.exists()), display.path
    files = [*source.glob("*.csv"), *(file for file in source.glob("*/*.csv") if file.parent.name[0] != ".")]
    pages = [source / page for page in (REPORT, REVIEW, VIEWER) if (source / page).exists()] * has_pages
    folder.mkdir()
    for file in files + pages:
        shutil.copyfile(file, folder / " - ".join(file.relative_to(source).parts))
    said = _("{count} tables were saved in {folder}").format(count=len(files), folder=folder)
    return str(said + (_(", with the report.") if pages else _(". 'Open report' first, to have it saved with them.")))


def open_outside(path: Path) -> None:
    if not (path.exists() and qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))):
        raise InputError(_("{path} could not be opened.").format(path=path))

"""What the five steps have in common."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from fshape_slicer.application import tr as _
from fshape_slicer.panel.job_box import Action
from fshape_slicer.panel.widgets import Widget
from fshape_slicer.scene.display import Display
from fshape_slicer.study import OpenStudy

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

SCANS, MATCH, REVIEW, ANALYSE, EXPORT = range(5)


class Step:
    """`update` brings its widgets up to date, and leaves the views alone. `enter` shows what belongs to it there."""

    def __init__(self, panel: "AtlasPanel", title: str) -> None:
        self.panel, self.title, self.page = panel, title, panel.page.section()
        self.viewer_slot: Widget = None

    @property
    def study(self) -> OpenStudy:
        """For what is offered only while there is one. So is `display`."""
        assert self.panel.study
        return self.panel.study

    @property
    def display(self) -> Display:
        assert self.panel.result
        return self.panel.result

    def status(self) -> str:
        """A word or two, below the title."""
        raise NotImplementedError

    def update(self) -> None:
        raise NotImplementedError

    def enter(self) -> None:
        raise NotImplementedError

    def leave(self) -> None:
        self.stop_placing()

    def stop_placing(self) -> None:
        """Ends the placing of points, if this step began any."""

    def at_once(self, text: str, action: Callable[[], None], when: Callable[[], object] = lambda: True) -> Action:
        """A button that needs no worker."""
        return Action(text, lambda: partial(self.panel.attempt, action), needs_packages=False, when=when)


def done() -> str:
    return "✓ " + str(_("done"))


def out_of_date() -> str:
    return "! " + str(_("out of date"))


def to_do() -> str:
    return str(_("to do"))

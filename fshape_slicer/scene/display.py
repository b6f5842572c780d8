"""Shows one thing of a result at a time. All its state is in one node, so a saved scene reopens with it."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import slicer
import vtk

import fshape
from fshape import Atlas, InputError, Match
from fshape.cli.frontend import STRUCTURE
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, motion, nodes, review
from fshape_slicer.scene.legend import Range
from fshape_slicer.scene.meshes import Mesh, add_model, point_arrays, scalar_names
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.sheets import remove_chart
from fshape_slicer.worker.motion import sample_geodesic

REGISTRATION, ATLAS = "registration", "atlas"
KIND = "Fshape.kind"
OWN_SHAPE, ON_TEMPLATE, GEODESIC, REVIEW = PLACES = ("own", "template", "geodesic", "review")
BESIDE = "beside"  # the place of a scan that the panel shows beside the template


class Display:
    """A result's views (models, of which one is shown), its subjects, and its sheets (tables and charts)."""

    def __init__(self, node: Node) -> None:
        self.node = node

    @classmethod
    def create(cls, kind: str, name: str, path: Path, run: Match | Atlas) -> "Display":
        node = slicer.vtkMRMLScriptedModuleNode()
        node.SetName(name)
        node.SetAttribute(KIND, kind)
        nodes.note(node, "path", str(path))
        nodes.note(node, "settings", asdict(run.settings))
        nodes.note(node, "signal", [run.signal_name, run.signal_unit])
        nodes.note(node, "parts", (run.template if isinstance(run, Atlas) else run.source).structures)
        return cls(slicer.mrmlScene.AddNode(node))

    @classmethod
    def all(cls) -> "list[Display]":
        found = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")
        return [cls(node) for node in found if node.GetAttribute(KIND)]

    @classmethod
    def remove_emptied(cls) -> None:
        """A result's own node is in no folder, so it outlasts the deletion of its models."""
        for display in cls.all():
            if not (display.views or display.subjects):
                nodes.remove(display.node)
                colours.remove_unused_maps()

    @classmethod
    def of(cls, result: Any) -> "Display":
        """From a result in the scene, or from one of its models."""
        display = getattr(result, "display", result)
        for found in cls.all():
            if found.node is getattr(display, "node", None) or any(
                result is model for model in (*found.views, *found.subjects)
            ):
                return found
        raise InputError(_("That is no result in this scene. Give what estimate_atlas or load returned."))

    @classmethod
    def of_atlas(cls, atlas: Any) -> "Display":
        display = cls.of(atlas)
        if not display.cohort:
            raise InputError(_("Statistics need an atlas, and this is a registration."))
        return display

    def named(self, part: str) -> str:
        return f"{self.node.GetName()} {part}"

    @property
    def path(self) -> Path:
        """The result folder, which a scene from another computer may lack."""
        path = Path(nodes.noted(self.node, "path"))
        if not path.is_dir():
            message = _("The result folder {path} is no longer there. Load the result from where it is now.")
            raise InputError(message.format(path=path))
        return path

    @property
    def settings(self) -> dict[str, Any]:
        return dict(nodes.noted(self.node, "settings"))

    @property
    def signal(self) -> list[str]:
        """Its name and unit. A scene of the first release has neither."""
        return list(nodes.noted(self.node, "signal", []))

    @property
    def cohort(self) -> dict[str, Any]:
        """What there is to analyse. Empty for a registration."""
        return dict(nodes.noted(self.node, "cohort", {}))

    @property
    def kind(self) -> str:
        return str(self.node.GetAttribute(KIND))

    @property
    def parts(self) -> list[str]:
        """The names of its structures, if it has several."""
        return list(nodes.noted(self.node, "parts", []))

    @property
    def part(self) -> str:
        """The one that is drawn, or empty for all."""
        return str(nodes.noted(self.node, "part", ""))

    @property
    def findings(self) -> list[dict[str, Any]]:
        """What each analysis says. Its `number` is that of its views and sheets."""
        return list(nodes.noted(self.node, "findings", []))

    @property
    def lies_as_the_template(self) -> bool:
        """A scan on its own shape may lie any way round, and so may a registration's target."""
        return self.kind == ATLAS and self.place in ("", ON_TEMPLATE, BESIDE)

    @property
    def is_visible(self) -> bool:
        return bool(self.shown and colours.is_visible(self.shown))

    @property
    def sides(self) -> dict[str, str]:
        """The anatomical names of the shown model's directions."""
        if not (self.shown and self.lies_as_the_template):
            return {}
        return dict(nodes.noted(nodes.keeper(self.shown), "sides") or nodes.noted(self.node, "sides", {}))

    @property
    def views(self) -> list[Node]:
        return nodes.references(self.node, "view")

    @property
    def sheets(self) -> list[Node]:
        return nodes.references(self.node, "sheet")

    @property
    def subjects(self) -> list[Node]:
        return nodes.references(self.node, "subject")

    @property
    def shown(self) -> Node:
        return self.node.GetNodeReference("shown")

    @property
    def place(self) -> str:
        """How the subject is shown. Empty while a view is."""
        return str(nodes.noted(self.node, "place", ""))

    @property
    def subject(self) -> Node:
        """The one that was shown last."""
        return self.node.GetNodeReference("chosen") or next(iter(self.subjects), None)

    @property
    def template(self) -> Node:
        return self.node.GetNodeReference("template")

    @property
    def fitted(self) -> Node:
        """The fit that is shown: a subject, or a registration's deformed source. None for a template or an analysis."""
        if self.kind == REGISTRATION:
            return next(iter(self.views), None)
        return self.subject if self.place else None

    @property
    def target(self) -> Node:
        """The net that `show_target` drew."""
        return self.node.GetNodeReference("target")

    @property
    def can_show_target(self) -> bool:
        return bool(self.fitted and self.shown) and self.place not in (ON_TEMPLATE, BESIDE)

    @property
    def shows_target(self) -> bool:
        return bool(nodes.noted(self.node, "showsTarget"))

    def show_target(self, is_shown: bool = True) -> None:
        """Draws what each fit was laid on, the target or the subject as it was given, as a net over that fit."""
        nodes.note(self.node, "showsTarget", False)  # so it stays, if the file cannot be read
        if self.target:
            nodes.remove(self.target)
        if is_shown and self.can_show_target:
            subject = label_of(self.fitted) if self.place else "target"
            model = review.add_target(self.path, subject, self.named(_("target")), nodes.folder_of(self.fitted))
            self.node.SetNodeReferenceID("target", model.GetID())
        nodes.note(self.node, "showsTarget", is_shown)

    def add_model(self, mesh: Mesh, part: str, folder: int) -> Node:
        """A hidden model, whose legend knows the signal."""
        model = add_model(mesh, self.named(part), folder)
        colours.name_signal(model, self.signal)
        return self.own(model)

    def set_points(self, model: Node, points: Node) -> None:
        """That list is shown and hidden with the model, in place of any earlier one."""
        is_shown = model is self.shown and colours.is_visible(model)
        _set_visible(model, False)
        model.SetNodeReferenceID("points", points.GetID())
        _set_visible(model, is_shown)

    def add_view(self, model: Node, label: str, finding: int = 0) -> None:
        self._add("view", self.own(model, finding), label)

    def add_sheet(self, node: Node, label: str, finding: int = 0) -> None:
        self._add("sheet", self.own(node, finding), label)

    def own(self, node: Node, finding: int = 0) -> Node:
        """Marks a node as a result, which is no input to offer, and as that analysis's."""
        nodes.note(nodes.keeper(node), "finding", finding)
        if node not in nodes.references(self.node, "owned"):
            self.node.AddNodeReferenceID("owned", node.GetID())
        return node

    def nodes_of(self, finding: int) -> list[Node]:
        return [node for node in nodes.references(self.node, "owned") if finding_of(node) == finding]

    def remove_finding(self, number: int) -> None:
        own = self.nodes_of(number)
        folders = {nodes.folder_of(node) for node in own} - {nodes.folder_of(self.template)}
        _remove_all(own)
        for folder in folders - {nodes.hierarchy().GetSceneItemID()}:
            if not nodes.items_in(folder):
                nodes.hierarchy().RemoveItem(folder)
        nodes.note(self.node, "findings", [item for item in self.findings if item["number"] != number])

    def remove(self) -> None:
        """From the scene, with its folders. What the user has moved into those stays."""
        tree, top = nodes.hierarchy(), nodes.folder_of(self.template)
        roles = ("owned", "view", "sheet", "subject", "target", "plot")
        _remove_all([node for role in roles for node in nodes.references(self.node, role)])
        for item in [*reversed(nodes.items_in(top)), top] if top != tree.GetSceneItemID() else ():
            if not (tree.GetItemDataNode(item) or nodes.items_in(item)):
                tree.RemoveItem(item)
        nodes.remove(self.node)
        colours.remove_unused_maps()

    def set_subjects(self, models: Mapping[str, Node]) -> None:
        """The first view is their template."""
        self.node.SetNodeReferenceID("template", self.views[0].GetID())
        for name, model in models.items():
            self._add("subject", model, name)

    def show(self, model: Node, place: str = "") -> None:
        """Hides whatever any result showed before."""
        for display in Display.all():
            display.hide()
        self.node.SetNodeReferenceID("shown", model.GetID())
        nodes.note(self.node, "place", place)
        _set_visible(model, True)
        if colours.part_of(model) != self._part_index:
            self.colour_by(colours.coloured_by(model))
        if self.shows_target:
            self.show_target()

    def show_subject(self, subject: Node, place: str = OWN_SHAPE) -> None:
        """On its "own" shape, on the "template", or as the "geodesic" from one to the other.

        For "review" it is on its own shape, coloured by what is doubtful in its fit.
        """
        if place not in PLACES:
            raise InputError(f"The place cannot be {place!r}. Use one of: {', '.join(PLACES)}.")
        if place in (ON_TEMPLATE, GEODESIC) and not self.template:
            raise InputError(_("The template was deleted from the scene. Load the result again."))
        array = self.node.GetParameter("subjectArray") or colours.coloured_by(subject)
        self.node.SetParameter("subjectArray", array)  # a review colours the same models
        make = {ON_TEMPLATE: self._on_template, GEODESIC: self._geodesic}.get(place)
        model = make(subject) if make else subject
        self.node.SetNodeReferenceID("chosen", subject.GetID())
        self.show(model, place)
        if place != GEODESIC:
            self.colour_by(review.array_of(subject) if place == REVIEW else array)

    def arrays(self) -> list[str]:
        return [name for name in scalar_names(self.shown.GetPolyData()) if name != STRUCTURE] if self.shown else []

    def show_part(self, name: str) -> None:
        """One structure alone, since a bone hides the cartilage of the next. Empty shows all."""
        nodes.note(self.node, "part", name)
        self.colour_by(colours.coloured_by(self.shown))

    @property
    def chosen_range(self) -> Range | None:
        """What the user set for the shown map. Subjects share theirs."""
        found = nodes.noted(self._range_keeper, "ranges", {}).get(colours.coloured_by(self.shown))
        return (found[0], found[1]) if found else None

    def set_range(self, limits: Range | None) -> None:
        """None returns to one that holds nearly all values."""
        name = colours.coloured_by(self.shown)
        nodes.note(self._range_keeper, "ranges", nodes.noted(self._range_keeper, "ranges", {}) | {name: limits})
        self.colour_by(name)

    def colour_by(self, name: str) -> None:
        """Subjects share one range, and so do the frames of a sequence."""
        if self.place in (OWN_SHAPE, ON_TEMPLATE):
            self.node.SetParameter("subjectArray", name)
        elif self.place == BESIDE:
            self.node.SetParameter("besideArray", name)
        chosen = nodes.noted(self._range_keeper, "ranges", {}).get(name)
        limits = (chosen[0], chosen[1]) if chosen else None
        for model in filter(None, (self.shown, self.shown.GetNodeReference("beside"))):
            has_parts = STRUCTURE in point_arrays(model.GetPolyData())
            nodes.note(nodes.keeper(model), "part", self._part_index if has_parts else None)
            if motion.browser_of(model) and name in self.arrays():
                motion.colour_frames(model, name, limits)
            else:
                colours.colour(
                    model, name, limits or (colours.common_range(self.subjects, name) if self.place else None)
                )

    def hide(self) -> None:
        if self.target:
            colours.set_visible(self.target, False)
        if self.shown:
            _set_visible(self.shown, False)
            if browser := motion.browser_of(self.shown):
                browser.SetPlaybackActive(False)

    @property
    def _part_index(self) -> int | None:
        return self.parts.index(self.part) if self.part in self.parts else None

    @property
    def _range_keeper(self) -> Node:
        return self.node if self.place else nodes.keeper(self.shown)

    def _add(self, role: str, node: Node, label: str) -> None:
        nodes.note(nodes.keeper(node), "label", label)
        self.node.AddNodeReferenceID(role, node.GetID())

    def _on_template(self, subject: Node) -> Node:
        mesh = vtk.vtkPolyData()
        mesh.DeepCopy(subject.GetPolyData())
        mesh.GetPoints().DeepCopy(self.template.GetPolyData().GetPoints())
        model = self.node.GetNodeReference("onTemplate")
        if model:
            model.SetAndObservePolyData(mesh)
        else:
            model = self.add_model(mesh, _("subject on template"), nodes.folder_of(self.template))
            self.node.SetNodeReferenceID("onTemplate", model.GetID())
        return model

    def _geodesic(self, subject: Node) -> Node:
        """Only one subject's is kept: a sequence is as large as all the subjects of a small cohort."""
        atlas = fshape.load(self.path)
        assert isinstance(atlas, Atlas)
        frames = motion.geodesic_frames(*sample_geodesic(atlas.subjects[label_of(subject)]), atlas.template.cells)
        if earlier := self.node.GetNodeReference("geodesic"):
            motion.remove_sequence(earlier)
        model = motion.add_sequence(frames, self.named(_("geodesic")), nodes.folder_of(self.template), self.signal)
        self.node.SetNodeReferenceID("geodesic", model.GetID())
        return self.own(model)


def _set_visible(model: Node, is_visible: bool) -> None:
    colours.set_visible(model, is_visible)
    if points := model.GetNodeReference("points"):
        points.SetDisplayVisibility(is_visible)
    if beside := model.GetNodeReference("beside"):
        colours.set_visible(beside, is_visible)


def _remove_all(found: list[Node]) -> None:
    for node in found:
        if node.GetScene() and node.IsA("vtkMRMLModelNode"):
            motion.remove_sequence(node)
        elif node.GetScene():
            (remove_chart if node.IsA("vtkMRMLPlotChartNode") else nodes.remove)(node)


def finding_of(node: Node) -> int:
    """The number of the analysis that it belongs to; 0 for the fit's own."""
    return int(nodes.noted(nodes.keeper(node), "finding", 0))


def result_nodes() -> list[Node]:
    """All that fits and analyses have added, but the templates, which can serve as inputs."""
    roles = ("owned", "view", "subject", "target", "plot", "onTemplate", "geodesic")
    found = [node for display in Display.all() for role in roles for node in nodes.references(display.node, role)]
    templates = [display.template for display in Display.all()]
    return [node for node in dict.fromkeys(found) if node not in templates]


def label_of(node: Node) -> str:
    return str(nodes.noted(nodes.keeper(node), "label", node.GetName()))

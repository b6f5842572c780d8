"""The section that makes subjects of segmentations, in the scene or in files."""

from collections.abc import Callable
from typing import Any

import slicer

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel.form import Form, Widget, load_part, show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.scene import nodes
from fshape_slicer.scene.cohorts import load_sample_knees
from fshape_slicer.scene.inputs import SEGMENTATION, segment_names
from fshape_slicer.scene.labels import LABEL_MAP, label_names
from fshape_slicer.scene.names import dealt_by_name
from fshape_slicer.scene.nodes import Node
from fshape_slicer.segmentations import start_extract

NODES, FOLDER, FILES, TABLE = ORIGINS = ("segmentedNodes", "segmentedFolder", "segmentedFiles", "segmentedTable")
COVERING, OWN, IMAGE, NOTHING = "covering", "own", "image", "nothing"


class ExtractBox:
    def __init__(self, container: Widget, form: Form, changed: Callable[[], None]) -> None:
        self.ui, self._form, self._files = load_part("Extract", container), form, Lookout("segmentation", changed)
        for selector in (self.ui.segmentedNodes, self.ui.segmentedFolder, self.ui.images):
            selector.setMRMLScene(slicer.mrmlScene)
        self.ui.segmentedFolder.setLevelFilter(["Folder", "Patient", "Study"])
        form.add(
            self.ui, "segmentedOrigin", *ORIGINS, "surfaces", "joined", "extracted", "coverings", "images", "depth"
        )
        self.ui.kneesButton.connect("clicked()", self._load_samples)

    def nodes(self) -> list[Node]:
        origin, folder = self._form["segmentedOrigin"], self._form[FOLDER]
        if origin == FOLDER and folder:
            return nodes.nodes_in(folder, SEGMENTATION, LABEL_MAP)
        return list(self._form[NODES]) if origin == NODES else []

    def update(self) -> None:
        form = self._form
        texts = _("Segmentations that I check"), _("A folder in the scene"), _("A folder of files"), _("A table")
        form.offer("segmentedOrigin", dict(zip(ORIGINS, texts, strict=True)))
        origin = form["segmentedOrigin"]
        self._files.look(form[origin] if origin in (FILES, TABLE) else "", is_folder=origin == FILES)
        names = [name for node in self.nodes() for name in _choices(node)] or self._files.found.get("segments", [])
        for name in ("surfaces", "coverings"):
            form.offer(name, list(dict.fromkeys(names)))
        signals = {COVERING: _("Thickness of what lies on it"), OWN: _("Its own thickness")}
        signals |= {} if origin in (FILES, TABLE) else {IMAGE: _("Intensity of an image")}
        form.offer("extracted", signals | {NOTHING: _("As the table says") if origin == TABLE else _("Nothing")})
        show_rows(self.ui, **{name: name == origin for name in ORIGINS})
        signal = form["extracted"]
        show_rows(self.ui, coverings=signal == COVERING, images=signal == IMAGE, depth=signal == IMAGE)

    def plan(self) -> Start:
        form, origin, signal = self._form, self._form["segmentedOrigin"], self._form["extracted"]
        request = _("Choose the segmentations.")
        if not (given := self._files.path(request) if origin in (FILES, TABLE) else self.nodes()):
            raise InputError(request)
        # If the first file cannot be read, there is nothing to tick, and the run says why.
        can_tick = origin in (NODES, FOLDER) or bool(self._files.found)
        joined = [text.strip() for text in form["joined"].split(";") if text.strip()]
        if not all("=" in text for text in joined):
            raise InputError(_("Give each joined structure a name and its labels, as in femur=1,7; tibia=3,8."))
        used = {label.strip() for text in joined for label in text.partition("=")[2].split(",")}
        if (
            not (segments := joined + [name for name in form["surfaces"] if name not in used])
            and origin != TABLE
            and can_tick
        ):
            raise InputError(_("Tick the segment to make a surface of."))
        more: dict[str, Any] = {"thickness": signal == OWN}
        if signal == COVERING:
            if not form["coverings"] and can_tick:
                raise InputError(_("Tick what lies on it, or measure something else."))
            more["thickness_of"] = form["coverings"]
        elif signal == IMAGE:
            if len(depth := form.numbers("depth")) not in (0, 2):
                raise InputError(_("Give two heights as the depth, such as -2 0."))
            more |= {"sample": self._images(), "depth": depth}
        return lambda: start_extract(given, segments, **more)

    def close(self) -> None:
        self._files.look("")

    def _images(self) -> list[Node]:
        given, checked = self.nodes(), self._form["images"]
        images = [node.GetNodeReference("referenceImageGeometryRef") for node in given]
        if not all(image in checked and images.count(image) == 1 for image in images):
            images = dealt_by_name(checked, [node.GetName() for node in given])
        if lacking := [node.GetName() for node, image in zip(given, images, strict=True) if not image]:
            raise InputError(_("Check the image of {names}.").format(names=", ".join(lacking)))
        return images

    def _load_samples(self) -> None:
        form = self._form
        form["segmentedOrigin"], form[FOLDER] = FOLDER, nodes.folder_of(load_sample_knees()[0])
        form["surfaces"], form["extracted"], form["coverings"] = ["femur"], COVERING, ["femoral cartilage"]


def _choices(node: Node) -> list[str]:
    return list(label_names(node) if node.IsA(LABEL_MAP) else segment_names(node).values())

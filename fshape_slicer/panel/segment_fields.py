"""Which segments become surfaces, and what is measured on them: for a study's [extract], or for nodes in the scene."""

from collections.abc import Sequence
from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.form import Form
from fshape_slicer.panel.study_form import Binding, StudyForm
from fshape_slicer.panel.widgets import Page
from fshape_slicer.scene.names import dealt_by_name
from fshape_slicer.scene.nodes import Node
from fshape_slicer.study import OpenStudy

COVERING, OWN, IMAGE, NOTHING = "covering", "own", "image", "nothing"
VOLUME = "vtkMRMLScalarVolumeNode"


class SegmentFields:
    def __init__(self, page: Page, form: Form) -> None:
        self._form = form
        help_text = _("Tick the segment to make a surface of, or several to match them together.")
        form.add(page, "surfaces", _("Surface of"), widgets.ticks(), help_text)
        help_text = _(
            "Makes one named structure of several segments, such as a bone and the lesions in it. A scan may lack some "
            "of them. Part structures with semicolons."
        )
        form.add(
            page, "joined", _("Joined labels"), widgets.line(_("optional, as in: femur=1,7; tibia=3,8")), help_text
        )
        form.add(page, "extracted", _("Measure"), widgets.combo(), _("What is measured at each point of the surface."))
        help_text = _(
            "Tick the segments to measure, such as cartilage. Each counts for the surface that it touches most."
        )
        form.add(page, "coverings", _("Lying on it"), widgets.ticks(), help_text)
        help_text = _("The image is averaged between two heights, negative inside. -2 0 is the outer 2 mm of a bone.")
        form.add(page, "depth", _("Depth in mm"), widgets.line(_("0 0: on the surface")), help_text)
        if isinstance(form, StudyForm):
            self._bind(form)

    def update(self, segments: Sequence[str], has_images: bool, must_sample: bool = False) -> None:
        form, measures = self._form, {IMAGE: _("Intensity of an image")}
        if not must_sample:
            thickness = {COVERING: _("Thickness of what lies on it"), OWN: _("Its own thickness")}
            measures = thickness | (measures if has_images else {}) | {NOTHING: _("Nothing: shape alone")}
        form.offer("surfaces", segments)
        form.offer("extracted", measures)
        used = {*form["surfaces"], *self._joined_labels(form["joined"])}
        form.offer("coverings", [name for name in segments if name not in used])
        form.show(coverings=form["extracted"] == COVERING, depth=form["extracted"] == IMAGE)

    def keywords(self) -> dict[str, Any]:
        """As `extract` takes them."""
        form, measure = self._form, self._form["extracted"]
        if not (segments := self._segments(form["surfaces"], form["joined"])):
            raise InputError(_("Tick the segment to make a surface of."))
        if measure == COVERING and not form["coverings"]:
            raise InputError(_("Tick what lies on it, or measure something else."))
        more = {COVERING: {"thickness_of": form["coverings"]}, OWN: {"thickness": True}}.get(measure, {})
        return {"segment": segments} | more | ({"depth": self._depth(form["depth"])} if measure == IMAGE else {})

    def _segments(self, ticked: Sequence[str], text: str) -> list[str]:
        joined = [part.strip() for part in text.split(";") if part.strip()]
        if not all(all(part.partition("=")) for part in joined):
            raise InputError(_("Give each joined structure a name and its labels, as in femur=1,7; tibia=3,8."))
        return joined + [name for name in ticked if name not in self._joined_labels(text)]

    def _joined_labels(self, text: str) -> set[str]:
        return {label.strip() for part in text.split(";") for label in part.partition("=")[2].split(",")}

    def _depth(self, text: str) -> list[float]:
        if len(depth := self._form.numbers("depth", text)) not in (0, 2):
            raise InputError(_("Give two heights as the depth, such as -2 0."))
        return depth

    def _bind(self, form: StudyForm) -> None:
        def segments(study: OpenStudy, are_joined: bool) -> list[str]:
            named = form.as_field("surfaces", study.get("extract", "segment")) or []
            return [
                name for name in named if ("=" in name and name not in study.choices.get("segments", ())) == are_joined
            ]

        def set_segments(study: OpenStudy, ticked: Sequence[str], text: str) -> None:
            study.set(("extract", "segment"), self._segments(ticked, text) or None)

        def measure(study: OpenStudy) -> str:
            if study.get("extract", "sample") or "sample" in study.overview.get("own_columns", ()):
                return IMAGE
            has_layers = study.get("extract", "thickness_of") is not None
            return COVERING if has_layers else OWN if study.get("extract", "thickness") else NOTHING

        def set_measure(study: OpenStudy, choice: str) -> None:
            study.set(("extract", "thickness_of"), form["coverings"] if choice == COVERING else None)
            study.set(("extract", "thickness"), choice == OWN or None)

        form.bindings |= {
            "surfaces": Binding(
                lambda study: segments(study, False), lambda study, ticked: set_segments(study, ticked, form["joined"])
            ),
            "joined": Binding(
                lambda study: "; ".join(segments(study, True)),
                lambda study, text: set_segments(study, form["surfaces"], text),
            ),
            "extracted": Binding(measure, set_measure),
            "coverings": Binding(
                lambda study: form.as_field("coverings", study.get("extract", "thickness_of")),
                lambda study, ticked: study.set(("extract", "thickness_of"), ticked),
            ),
            "depth": Binding(
                lambda study: form.as_field("depth", study.get("extract", "depth")),
                lambda study, text: study.set(("extract", "depth"), self._depth(text) or None),
            ),
        }


def images_of(segmentations: Sequence[Node], checked: Sequence[Node]) -> list[Node]:
    """For each, the image that it was drawn on, or else the one that is named like it."""
    images = [node.GetNodeReference("referenceImageGeometryRef") for node in segmentations]
    if len(segmentations) == len(checked) == 1:
        images = list(checked)
    elif not all(image in checked and images.count(image) == 1 for image in images):
        images = dealt_by_name(checked, [node.GetName() for node in segmentations])
    if lacking := [node.GetName() for node, image in zip(segmentations, images, strict=True) if not image]:
        raise InputError(_("Check the image of {names}.").format(names=", ".join(lacking)))
    return images

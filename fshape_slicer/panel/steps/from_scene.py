"""Scans that are in the scene. They are saved into a new study's folder, and the nodes are never changed."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import qt

from fshape import InputError
from fshape.cli.frontend import safe_ids
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import cohort_files, landmark_cells, table_file, table_node_file
from fshape_slicer.job import Job
from fshape_slicer.panel import widgets
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.segment_fields import VOLUME, images_of
from fshape_slicer.panel.widgets import Fold, Page
from fshape_slicer.run_folder import new_folder_name
from fshape_slicer.scene import nodes
from fshape_slicer.scene.display import result_nodes
from fshape_slicer.scene.inputs import KINDS, SEGMENTATION, as_inputs, shapes_by_subfolder
from fshape_slicer.scene.labels import LABEL_MAP, label_names, layer_arguments, write_image, write_labels
from fshape_slicer.scene.names import as_structures, dealt_by_name
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import POINT_LIST
from fshape_slicer.study import STUDY_FILE
from fshape_slicer.worker.process import Step as Task

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

ORGAN, LAYER = "organ", "layer"
_OF_A_LAYER = ("layer", "discSegment", "failedSegment", "vitreous")


class FromScene:
    def __init__(self, panel: "AtlasPanel", page: Page) -> None:
        self._panel, self._form = panel, panel.form
        form, self.fold = panel.form, Fold(page, _("Or pick from the scene"))
        fold, kinds = self.fold, (*KINDS, LABEL_MAP)
        form.add(fold, "folder", _("Folder"), widgets.folder_field(), _("Each model or segmentation in it is a scan."))
        help_text = _(
            "Its models are that scan's structures, such as femur and tibia, and are told apart by their names."
        )
        form.add(fold, "bySubfolder", "", qt.QCheckBox(_("Each subfolder is one scan")), help_text)
        help_text = _("Models, curves, segmentations or label maps. Of a single segmentation, each segment is a scan.")
        form.add(fold, "nodes", _("Or these"), widgets.node_field(kinds, True), help_text)
        form.add(fold, "segmented", _("They show"), widgets.combo())
        help_text = _("Its side away from the vitreous becomes the surface, and its thickness is measured.")
        form.add(fold, "layer", _("Layer"), widgets.combo(), help_text)
        form.add(fold, "discSegment", _("Optic disc"), widgets.combo(), _("What marks the disc, which is cut out."))
        form.add(fold, "failedSegment", _("Failures"), widgets.combo(), _("What marks failed segmentation."))
        form.add(fold, "vitreous", _("Vitreous is"), widgets.combo(), _("On which side of the layer, in the scene."))
        help_text = _("Optional, to measure an intensity. Each goes to the segmentation that is named like it.")
        form.add(fold, "images", _("Images"), widgets.node_field([VOLUME], True), help_text)
        help_text = _("Optional point lists. Each goes to the scan whose name is in its own.")
        form.add(fold, "landmarks", _("Landmarks"), widgets.node_field([POINT_LIST], True), help_text)
        help_text = _("Optional: a table whose column 'id' has the scans' names.")
        form.add(fold, "subjectTable", _("Covariates"), widgets.node_field(["vtkMRMLTableNode"]), help_text)
        self.box = panel.add_box(fold.slot(), Action(_("Use these"), self._plan, needs_packages=False))

    def nodes(self) -> list[Node]:
        if not (folder := self._form["folder"]):
            return list(self._form["nodes"])
        results = result_nodes()
        return [node for node in nodes.nodes_in(folder, *KINDS, LABEL_MAP) if node not in results]

    def update(self) -> None:
        form, given = self._form, self.nodes()
        are_voxels = self._are_voxels(given)
        form.offer("segmented", {ORGAN: _("Bones or organs"), LAYER: _("Layers of the retina")})
        labels = {name: name for node in given[:1] for name in label_names(node).values()}
        form.offer("layer", {"": _("Choose…")} | labels)
        for name in ("discSegment", "failedSegment"):
            form.offer(name, {"": _("None"), "0": _("Where the layer is absent")} | labels)
        sides = _("Right"), _("Left"), _("Anterior"), _("Posterior"), _("Superior"), _("Inferior")
        form.offer("vitreous", {"": _("Choose…")} | dict(zip("RLAPSI", sides, strict=True)))
        is_layer = are_voxels and form["segmented"] == LAYER
        form.show(nodes=not form["folder"], bySubfolder=form["folder"] and not are_voxels, segmented=are_voxels)
        form.show(images=are_voxels and not is_layer, landmarks=given, subjectTable=given)
        form.show(**dict.fromkeys(_OF_A_LAYER, is_layer))

    def _are_voxels(self, given: list[Node]) -> bool:
        """A lone segmentation holds a scan in each segment, and one that was made of models has no voxels."""
        return len(given) > 1 and all(
            node.IsA(LABEL_MAP) or (node.IsA(SEGMENTATION) and node.GetSegmentation().IsSourceRepresentationImageData())
            for node in given
        )

    def _plan(self) -> Start:
        form, given = self._form, self.nodes()
        subjects: Any = given
        names = [node.GetName() for node in given]
        if not self._are_voxels(given):
            if len(given) > 1 and any(node.IsA(LABEL_MAP) for node in given):
                raise InputError(_("Choose models alone, or segmentations and label maps alone."))
            if form["folder"] and form["bySubfolder"] and given:
                folders = shapes_by_subfolder(form["folder"])
                subjects, names = dict(zip(folders, as_structures(list(folders.values())), strict=True)), list(folders)
            elif len(given) == 1 and given[0].IsA(SEGMENTATION):
                names = [item.name for item in as_inputs(given)]
        elif form["segmented"] == LAYER and not (form["layer"] and form["vitreous"]):
            raise InputError(_("Choose the layer, and where the vitreous is."))
        if len(names) < 2:
            raise InputError(_("Choose at least two scans."))
        landmarks = dealt_by_name(form["landmarks"], names) if form["landmarks"] else None
        return lambda: self._panel.open_by(lambda: lambda: self._start(subjects, landmarks))

    def _start(self, subjects: Any, landmarks: list[Node] | None) -> Job[Any]:
        path = new_folder_name("study") / STUDY_FILE
        (folder := path.parent / "scans").mkdir(parents=True)
        tasks: list[Task] = []
        try:
            if self._are_voxels(self.nodes()):
                tables = [self._write_voxels(subjects, landmarks, folder, tasks)]
            else:
                tables = cohort_files(subjects, folder, landmarks=landmarks)
            tables += [table_node_file(node, folder / "table") for node in filter(None, [self._form["subjectTable"]])]
        except BaseException:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise
        return self._panel.start_opening(path, [*tasks, ("start", path, tables)])

    def _write_voxels(self, given: list[Node], landmarks: list[Node] | None, folder: Path, tasks: list[Task]) -> str:
        """Returns their table. A layer's surface is left to the tasks that this adds."""
        form, rows, ids = self._form, [], safe_ids([node.GetName() for node in given])
        for name, node in zip(ids, given, strict=True):
            if form["segmented"] == LAYER:
                values = {text: value for value, text in label_names(node).items()}
                layer, disc, failed = (values.get(form[key], form[key]) or () for key in _OF_A_LAYER[:3])
                volume, arguments = layer_arguments(node, layer, disc, failed, form["vitreous"])
                np.save(folder / f"{name}.npy", volume)
                tasks.append(("labels", folder / f"{name}.npy", arguments, file := folder / f"{name}.vtp"))
            else:
                file = write_labels(node, folder / name)
            rows.append({"id": name, "file": file.name} | nodes.noted(node, "covariates", {}))
        further: dict[str, list[Any]] = {}
        if form["images"] and form["segmented"] == ORGAN:
            (folder / "images").mkdir()
            images = zip(ids, images_of(given, form["images"]), strict=True)
            further["sample"] = [
                f"images/{write_image(image, folder / 'images' / name).name}" for name, image in images
            ]
        if landmarks:
            further["landmarks"] = landmark_cells(landmarks, folder)
        return table_file(rows, further, folder / "cohort.csv")

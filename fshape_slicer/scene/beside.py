"""A scan beside the template, in two linked views, and its match in the slices of its segmentation."""

from pathlib import Path

import numpy as np
import slicer
import vtk

from fshape import Atlas, Fshape, InputError
from fshape.cli.frontend import STRUCTURE, PosedScan
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.scene import colours, nodes, views
from fshape_slicer.scene.display import BESIDE, Display, label_of
from fshape_slicer.scene.meshes import FLIP, Mesh, add_model, to_mesh
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.words import SQUARES

SQUARES_ACROSS = 6
OUTLINE = (1.0, 1.0, 1.0)  # a segment is drawn translucent, and so never white


def show_beside(display: Display, atlas: Atlas, name: str) -> PosedScan:
    """The scan's own surface, turned as the template lies, on the left; the template on the right."""
    subject = next((model for model in display.subjects if label_of(model) == name), None)
    if not (subject and display.template):
        raise InputError(_("The match of {name} was deleted from the scene. Open the study again.").format(name=name))
    scan, template = PosedScan.of(atlas, display.path, name), atlas.template
    scan.shape.arrays[SQUARES] = _squares(scan.template_points, template)
    arrays = {SQUARES: _squares(template.points, template)} | {
        key: template.arrays[key] for key in [STRUCTURE] * bool(template.structures)
    }
    if template.signal is not None:
        for own, values in ((arrays, template.signal), (scan.shape.arrays, scan.shape.arrays.pop("measured"))):
            columns = values.reshape(len(values), -1).T
            own |= {f"measured {k}" if columns[1:].size else "measured": item for k, item in enumerate(columns, 1)}
    for guide in (key for key in atlas.settings.guide if key in template.arrays and key in scan.shape.arrays):
        arrays[guide], scan.shape.arrays[guide] = (_standardised(own.arrays[guide]) for own in (template, scan.shape))
    if views.arrangement() != views.WITH_SLICES:
        views.arrange(views.SIDE_BY_SIDE)
    views.link(True)
    left = _reused(display, "scanBeside", to_mesh(scan.shape), _("scan under review"))
    right = _reused(
        display, "templateBeside", to_mesh(Fshape(template.points, template.cells, arrays=arrays)), _("its template")
    )
    nodes.note(left, "mirrored", bool(atlas.subjects[name].quality.get("mirrored")))
    views.show_only_in(left, 0)
    views.show_only_in(right, 1)
    left.SetNodeReferenceID("beside", right.GetID())
    display.node.SetNodeReferenceID("chosen", subject.GetID())
    display.show(left, BESIDE)
    wish, names = display.node.GetParameter("besideArray"), display.arrays()
    display.colour_by(next(item for item in (wish, "measured", "measured 1", SQUARES) if item in names))
    return scan


def show_worst_place(display: Display, scan: PosedScan, file: Path) -> float:
    """Centres the slices of the scan's segmentation on where it lies farthest from its match. Returns that distance."""
    distances, part = scan.shape.arrays["distance"], colours.part_of(display.shown)
    if part is not None:
        distances = np.where(scan.shape.arrays[STRUCTURE] == part, distances, np.nan)
    if np.isnan(distances).all():
        raise InputError(_("This scan does not have that part. Choose another."))
    hide_slices(display)
    segmentation = slicer.modules.segmentations.logic().LoadSegmentationFromFile(str(file), False)
    if not segmentation:
        raise InputError(_("Slicer cannot show {file}. Load it yourself, with Add Data.").format(file=file))
    segmentation.CreateDefaultDisplayNodes()
    mesh = vtk.vtkPolyData()
    mesh.DeepCopy(display.subject.GetPolyData())
    mesh.GetPointData().Initialize()  # a slice view would colour the line by its arrays
    outline = add_model(mesh, display.named(_("match in the slices")))
    outline.GetDisplayNode().SetColor(*OUTLINE)
    outline.GetDisplayNode().SetSliceIntersectionThickness(2)
    for node in (segmentation, outline):
        node.GetDisplayNode().SetVisibility3D(False)
        node.GetDisplayNode().SetVisibility2D(True)
        node.GetDisplayNode().SetVisibility(True)
        display.own(nodes.put(node, nodes.folder_of(display.template)))
    nodes.set_references(display.node, "slices", [segmentation, outline])
    views.show_slices_at(scan.own_points[np.nanargmax(distances)] * FLIP)
    return float(np.nanmax(distances))


def hide_slices(display: Display) -> None:
    for node in nodes.references(display.node, "slices"):
        nodes.remove(node)


def _standardised(guide: Array) -> Array:
    """Its gain and offset differ from scan to scan, and both views have one colour range."""
    known = np.ma.masked_invalid(guide)
    return np.asarray(((known - known.mean()) / (known.std() or 1)).filled(np.nan))


def _squares(places: Array, template: Fshape) -> Array:
    """0 and 1 in turn along each axis in which the template has some extent, with soft edges for coarse meshes."""
    extents = np.ptp(template.points, axis=0)
    phases = np.pi * SQUARES_ACROSS * (places - template.points.min(axis=0)) / extents.max()
    waves = np.sin(phases[:, extents > extents.max() / 4] + np.pi / 4).prod(axis=1)
    return np.asarray(0.5 + 0.5 * np.clip(5 * waves, -1, 1))


def _reused(display: Display, role: str, mesh: Mesh, name: str) -> Node:
    if model := display.node.GetNodeReference(role):
        model.SetAndObservePolyData(mesh)
    else:
        model = display.add_model(mesh, name, nodes.folder_of(display.template))
        display.node.SetNodeReferenceID(role, model.GetID())
    return model

"""Deformations in the scene: as a transform, and as a sequence to play."""

from collections.abc import Sequence

import numpy as np
import slicer
import vtk

from fshape import Fshape
from fshape.cli.frontend import STRUCTURE
from fshape_slicer.arrays import Array
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.legend import Range
from fshape_slicer.scene.meshes import FLIP, add_display, scalar_names, to_mesh
from fshape_slicer.scene.nodes import Node
from fshape_slicer.worker.motion import Motion, fill_grid, transformed


def add_transform(motion: Motion, name: str) -> Node:
    """The grids hold the deformation, which fades out within them. The alignment follows, and is exact everywhere."""
    flip, placement, whole = np.diag([*FLIP, 1]), vtk.vtkTransform(), vtk.vtkGeneralTransform()
    placement.SetMatrix((flip @ motion.placement @ flip).ravel())
    whole.PostMultiply()
    for origin, step, moves in zip(motion.origins, motion.steps, (motion.fine, motion.coarse), strict=True):
        end = origin + step * (np.array(moves.shape[2::-1]) - 1)
        start = np.minimum(FLIP * origin, FLIP * end)
        whole.Concatenate(fill_grid(slicer.vtkOrientedGridTransform(), start, step, moves[:, ::-1, ::-1] * FLIP))
    whole.Concatenate(placement)
    node = nodes.add("vtkMRMLGridTransformNode", name)
    node.SetAndObserveTransformToParent(whole)
    return node


def transform_error(node: Node, source: Fshape, deformed: Fshape) -> float:
    """Grids only sample the deformation. This is the farthest that they put a vertex from where the fit does."""
    carried = transformed(node.GetTransformToParent(), source.points * FLIP)
    return float(np.linalg.norm(carried - deformed.points * FLIP, axis=1).max())


def geodesic_frames(points: Array, signals: Array, cells: Array) -> dict[float, Fshape]:
    """By time, from 0 to 1."""
    times = np.linspace(0, 1, len(points))
    return {time: Fshape(points[k], cells, signals[k] if len(signals) else None) for k, time in enumerate(times)}


def add_sequence(
    frames: dict[float, Fshape], name: str, folder: int, signal: Sequence[str], index: str = "time"
) -> Node:
    """Returns the hidden model that plays the frames. `browser_of` finds its controls.

    signal: its name and unit, if they are known.
    """
    sequence = nodes.add("vtkMRMLSequenceNode", name)
    sequence.SetIndexName(index)
    sequence.SetIndexUnit("")
    for value, shape in frames.items():
        frame = slicer.vtkMRMLModelNode()
        frame.SetName(name)
        frame.SetAndObservePolyData(to_mesh(shape))
        sequence.SetDataNodeAtValue(frame, f"{value:.3g}")
    model, browser = nodes.add("vtkMRMLModelNode", name), nodes.add("vtkMRMLSequenceBrowserNode", name)
    model.SetAndObservePolyData(to_mesh(next(iter(frames.values()))))
    add_display(model)
    colours.name_signal(model, signal)
    with slicer.util.NodeModify(browser):  # or the browser makes a model of its own before it gets this one
        slicer.modules.sequences.logic().AddSynchronizedNode(sequence, model, browser)
    browser.SetSaveChanges(sequence, False)
    browser.SetPlaybackRateFps(8)
    browser.SetSelectedItemNumber(0)
    for array in [name for name in scalar_names(model.GetPolyData()) if name != STRUCTURE][:1]:
        colour_frames(model, array)
    return nodes.put(model, folder)


def browser_of(model: Node) -> Node:
    """None for a model that stands still."""
    return slicer.modules.sequences.logic().GetFirstBrowserNodeForProxyNode(model)


def colour_frames(model: Node, name: str, limits: Range | None = None) -> None:
    """All on one range."""
    frames = frames_of(model)
    colours.colour(model, name, limits or colours.common_range(frames, name), frames)


def frames_of(model: Node) -> list[Node]:
    """None for a model that stands still."""
    sequence = (browser := browser_of(model)) and browser.GetMasterSequenceNode()
    return [sequence.GetNthDataNode(k) for k in range(sequence.GetNumberOfDataNodes())] if sequence else []


def remove_sequence(model: Node) -> None:
    browser = browser_of(model)
    for node in (browser, browser.GetMasterSequenceNode(), model) if browser else (model,):
        nodes.remove(node)

"""What it takes to judge a fit: its verdict, its rank among the subjects, and the shape that it was laid on."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import fshape
from fshape import Fshape, InputError, SubjectFit
from fshape.cli.frontend import SEAL, files_of, read_json
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import add_model, scalar_names, to_mesh
from fshape_slicer.scene.nodes import Node

NET_COLOUR, NET_OPACITY = (0.05, 0.05, 0.05), 0.4


def keep_verdict(model: Node, fit: SubjectFit) -> None:
    distance = fit.quality.get("relative_distance", fit.quality["mean_distance"])
    nodes.note(nodes.keeper(model), "verdict", [fit.verdict, *fit.concerns])
    nodes.note(nodes.keeper(model), "figures", [fit.quality["mean_distance"], fit.quality.get("suspect_share")])
    nodes.note(nodes.keeper(model), "severity", [len(fit.concerns), distance])


def verdict_of(model: Node) -> str:
    """With its reasons, a line each. Empty in a scene of the first release."""
    return "\n".join(nodes.noted(nodes.keeper(model), "verdict", [])).strip()


def figures_of(model: Node) -> list[str]:
    """The mean distance between scan and match, and the share of its signal that was distrusted, where known."""
    distance, share = nodes.noted(nodes.keeper(model), "figures", [None, None])
    return [
        "" if distance is None else f"{distance:.{2 if distance > 0.01 else 4}f} mm",
        "" if share is None else f"{share:.0%}",
    ]


def worst_first(subjects: Sequence[Node]) -> list[Node]:
    """By the number of concerns, then by the distance for its size. The suspect share would rank by disease."""
    return sorted(subjects, key=lambda model: nodes.noted(nodes.keeper(model), "severity", []), reverse=True)


def array_of(subject: Node) -> str:
    """The one that shows best where to doubt the fit."""
    return "suspect" if "suspect" in scalar_names(subject.GetPolyData()) else "distance"


def add_target(result: Path, subject: str, name: str, folder: int) -> Node:
    """A net of that input of the result. Its checksum finds the file again after the folders have moved."""
    record = next((item for item in read_json(result / SEAL)["inputs"] if item["id"] == subject), None)
    if not record or "path" not in record:
        raise InputError(_("This result was made in Python, from shapes that came from no file. Load them yourself."))
    if not (files := files_of(record, result)):
        message = _("{path} was moved or changed since the fit. Put it back to see it here.")
        raise InputError(message.format(path=record["path"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fshape.FshapeWarning)  # the run has said it
        shapes: list[Fshape] = [fshape.read(file, signal=False) for file in files]
    whole = fshape.combine({str(at): shape for at, shape in enumerate(shapes)}) if shapes[1:] else shapes[0]
    model = add_model(to_mesh(whole), name, folder)
    _draw_as_net(model.GetDisplayNode())
    return model


def _draw_as_net(display: Node) -> None:
    display.SetRepresentation(display.WireframeRepresentation)
    display.SetColor(*NET_COLOUR)
    display.SetOpacity(NET_OPACITY)
    display.SetLighting(False)
    display.SetVisibility(True)

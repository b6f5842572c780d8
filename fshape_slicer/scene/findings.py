"""An analysis's folder as nodes, within its atlas's subject hierarchy folder."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fshape
from fshape import FshapeWarning, InputError
from fshape.cli.frontend import SEAL, Findings, holds_findings, read_findings, read_json, read_landmarks
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.motion import add_sequence, browser_of
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import add_points
from fshape_slicer.scene.sheets import add_chart, load_table


@dataclass(frozen=True)
class SceneAnalysis:
    """`path` is the analysis's folder on disk. The nodes are named as its files are, without their endings.

    `models` lie on the template and have the maps as arrays; `model` is the one shown first. `sequences` has a
    sequence browser node for each mode.
    """

    path: Path
    summary: str
    model: Node
    models: dict[str, Node]
    tables: dict[str, Node]
    sequences: dict[str, Node]
    display: Display


def add_analysis(path: Path, display: Display | None = None) -> SceneAnalysis:
    """Adds it to that atlas, or else to the one in the scene that it was made of, and shows it."""
    findings, record = read_findings(path), read_json(path / SEAL)
    display = display or _atlas_of(findings, path)
    if not (display.node.GetScene() and display.template):
        raise InputError(_("The atlas was deleted from the scene. Load it again: {path} is kept.").format(path=path))
    # Numbered, since two analyses may differ only in what they adjust for.
    number = nodes.noted(display.node, "analyses", 0) + 1
    folder = nodes.new_folder(f"{number}. {findings.title}", nodes.folder_of(display.template))
    name = display.named(f"{number}.")

    models = {}
    for file in dict.fromkeys(item.file for item in findings.maps):
        stem, maps = Path(file).stem, [item for item in findings.maps if item.file == file]
        model = models[stem] = add_model(to_mesh(findings.meshes[file]), f"{name} {stem}", folder)
        nodes.note(
            model,
            "figure",
            [path.name if path.parent == display.path else str(path), stem * (findings.kind == "project")],
        )
        colours.explain(model, maps, record.get("regions", ()))
        colours.name_effect(model, display.signal, str(record.get("measure", "")), str(record.get("units", "")))
        colours.colour(model, maps[0].array)
        label = _("Deviation of {name}").format(name=stem) if findings.kind == "project" else findings.title
        display.add_view(model, f"{number}. {label}")
    players = {item["name"]: _add_mode(item, path, name, folder, display) for item in record.get("sequences", ())}
    for item in record.get("sequences", ()):
        display.add_view(players[item["name"]], f"{number}. " + _("{mode} (play)").format(mode=item["label"]))

    for scan in display.cohort["ids"] if findings.kind == "carry" else ():
        if (points := path / f"{scan}.mrk.json").is_file():
            add_points(read_landmarks(points), f"{name} {scan}", folder)

    tables = {}
    for table in findings.tables:
        stem = Path(table.file).stem
        tables[stem] = nodes.put(load_table(f"{name} {stem}", path / table.file), folder)
        display.add_sheet(tables[stem], f"{number}. {table.title or stem.capitalize()}")
    for chart in findings.charts:
        display.add_sheet(add_chart(f"{name} {chart.title}", chart, folder), f"{number}. {chart.title}")

    nodes.hierarchy().SetItemExpanded(folder, False)
    nodes.note(display.node, "analyses", number)
    first = next(iter((players or models).values()), display.template)
    display.show(first)
    sequences = {mode: browser_of(model) for mode, model in players.items()}
    return SceneAnalysis(
        path, "\n".join([findings.title, *findings.summary]), first, models, tables, sequences, display
    )


def add_analyses_in(display: Display) -> None:
    """Those in the atlas's folder, the oldest first. The template stays shown."""
    folders = sorted(filter(holds_findings, display.path.iterdir()), key=lambda path: (path / SEAL).stat().st_mtime)
    for folder in folders:
        if read_json(folder / SEAL).get("template") == display.cohort["template"]:
            try:
                with nodes.all_or_nothing():
                    add_analysis(folder, display)
            except InputError as error:
                message = _("An analysis was not loaded. {cause}").format(cause=error)
                warnings.warn(message, FshapeWarning, stacklevel=1)
    display.show(display.template)


def _atlas_of(findings: Findings, path: Path) -> Display:
    for display in reversed(Display.all()):
        if findings.template and display.cohort.get("template") == findings.template:
            return display
    raise InputError(_("{path} holds an analysis. Load its atlas first.").format(path=path))


def _add_mode(mode: dict[str, Any], path: Path, name: str, folder: int, display: Display) -> Node:
    frames = {step: fshape.read(path / file) for step, file in zip(mode["steps"], mode["files"], strict=True)}
    return add_sequence(frames, f"{name} {mode['name']}", folder, display.signal, _("standard deviations"))

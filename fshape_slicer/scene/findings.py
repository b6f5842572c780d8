"""An analysis's folder as nodes, within its atlas's subject hierarchy folder."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fshape
from fshape import FshapeWarning, InputError, read_landmarks
from fshape.cli.frontend import SEAL, eye_frame, holds_findings, read_findings, read_json
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes, words
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.motion import add_sequence, browser_of
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import add_points
from fshape_slicer.scene.sheets import add_chart, load_table

CARRIED = "landmarks.csv"  # all that points carried from the template have in place of findings
_KEPT = ("test", "reference", "measure", "left_out", "warnings")  # of the record, for the panel and its plots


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


def add_analysis(path: Path, display: Display | None = None, is_shown: bool = True) -> SceneAnalysis:
    """Adds it to that atlas, or else to the one in the scene that it was made of."""
    findings, record = read_findings(path), read_json(path / SEAL)
    display = display or _atlas_of(findings.template, path)
    title = _title(record)
    number, folder, name = _begin(display, path, title)

    models = {}
    for file in dict.fromkeys(item.file for item in findings.maps):
        stem, maps = Path(file).stem, [item for item in findings.maps if item.file == file]
        model = models[stem] = add_model(to_mesh(findings.meshes[file]), f"{name} {stem}", folder)
        scan = stem * (findings.kind == "project")
        nodes.note(model, "figure", [path.name if path.parent == display.path else str(path), scan])
        if findings.compass:
            nodes.note(nodes.keeper(model), "sides", eye_frame(**findings.compass))
        colours.explain(model, maps, record.get("regions", ()))
        colours.name_effect(model, _kind_of_effect(record), next((item.unit for item in maps if item.unit), ""))
        opening = next((item for item in maps if item.opens), maps[0]).array
        significant = f"significant_{opening}"  # all grey, where nothing is
        colours.colour(model, significant if significant in findings.meshes[file].arrays else opening)
        label = _("Each eye or joint's own change") if stem == "organs" else title if len(models) == 1 else stem
        display.add_view(model, f"{number}. " + (_("Deviation of {name}").format(name=scan) if scan else label), number)
    players = {item["name"]: _add_mode(item, path, name, folder, display) for item in record.get("sequences", ())}
    for item in record.get("sequences", ()):
        display.add_view(players[item["name"]], f"{number}. " + _("{mode} (play)").format(mode=item["label"]), number)
    if findings.kind == "carry":
        _add_lists(display, path, number, folder)

    tables = {}
    for table in findings.tables:
        stem = Path(table.file).stem
        tables[stem] = nodes.put(load_table(f"{name} {stem}", path / table.file), folder)
        display.add_sheet(tables[stem], f"{number}. {table.title or stem.capitalize()}", number)
    for chart in findings.charts:
        display.add_sheet(add_chart(f"{name} {chart.title}", chart, folder), f"{number}. {chart.title}", number)

    headline = findings.headline or next((line for line in findings.summary if "explain" in line), findings.summary[0])
    details = [line for line in findings.summary if line != headline]
    kept = {key: record[key] for key in _KEPT if key in record}
    _end(display, path, number, folder, kind=findings.kind, title=title, headline=headline, details=details, **kept)
    first = next(iter((players or models).values()), display.template)
    if is_shown:
        display.show(first)
    sequences = {mode: browser_of(model) for mode, model in players.items()}
    summary = "\n".join([findings.title, *findings.summary])
    return SceneAnalysis(path, summary, first, models, tables, sequences, display)


def add_carried_points(path: Path, display: Display) -> None:
    """Those that `fshape carry` took from the template to every scan."""
    title = _("Points on every scan")
    number, folder, name = _begin(display, path, title)
    lists = _add_lists(display, path, number, folder)
    table = nodes.put(load_table(f"{name} {Path(CARRIED).stem}", path / CARRIED), folder)
    display.add_sheet(table, f"{number}. {title}", number)
    headline = _("Each of the {scans} scans now has its own {count} points.").format(
        scans=len(lists), count=max((own.GetNumberOfControlPoints() for own in lists), default=0)
    )
    _end(display, path, number, folder, kind="points", title=title, headline=headline, details=[])


def follow_folder(display: Display, order: Sequence[str] = ()) -> None:
    """Makes the scene's analyses those that lie in the atlas's folder: in that order, or else the oldest first."""
    ages = {path: record.stat().st_mtime for path in display.path.iterdir() if (record := _record_of(path))}
    folders = sorted(ages, key=lambda path: ((*order, path.name).index(path.name), ages[path]))
    stamps = {path.name: _stamp(path) for path in folders}
    for finding in display.findings:
        if finding["folder"] and stamps.get(finding["folder"]) != finding["stamp"]:
            display.remove_finding(finding["number"])
    known = {finding["folder"] for finding in display.findings}
    known |= {nodes.noted(view, "figure", [""])[0] for view in display.views}  # in a scene of an earlier release
    for path in (path for path in folders if path.name not in known):
        try:
            with nodes.all_or_nothing():
                if not holds_findings(path):
                    add_carried_points(path, display)
                elif read_json(path / SEAL).get("template") == display.cohort["template"]:
                    add_analysis(path, display, is_shown=False)
        except InputError as error:
            warnings.warn(_("An analysis was not loaded. {cause}").format(cause=error), FshapeWarning, stacklevel=1)


def _record_of(folder: Path) -> Path | None:
    if holds_findings(folder):
        return folder / SEAL
    return folder / CARRIED if (folder / CARRIED).is_file() else None


def _stamp(folder: Path) -> str:
    """The record leaves out the maps and most rows, so all files beside it count."""
    return stamp_of(sorted(path for path in folder.iterdir() if path.suffix in (".json", ".csv", ".vtp")))


def stamp_of(files: Sequence[Path]) -> str:
    found = hashlib.sha256()
    for path in files:
        found.update(path.read_bytes())
    return found.hexdigest()


def _begin(display: Display, path: Path, title: str) -> tuple[int, int, str]:
    """Its number, since two analyses may have one title; its subject hierarchy folder; and its nodes' first words."""
    if not (display.node.GetScene() and display.template):
        raise InputError(_("The atlas was deleted from the scene. Load it again: {path} is kept.").format(path=path))
    number = nodes.noted(display.node, "analyses", 0) + 1
    return (
        number,
        nodes.new_folder(f"{number}. {title}", nodes.folder_of(display.template)),
        display.named(f"{number}."),
    )


def _end(display: Display, path: Path, number: int, item: int, **finding: Any) -> None:
    nodes.hierarchy().SetItemExpanded(item, False)
    for node in nodes.nodes_in(item, "vtkMRMLNode"):
        display.own(node, number)
    nodes.note(display.node, "analyses", number)
    finding |= {"number": number, "folder": path.name * (path.parent == display.path), "stamp": _stamp(path)}
    nodes.note(display.node, "findings", [*display.findings, finding])


def _title(record: dict[str, Any]) -> str:
    titles = {"stats": _("Test of {test}"), "regions": _("Regions: test of {test}")}
    if record["kind"] not in titles or not record.get("test"):
        return str(record["title"])
    title = str(titles[record["kind"]].format(test=record["test"].replace(":", " × ")))
    if not record["measure"].startswith("the measured"):
        title = _("{test} on {measure}").format(test=title, measure=record["measure"])
    adjusted = ", ".join(record.get("adjust", ()))
    return _("{test}, allowing for {columns}").format(test=title, columns=adjusted) if adjusted else title


def _kind_of_effect(record: dict[str, Any]) -> str:
    if record.get("reference") is not None:
        return words.DIFFERENCE
    is_within = any(item.get("compared", "").startswith("within") for item in record.get("contrasts", ()))
    return words.CHANGE if is_within else words.EFFECT


def _add_lists(display: Display, path: Path, number: int, folder: int) -> list[Node]:
    lists = []
    for scan in display.cohort["ids"]:
        if (file := path / f"{scan}.mrk.json").is_file():
            lists.append(add_points(read_landmarks(file), f"{display.named(f'{number}.')} {scan}", folder))
            nodes.note(lists[-1], "scan", scan)
    return lists


def _atlas_of(template: str | None, path: Path) -> Display:
    for display in reversed(Display.all()):
        if template and display.cohort.get("template") == template:
            return display
    raise InputError(_("{path} holds an analysis. Load its atlas first.").format(path=path))


def _add_mode(mode: dict[str, Any], path: Path, name: str, folder: int, display: Display) -> Node:
    frames = {step: fshape.read(path / file) for step, file in zip(mode["steps"], mode["files"], strict=True)}
    return add_sequence(frames, f"{name} {mode['name']}", folder, display.signal, _("standard deviations"))

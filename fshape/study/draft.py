"""Writes a first study file, from what a cohort's table and its first scan show."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import default_id
from fshape.errors import FshapeWarning, InputError
from fshape.formats.mask_files import masks_in, read_labels
from fshape.formats.source import folder_contents, naming, optional, suffix_of
from fshape.formats.tables.rows import read_table
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.formats.volumes import VOLUME_SUFFIXES, Volume
from fshape.io.entries import Entry, column_of_sides, table_entries
from fshape.io.meshes import is_mesh_file
from fshape.labels.masks import segment_names, select
from fshape.oct.scan_cohort import is_scan_table
from fshape.oct.scan_files import SCAN_SUFFIXES, read_scan_file
from fshape.shape import SIDES
from fshape.study.file import NAME, VERSION

FEWEST_IN_A_GROUP = 4  # persons; with fewer, no test reaches p < 0.05
_ROLES = {
    "person": r"(person|patient|participant|subject|animal)[ _]?(id)?",
    "organ": r"(organ|eye|knee|hip|joint|ear)[ _]?(id)?",
    "time": r"(years?|months?|weeks?|days?|time)",
    "group": r"(group|diagnosis|dx|species|status|condition|arm|treatment|genotype)",
    "age": r"age",
}
_EXPLAINED = {
    "cohort": "a table, a folder or a pattern; paths start from this file's folder",
    "covariates": "a second table, whose columns are added by id",
    "person": "the column that tells which scans are of one person",
    "organ": "the column that tells which scans are visits of one eye or joint",
    "side": 'the column with left or right, if it is not called side; or "left" or "right" for all',
    "temporal": "in the scan of a right eye, the axis that points to the temporal side",
    "superior": "and the one that points to the superior side",
    "reference": "the group with which the others are compared",
    "units": "of the signal, if the files do not state it",
}
_EXAMPLES = {"person": "person", "organ": "eye", "side": "laterality", "temporal": "x-", "superior": "y+"}
_EXAMPLES |= {"reference": "normal", "units": "mm", "covariates": "clinic.xlsx"}


@dataclass
class Draft:
    shared: dict[str, Any]
    sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=dict)  # by section
    to_fill_in: str = ""

    def text(self) -> str:
        lines = [
            "# A study for Fshape. 'fshape run' makes what is missing or has changed, in results/ beside this file."
        ]
        lines += ["# A section is a command, and its keys are that command's flags: see 'fshape atlas --help'.", ""]
        lines.append(_line("version", VERSION))
        for name, meaning in _EXPLAINED.items():
            value = self.shared.get(name)
            lines.append(f"{'# ' * (not value)}{_line(name, value or _EXAMPLES[name])}  # {meaning}")
        for name, values in self.sections.items():
            lines += ["", f"[{name}]", *(f"# {' '.join(text.split())}" for text in self.remarks.get(name, ()))]
            lines += [_line(key, value) for key, value in values.items()]
        lines += ["", "[exclude]", '# scan07 = "the patient moved"', "", "# [corrections.scan12]", '# side = "left"']
        if not any(name.startswith("analyses") for name in self.sections):
            lines += ["", "# [analyses.groups]", '# command = "stats"', '# test = "group"', '# adjust = ["age"]']
        return re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", "\n".join(lines)) + "\n"


def _line(key: str, value: object) -> str:
    return str(optional("tomlkit").dumps({key: value})).strip()


def write_draft(cohort: Path, path: Path, overwrite: bool) -> Path:
    path = path / NAME if path.is_dir() or not path.suffix else path
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another file with -o, or replace it with --overwrite.")
    write_text(draft := draft_for(cohort, path.parent), path)
    if draft.to_fill_in:
        message = f"{path}: the scans do not state {draft.to_fill_in}. Fill that in under [surface] before you run it."
        warnings.warn(message, FshapeWarning, stacklevel=3)
    return path


def write_text(draft: Draft, path: Path) -> None:
    with naming(path):
        text = draft.text().encode("utf-8", "replace")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)


def path_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


def draft_for(given: Path | Sequence[Path], folder: Path) -> Draft:
    """Of a table, a folder or a list of scans, for a study file in that folder."""
    cohort = given if isinstance(given, Path) else given[0]
    name: str | list[str] = path_from(folder, cohort)
    rows: list[dict[str, str]] = []
    is_table = cohort.suffix.lower() in TABLE_SUFFIXES
    if not isinstance(given, Path) and (given[1:] or not (cohort.is_dir() or (is_table and is_scan_table(cohort)))):
        files = [file for item in given for file in (scans_in(item) if item.is_dir() else [item])]
        name, first = [path_from(folder, file) for file in files], Entry(default_id(files[0]), files[0])
    elif cohort.is_dir():
        first = Entry(default_id(file := scans_in(cohort)[0]), file)
        name = f"{name}/*{first.file.suffix}" if kind_of(first.file) == "surface" else name
    elif is_table:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FshapeWarning)  # the run gives those that the draft does not settle
            entries = table_entries(cohort, read_table(cohort))
        first, rows = entries[0], list({entry.id: entry.covariates for entry in reversed(entries)}.values())[::-1]
    else:
        with naming(cohort):
            cohort.stat()
            raise InputError("it is neither a cohort table nor a folder. Give one of those.")
    draft = Draft({"cohort": name})
    {"extract": _add_extract, "surface": _add_surface, "atlas": _add_meshes}[kind_of(first.file)](draft, first)
    draft.sections.setdefault("atlas", {})
    _add_columns(draft, rows)
    return draft


def kind_of(file: Path) -> str:
    """The command that reads it."""
    suffix = suffix_of(file)
    if suffix in VOLUME_SUFFIXES or file.is_dir():
        return "extract"
    return "surface" if suffix in SCAN_SUFFIXES else "atlas"


def scans_in(folder: Path) -> list[Path]:
    """Those of the usual kind."""
    files = [path for path in folder_contents(folder) if path.is_file()]
    files = [path for path in files if kind_of(path) == "extract" or is_mesh_file(path)] or [
        path for path in files if kind_of(path) == "surface"
    ]
    files = files or [path for path in folder_contents(folder) if path.is_dir() and masks_in(path)]
    if not files:
        raise InputError(f"{folder} holds no meshes, segmentations or OCT scans. Give a folder that does, or a table.")
    usual = Counter(map(suffix_of, files)).most_common(1)[0][0]
    return [path for path in files if suffix_of(path) == usual]


def _add_meshes(draft: Draft, first: Entry) -> None:
    file = first.open()
    if len(file.candidates) > 1:
        likely = [name for name in file.candidates if "thick" in name.casefold()] or file.active
        draft.sections["atlas"] = {"signal": likely[0]} if likely else {"no_signal": True}
        draft.remarks["atlas"] = [
            f"The first file's arrays, of which one can be the signal: {', '.join(file.candidates)}"
        ]


def _add_extract(draft: Draft, first: Entry) -> None:
    with naming(first.file):
        names = segment_names(volume := read_labels(first.file))
    layers = [name for name in names if "cartilage" in name.casefold()]
    bases = [name for name in names if name not in layers]
    if first.structure or len(names) < 2 or "segment" in map(str.casefold, first.covariates):
        draft.sections["extract"] = {}
    elif layers and bases:
        draft.sections["extract"] = {"segment": bases, "thickness_of": layers}
    else:
        draft.sections["extract"] = {"segment": [max(names, key=lambda name: _voxel_count(volume, name))]}
    draft.remarks["extract"] = [
        f"The first scan's segments: {', '.join(names[:40])}. Other scans may have more.",
        'Several under one name: "femur=1,7".',
        'A layer that lies on them, such as cartilage, gives the signal: thickness_of = ["2"]',
    ]


def _voxel_count(volume: Volume, name: str) -> int:
    try:
        return int(np.count_nonzero(select(volume, name).voxels))
    except InputError:  # it is empty, or the scan among its masks
        return 0


def _add_surface(draft: Draft, first: Entry) -> None:
    file = read_scan_file(first.file)
    own = draft.sections["surface"] = {}
    remarks = draft.remarks["surface"] = [f"The first scan's arrays: {', '.join(list(file.arrays)[:40]) or 'one grid'}"]
    layer = [next((name for name in file.arrays if re.search(rf"\b{word}\b", name)), "") for word in ("ILM", "RNFL")]
    if all(layer):
        own["upper"], own["lower"] = layer
    else:
        remarks.append('Name the layer: upper = "ILM" and lower = "RNFL"; or for a map, thickness_unit = "um"')
    if file.spacing is None:
        remarks.append("Give the distance between samples in mm: spacing = [0.03, 0.03]")
    remarks.append("The values that mark the optic disc and failed segmentation, if any: disc = [-1], failed = [0]")
    draft.to_fill_in = " or ".join(
        ["which layer to take"] * (not all(layer)) + ["their spacing"] * (file.spacing is None)
    )


def column_roles(rows: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """By their names and cells, the columns that seem to be the person, organ, time, group and age."""

    def cells(column: str) -> list[str]:
        return [row[column] for row in rows if row.get(column)]

    def is_numeric(column: str) -> bool:
        return all(re.fullmatch(r"[-+]?[\d.]+", cell) for cell in cells(column))

    return {
        role: column
        for role, pattern in _ROLES.items()
        for column in list(rows[0] if rows else ())[::-1]
        if re.fullmatch(pattern, column, re.IGNORECASE)
        and len(set(cells(column))) > 1
        and not all(cell.casefold().replace(".", "") in SIDES for cell in cells(column))
        and (role not in ("time", "age") or is_numeric(column))
        and (role not in ("person", "organ") or max(2, len(rows) / 20) < len(set(cells(column))) < len(cells(column)))
    }


def _add_columns(draft: Draft, rows: Sequence[Mapping[str, str]]) -> None:
    found = column_roles(rows)
    draft.shared |= {role: found[role] for role in ("person", "organ") if role in found}
    side = column_of_sides(rows) if rows and "side" not in rows[0] else None
    if side and all(row[side].casefold().replace(".", "") in SIDES for row in rows):
        draft.shared["side"] = side
    owner = found.get("person") or found.get("organ")
    persons = {(row[owner] if owner else str(k)): row.get(found.get("group", ""), "") for k, row in enumerate(rows)}
    groups = Counter(filter(None, persons.values()))
    tests = {}
    if len(groups) > 1 and min(groups.values()) >= FEWEST_IN_A_GROUP:
        tests["groups"] = found["group"]
    if "time" in found and owner and len(persons) > FEWEST_IN_A_GROUP:
        tests["change"] = ":".join([*tests.values(), found["time"]])
    for name, test in tests.items():
        draft.sections[f"analyses.{name}"] = {"command": "stats", "test": test}
        if "age" in found:
            draft.remarks[f"analyses.{name}"] = [f"To allow for age: {_line('adjust', [found['age']])}"]

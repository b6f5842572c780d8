"""A study as a front end sees and changes it. Unlike `Study`, it accepts a file with faults, and reports them."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import refuse
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.io.entries import as_paths, covariates_of, table_path
from fshape.oct.scan_cohort import is_scan_table
from fshape.progress import ignore
from fshape.study.api import working_in
from fshape.study.design import Design, design_with_faults, read_design
from fshape.study.draft import draft_for, kind_of, path_from, scans_in, write_text
from fshape.study.file import StudyFile
from fshape.study.glance import Glance, choices_in, glance
from fshape.study.ledger import digest
from fshape.study.parts import Needs
from fshape.study.run import Runner


@dataclass(frozen=True)
class Desk:
    path: Path  # of the study file

    def start(self, given: Sequence[Path]) -> None:
        """Writes a study of a table, a folder or files. It asks no question yet: those come after the review."""
        tables = [item for item in (sorted(given[0].iterdir()) if given[0].is_dir() else given) if _lists_files(item)]
        if len(tables) > 1:
            raise InputError(f"Both {tables[0]} and {tables[1].name} list scans. Give the one that is meant.")
        draft = draft_for(tables or [item for item in given if not _is_table(item)] or given, self.path.parent)
        draft.sections = {name: keys for name, keys in draft.sections.items() if not name.startswith("analyses.")}
        if others := [item for item in given if _is_table(item) and item not in tables]:
            draft.shared["covariates"] = path_from(self.path.parent, others[0])
        write_text(draft, self.path)

    def add(self, given: Sequence[Path]) -> None:
        """A table of covariates, further scans, or the cohort's table where it was moved to. A misfit is refused."""
        file, folder = StudyFile(self.path), self.path.parent
        cohort, faults = file.values.get("cohort", []), self._faults_in(StudyFile(self.path))
        before = [table_path(folder, name) for name in (cohort if isinstance(cohort, list) else [cohort])]
        before = [path for path in as_paths(before) if path.exists()] if before else []
        if len(given) == 1 and _is_table(given[0]) and not _lists_files(given[0]):
            file.set(["covariates"], path_from(folder, given[0]))
        elif len(given) == 1 and _is_table(given[0]) and not before:
            file.set(["cohort"], path_from(folder, given[0]))
        elif before and _is_table(before[0]):
            raise InputError(f"This study's scans are listed in {before[0]}. Add rows there, or close the study first.")
        else:
            files = [scan for item in (*before, *given) for scan in (scans_in(item) if item.is_dir() else [item])]
            if odd := [scan for scan in files if _is_table(scan) or kind_of(scan) != kind_of(files[0])]:
                raise InputError(f"{odd[0]} is no scan like this study's. To start another study, close this one.")
            file.set(["cohort"], list(dict.fromkeys(path_from(folder, scan) for scan in files)))
        refuse([fault for fault in self._faults_in(file) if fault not in faults])
        file.save()

    def _faults_in(self, file: StudyFile) -> list[str]:
        with working_in(self.path.parent):
            design_with_faults(file)
        return [fault for _line, fault in file.faults()]

    def amend(self, edits: Iterable[tuple[Sequence[str], object]]) -> None:
        """As `Study.set`, but it saves a faulty file too: one answer of two is a step on the way."""
        file = StudyFile(self.path)
        for key, value in edits:
            file.set(key, value)
        file.save()

    def tidy(self) -> None:
        """Removes the results of what the file no longer asks for, and makes nothing."""
        with working_in(self.path.parent):
            Runner(read_design(StudyFile(self.path)), self.path.name, None).run(ignore, lambda step: None, "remove")

    def overview(self, scan: str = "", known_file: str = "") -> tuple[dict[str, Any], Glance | None]:
        """The file's values, its scans, its faults and what is stale, as plain values; and a picture of that scan.

        `choices` has what the first scan offers. It is left out if `first_file` is still `known_file`.
        """
        file, picture = StudyFile(self.path), None
        with working_in(self.path.parent), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FshapeWarning)
            design = design_with_faults(file)
            found: dict[str, Any] = {
                "values": file.values,
                "maker": design.maker,
                "faults": file.faults(),
                "stale": None,
            }
            marks: dict[str, str] = {}
            if not found["faults"]:
                try:
                    runner = Runner(design, self.path.name, None)
                    found["stale"], marks = {step.name: step.why for step in runner.stale()}, _marks(runner.needs)
                except InputError as error:
                    found["faults"] = [(0, str(error))]
            found["scans"] = [_scan(design, name, marks.get(name, "")) for name in design.listed]
            first = next((name for name in design.subjects), "")
            found["own_columns"] = _own_columns(file, design)
            try:
                if first and os.path.exists(own := design.listed[first][0].file):
                    found["first_file"] = digest((design.maker, str(own), os.path.getmtime(own)))
                    if found["first_file"] != known_file:
                        found["choices"] = choices_in(design, first)
                if (name := scan if scan in design.listed else first if scan else "") and (
                    design.plan or not design.maker
                ):
                    found["shown"] = name
                    picture = glance(design, name)
            except InputError as error:
                found["unreadable"] = str(error)
        said = [str(item.message) for item in caught if item.category is FshapeWarning]
        return found | {"warnings": list(dict.fromkeys(design.warnings + said))}, picture


def _own_columns(file: StudyFile, design: Design) -> list[str]:
    """The columns of the cohort's table that say for each scan what a key would say for all, such as `sample`."""
    cohort = file.values.get("cohort")
    if not (design.listed and isinstance(cohort, str) and _is_table(table := table_path(Path(), cohort))):
        return []
    others = {*next(iter(design.listed.values()))[0].covariates, "id", "file", "signal_file"}
    return [key for name in read_table(table)[0] if name not in others and (key := column_key(name)) != "landmarks"]


def _scan(design: Design, name: str, mark: str) -> dict[str, Any]:
    rows = design.listed[name]
    landmarks = next((row.landmarks for row in rows if row.landmarks), None)
    return {
        "id": name,
        "file": os.path.abspath(rows[0].file),
        "landmarks": os.path.abspath(landmarks) if landmarks else "",
        "side": design.side_of(name) or "",
        "cells": {column: cell for column, cell in covariates_of(rows).items() if column != "side"},
        "mark": mark,
    }


def _marks(needs: Needs) -> dict[str, str]:
    """For each scan, a digest that changes with its file, its corrections and the keys of [atlas]."""
    keys = sorted((name, value) for name, value in needs.atlas.items() if name.startswith("the key "))
    return {name: digest((own, keys))[:8] for name, own in needs.atlas.items()}


def _is_table(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in TABLE_SUFFIXES and is_scan_table(path)


def _lists_files(path: Path) -> bool:
    if not _is_table(path):
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)  # the overview gives them
        return "file" in read_table(path)[0]

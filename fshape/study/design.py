"""What a study file asks for, checked against its cohort. The working folder must be the file's."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from fshape._util.ids import check_ids
from fshape._util.text import name_key
from fshape.errors import FshapeWarning, InputError
from fshape.formats.tables.rows import column_key, read_table
from fshape.io.annotations import read_annotated
from fshape.io.entries import Entry, as_paths, by_subject, covariates_of, list_cohort, table_path
from fshape.io.folder import SEAL
from fshape.io.subjects import SurfacePlan
from fshape.results.layout import read_json
from fshape.settings import DESCRIPTIONS
from fshape.shape import SIDES
from fshape.study.edits import edited
from fshape.study.file import VERSION, Key, StudyFile, nearest
from fshape.study.sections import Section, analysis_commands, command_module, flags_of, read_section

RESULTS = Path("results")
SURFACES, ATLAS = RESULTS / "surfaces", RESULTS / "atlas"
SHARED = ("person", "organ", "side", "temporal", "superior", "reference", "units")  # said once, for the whole study
FIGURES, FORMATS = RESULTS / "figures", ("png", "tif", "pdf", "svg")
SECTIONS = ("extract", "surface", "atlas", "edits", "exclude", "corrections", "accepted", "analyses", "figures")
_ANALYSIS_NAME = re.compile(r"\w([\w -]{0,60}\w)?")


class Correction(NamedTuple):
    side: str | None = None
    landmarks: Path | None = None
    reference: bool = False  # whether the scan is well matched, and has the landmarks only for the others to go by


@dataclass(frozen=True)
class Design:
    subjects: dict[str, list[Entry]]  # the rows of those that are not excluded
    plan: SurfacePlan | None  # where surfaces are to be made
    legacy_vtk: bool
    side: str | None  # of every scan that is not corrected
    excluded: dict[str, str]
    corrections: dict[str, Correction]
    atlas: Section
    analyses: dict[str, Section]
    figures: dict[str, Section]  # by file; the key `of` names the analysis
    warnings: list[str]
    listed: dict[str, list[Entry]]  # with those that are excluded
    maker: str  # "extract", "surface", or empty for meshes

    @property
    def misposed(self) -> list[str]:
        """The scans whose pose is corrected by landmarks."""
        return [name for name, item in self.corrections.items() if item.landmarks and not item.reference]

    def side_of(self, name: str) -> str | None:
        stated = next((row.side for row in self.listed[name] if row.side), None)
        return self.corrections.get(name, Correction()).side or stated or self.side


def read_design(file: StudyFile) -> Design:
    """One error names all faults, each with its line."""
    design = design_with_faults(file)
    file.refuse_faults()
    return design


def design_with_faults(file: StudyFile) -> Design:
    """As much as can be read. The faults are noted in the file."""
    version = file.values.get("version", VERSION)
    if type(version) is not int or not 0 < version <= VERSION:
        file.fault(("version",), f"version {version!r} is unknown here. Update Fshape, or write version = {VERSION}.")
        file.refuse_faults()
    known = ("version", "cohort", "covariates", *SHARED, *SECTIONS)
    for name in (name for name in file.values if name not in known):
        file.fault((name,), f"a study has no key or section {name!r}. {nearest(name, known)}")
    tables = {name: _table(file, (name,), file.values) for name in SECTIONS}
    shared = {name: text for name in SHARED if name in file.values and (text := _text(file, (name,), file.values))}
    side = SIDES.get(shared.get("side", "").casefold())
    makers = [name for name in ("extract", "surface") if name in file.values]
    if len(makers) > 1:
        file.fault(("surface",), "surfaces are made by [extract] or by [surface], not by both. Remove one.")
    maker = read_section(file, (makers[0],), makers[0], tables[makers[0]], ["inputs"]) if makers else None
    atlas = read_section(file, ("atlas",), "atlas", tables["atlas"], ["inputs"])
    of_atlas = {name: shared[name] for name in ("organ", "temporal", "superior") if name in shared}
    atlas = replace(atlas, given=of_atlas | atlas.given)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FshapeWarning)
        listed, plan = _listed(file, maker, atlas, None if side else shared.get("side"))
        listed, noted = edited(file, listed, tables["edits"])
    noted += [str(item.message) for item in caught if item.category is FshapeWarning]
    excluded = {name: _text(file, ("exclude", name), tables["exclude"], "the reason") for name in tables["exclude"]}
    corrections = {name: _correction(file, name, tables["corrections"]) for name in tables["corrections"]}
    for section, names in (("exclude", excluded), ("corrections", corrections)):
        for name in (name for name in names if listed and name not in listed):
            file.fault((section, name), f"the cohort has no scan {name!r}. {nearest(name, listed)}")
    subjects = {name: rows for name, rows in listed.items() if name not in excluded}
    if listed and len(subjects) < (1 if "fixed" in atlas.given else 2):
        file.fault(("exclude",) if excluded else ("cohort",), "too few scans are left for an atlas. Add some.")

    rows = [covariates_of(own) for own in listed.values()]
    for name in ("person", "organ"):
        _check_columns(file, (name,), [shared[name]] if name in shared else [], rows)
    _check_files(file, atlas)
    if "organ" in tables["atlas"]:
        _check_columns(file, ("atlas", "organ"), [atlas.given.get("organ", "")], rows)
    for name in [name for name in atlas.given if name in DESCRIPTIONS]:
        with file.faults_at(*([name] if name in of_atlas else ["atlas", name])):
            atlas.given[name] = DESCRIPTIONS[name].checked(name, atlas.given.pop(name))
    with file.faults_at(next((name for name in ("temporal", "superior") if name in shared), "atlas")):
        command_module("atlas").check_settings(atlas.arguments(output=ATLAS))
    analyses = _analyses(file, tables["analyses"], shared, atlas, rows)
    noted += _advice(atlas, analyses)
    figures = _figures(file, tables["figures"], list(tables["analyses"]))
    plan = plan and replace(plan, entries=[row for row in plan.entries if row.id in subjects])
    legacy_vtk = bool(maker and maker.given.get("legacy_vtk"))
    asked = (excluded, corrections, atlas, analyses, figures)
    design = Design(subjects, plan, legacy_vtk, side, *asked, noted, listed, makers[0] if makers else "")
    _check_scans(file, design)
    return design


def _advice(atlas: Section, analyses: Mapping[str, Section]) -> list[str]:
    return [
        f"The points of [analyses.{name}] are taken to lie on the present template, which moves with each refit. "
        'Keep a copy of the template.vtp on which they were placed, and name it: drawn_on = "copy.vtp".'
        for name, item in analyses.items()
        if item.given.keys() & {"points", "outlines"} and "drawn_on" not in item.given and "fixed" not in atlas.given
    ]


def _figures(file: StudyFile, tables: Mapping[str, Any], analyses: list[str]) -> dict[str, Section]:
    found = dict[str, Section]()
    for name in tables:
        values = dict(_table(file, key := ("figures", name), tables))
        of, kind = values.pop("of", "atlas"), values.pop("format", "png")
        if not is_analysis_name(name) or f"{name}.{kind}".casefold() in map(str.casefold, found):
            file.fault(key, f"{name!r} cannot name a figure's file. Choose another, of letters, digits, _ and -.")
        if of not in (*analyses, "atlas"):
            file.fault((*key, "of"), f"there is no analysis {of!r}. {nearest(str(of), [*analyses, 'atlas'])}")
        if kind not in FORMATS:
            file.fault((*key, "format"), f"the format cannot be {kind!r}. Write one of: {', '.join(FORMATS)}.")
        section = read_section(file, key, "figure", values, ["folder"])
        found[f"{name}.{kind}"] = replace(section, given=section.given | {"of": of})
    return found


def _table(file: StudyFile, key: Key, values: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(found := values.get(key[-1], {}), dict):
        return found
    file.fault(key, f"{key[-1]} is a section. Write [{'.'.join(key)}] on a line of its own, and its keys below.")
    return {}


def _text(file: StudyFile, key: Key, values: Mapping[str, Any], what: str = "text") -> str:
    value = values[key[-1]]
    if (isinstance(value, str) and value.strip()) or (type(value) is int and key == ("reference",)):
        return " ".join(str(value).split()) if key[0] == "exclude" else str(value)
    dotted = " An id with a dot goes in quotes too." * isinstance(value, dict)
    file.fault(key, f"{key[-1]} cannot be {value!r}. Write {what}, in quotes.{dotted}")
    return ""


def _listed(
    file: StudyFile, maker: Section | None, atlas: Section, side_column: str | None
) -> tuple[dict[str, list[Entry]], SurfacePlan | None]:
    """Each scan's rows. Nothing, if the cohort cannot be read."""
    cohort = file.values.get("cohort")
    names = cohort if isinstance(cohort, list) else [cohort]
    if not (names and all(isinstance(name, str) and name for name in names)):
        file.fault(
            ("cohort",), 'a study needs its table, folder or files, above the first section: cohort = "scans.csv".'
        )
        return {}, None
    side_column = side_column or (maker and maker.given.get("side_column")) or atlas.given.get("side_column")
    with file.faults_at("cohort"):
        paths = as_paths([table_path(Path(), str(name)) for name in names])
        if missing := [path for path in paths if not os.path.exists(path)]:
            raise InputError(f"{missing[0]} does not exist. Paths start from the study file's folder.")
        rows = read_table(paths[0]) if side_column and len(paths) == 1 and paths[0].is_file() else []
        side_column = side_column if _check_columns(file, ("side",), [side_column or ""], rows) else None
        with file.faults_at(*maker.key if maker else ["cohort"]):
            given = {"inputs": paths, "side_column": side_column}
            plan = command_module(maker.command).plan(maker.arguments(**given)) if maker else None
            entries = plan.entries if plan else list_cohort(paths, atlas.given.get("signal_file", ()), side_column)
            for own in (subjects := by_subject(entries)).values():
                covariates_of(own)
            return subjects, plan
    return {}, None


def _correction(file: StudyFile, name: str, section: Mapping[str, Any]) -> Correction:
    key, found = ("corrections", name), Correction()
    for field in (values := _table(file, key, section)):
        if field not in Correction._fields:
            file.fault((*key, field), f"a correction has no key {field!r}. {nearest(field, Correction._fields)}")
        elif field == "reference":
            if not isinstance(values[field], bool):
                file.fault(
                    (*key, field), f"reference cannot be {values[field]!r}. Write true or false, without quotes."
                )
            found = found._replace(reference=values[field] is True)
        elif not (text := _text(file, (*key, field), values)):
            continue
        elif field == "landmarks":
            found = found._replace(landmarks=table_path(Path(), text))
        elif text.casefold() in SIDES:
            found = found._replace(side=SIDES[text.casefold()])
        else:
            file.fault((*key, field), f"the side {text!r} is unknown. Write left or right.")
    return found


def _analyses(
    file: StudyFile, tables: Mapping[str, Any], shared: Mapping[str, str], atlas: Section, rows: list[dict[str, str]]
) -> dict[str, Section]:
    found, known, folders = {}, analysis_commands(), {"subjects"}
    for name in tables:
        key = ("analyses", name)
        if not is_analysis_name(name) or name.casefold() in folders:
            file.fault(key, f"{name!r} cannot name an analysis's folder. Choose another, of letters, digits, _ and -.")
        folders.add(name.casefold())
        values = dict(_table(file, key, tables))
        if (command := values.pop("command", "")) not in known:
            cause = f"there is no analysis {command!r}" if command else f"[analyses.{name}] needs the key command"
            file.fault((*key, "command"), f"{cause}. {nearest(str(command), known)}")
            continue
        section, own = read_section(file, key, command, values), list(rows)
        _check_files(file, section)
        with file.faults_at(*key):
            if command == "project" and "inputs" not in section.given:
                if "fixed" not in atlas.given:
                    raise InputError('project needs new scans, as in inputs = "new.csv", or a fixed atlas. Give one.')
                own = _covariates_in(atlas.given["fixed"])
            if "covariates" in section.given and section.given["covariates"].is_file() and own:
                own += read_table(section.given["covariates"])
            if section.given.get("from", Path()).is_file():
                read_annotated(section.given["from"])
        flags = flags_of(command)
        own += [dict.fromkeys(getattr(command_module(command), "ADDED_COLUMNS", ()), "")] * bool(own)
        for flag in (
            flag for flag in section.given if flags[flag].is_column and not (command == "project" and flag == "organ")
        ):
            names = [value] if isinstance(value := section.given[flag], str) else value
            _check_columns(file, (*key, flag), [part for item in names for part in _parts(item, own)], own)
        found[name] = replace(section, given=_inherited(section, shared, own) | section.given)
    if (
        "reference" in shared
        and rows
        and not any(_holds(rows, list(rows[0]), part) for part in shared["reference"].split(":"))
    ):
        levels = dict.fromkeys(cell for row in rows for cell in row.values())
        file.fault(
            ("reference",), f"no scan is in a group {shared['reference']!r}. {nearest(shared['reference'], levels)}"
        )
    return found


def is_analysis_name(name: str) -> bool:
    try:
        check_ids([name])
    except InputError:
        return False
    return bool(_ANALYSIS_NAME.fullmatch(name)) and name.casefold() != "subjects"


def _covariates_in(atlas: Path) -> list[dict[str, str]]:
    record = read_json(atlas / SEAL)
    return [item.get("covariates", {}) for item in record.get("fits", record).get("subjects", [])]


def _parts(test: str, rows: list[dict[str, str]]) -> list[str]:
    """The columns that a test such as group:years names."""
    return [test] if any(test in row for row in rows) else test.split(":")


def _holds(rows: list[dict[str, str]], columns: list[str], level: str) -> bool:
    keys = {column_key(column) for column in columns}
    return any(
        name_key(cell) == name_key(level) for row in rows for name, cell in row.items() if column_key(name) in keys
    )


def _inherited(section: Section, shared: Mapping[str, str], rows: list[dict[str, str]]) -> dict[str, str]:
    """What the study says once, as far as it bears on this analysis."""
    given, flags = section.given, flags_of(section.command)
    tested = _parts(given.get("test") or given.get("group") or "", rows)
    applies = {
        "person": ("test" in given or "test" not in flags)
        and any(column_key(name) == column_key(shared.get("person", "")) for row in rows for name in row),
        "reference": any(_holds(rows, tested, part) for part in shared.get("reference", "").split(":")),
        "units": given.get("measure", "measured") in ("measured", "residual", "signal"),
    }
    return {name: shared[name] for name in applies if applies[name] and name in shared and name in flags}


def _check_columns(file: StudyFile, key: Key, names: list[str], rows: list[dict[str, str]]) -> bool:
    columns = {column_key(column): column for row in rows for column in row}
    unknown = [name for name in names if rows and name and column_key(name) not in (*columns, "side")]
    for name in unknown:
        file.fault(key, f"the cohort has no column {name!r}. {nearest(name, columns.values())}")
    return not unknown


def _check_files(file: StudyFile, section: Section) -> None:
    for name, value in section.given.items():
        for path in (path for path in (value if isinstance(value, list) else [value]) if isinstance(path, Path)):
            if not all(map(os.path.exists, as_paths([path]))):
                file.fault((*section.key, name), f"{path} does not exist. Paths start from the study file's folder.")
            elif path.resolve().is_relative_to(RESULTS.resolve()):
                file.fault((*section.key, name), f"{path} is among the results, which a run replaces. Name a copy.")


def _check_scans(file: StudyFile, design: Design) -> None:
    """Their files are there, and each correction has something to be compared with."""
    for name, rows in design.subjects.items():
        for path in (path for row in rows for path in (row.file, row.landmarks, *row.signal_files)):
            if path and not os.path.exists(path):
                file.fault(("cohort",), f"{path}, of {name}, does not exist. Mend the table, or exclude the scan.")
    corrections = {name: item for name, item in design.corrections.items() if name in design.subjects}
    is_fixed = "fixed" in design.atlas.given
    marked = {name for name, rows in design.subjects.items() if any(row.landmarks for row in rows)}
    marked |= {name for name, item in corrections.items() if item.landmarks}
    unsided = [rows[0] for name, rows in design.subjects.items() if not design.side_of(name)]
    is_sided = any(row.side for rows in design.subjects.values() for row in rows)
    if unsided and is_sided and not _states_its_side(unsided[0], design.plan):
        file.fault(("edits",), f"{unsided[0].id!r} has no side, and others have. Give every scan's side.")
    for name, (side, landmarks, _) in corrections.items():
        if landmarks and not os.path.exists(landmarks):
            file.fault(("corrections", name, "landmarks"), f"{landmarks} does not exist. Check the path.")
        elif landmarks and not marked - {*design.misposed} and not is_fixed:
            message = "it has none to go by. Place the same points on a well matched scan too, with reference = true."
            file.fault(("corrections", name, "landmarks"), message)
        if side and unsided and not is_fixed and not _states_its_side(unsided[0], design.plan):
            message = 'a side needs the other scans\' too. Give the table a column side, or write side = "right" above.'
            file.fault(("corrections", name, "side"), message)


def _states_its_side(entry: Entry, plan: SurfacePlan | None) -> bool:
    """Some scanners' files do, and the meshes that were made from those."""
    try:
        return bool((plan.make(entry) if plan else entry.open().shape(False)).side)
    except InputError:
        return True  # the run reports that

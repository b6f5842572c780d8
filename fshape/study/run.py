"""Brings a study's results up to date, in the working folder: surfaces, atlas, its table, analyses, report, figures."""

import io
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, redirect_stdout, suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from fshape._util.atomic import put, rename, replacing
from fshape._util.locking import try_lock
from fshape._util.version import VERSION
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import refuse
from fshape.formats.tables.rows import write_table
from fshape.io.entries import covariates_of
from fshape.io.folder import PRIVATE, SEAL, OutputFolder, check_replaceable
from fshape.io.subjects import COHORT_TABLE, surface_files, surface_row, write_rows, write_surface_file
from fshape.progress import Observer, Progress
from fshape.report.page import REPORT
from fshape.report.review import REVIEW
from fshape.results.findings import holds_findings, read_findings
from fshape.results.layout import atlas_files, read_json
from fshape.results.load import load
from fshape.results.pages import PAGES, write_pages
from fshape.results.runs import Atlas, subject_rows
from fshape.study.design import ATLAS, FIGURES, RESULTS, SURFACES, Design, is_analysis_name
from fshape.study.ledger import Ledger, some_of
from fshape.study.parts import Needs, fit_rows, listing_of
from fshape.study.sections import command_module

LOG = RESULTS / "log.txt"
_SURFACE, _ANALYSIS, _FIGURE = "surface ", "analysis ", "figure "  # before an id or a name, in the ledger
# Where a run can stop, with the first words of all steps up to there.
STAGES: dict[str, tuple[str, ...]] = {"remove": ("remove",), "surfaces": ("remove", "surfaces")}
STAGES["atlas"] = (*STAGES["surfaces"], "atlas", "table")
STAGES["analyses"] = (*STAGES["atlas"], "analysis")


@dataclass(frozen=True)
class Step:
    """One thing that a run does, such as "atlas" or "analysis loss", and why. `summary` is what it printed."""

    name: str
    why: str
    summary: str = ""

    def __str__(self) -> str:
        return f"{self.name}: {self.why}"


class Runner:
    def __init__(self, design: Design, file: str, scheduler: Any) -> None:
        self._design, self._file, self._scheduler = design, file, scheduler
        self.needs, self._ledger = Needs.of(design), Ledger(RESULTS)

    def stale(self) -> list[Step]:
        return [step for step, _, _ in self._plan()]

    def run(self, progress: Observer, announce: Callable[[Step], None], until: str | None = None) -> list[Step]:
        """`announce` gets each step as it begins, and again with its summary. An analysis that fails stops no other."""
        if not self._plan_until(until):
            return []
        with self._locked():
            self._ledger = Ledger(RESULTS)  # another run may have ended meanwhile
            plan, done, faults = self._plan_until(until), list[Step](), list[str]()
            check_replaceable(path for step, _, _ in plan for path in self._ledger.files_of(step.name) if path.exists())
            self._log_opening()
            if until:
                self._withdraw_stale()
            for message in self._design.warnings:
                warnings.warn(message, FshapeWarning, stacklevel=3)
            total, begun = sum(weight for _, weight, _ in plan), 0.0
            for step, weight, action in plan:
                announce(step)
                try:
                    with redirect_stdout(io.StringIO()) as printed:
                        action(partial(_share, progress, step.name, begun / total, weight / total))
                except BaseException as error:
                    self._log(f"{step}. Not finished: {str(error) or 'interrupted'}")
                    if not (isinstance(error, InputError) and step.name.startswith((_ANALYSIS, _FIGURE))):
                        raise
                    kind, name = step.name.split(" ", 1)
                    faults.append(f"[{'figures' if kind == 'figure' else 'analyses'}.{Path(name).stem}]: {error}")
                else:
                    done.append(replace(step, summary=printed.getvalue().strip()))
                    self._log(f"{step}. {self._ledger.steps.get(step.name, {}).get('headline', '')}")
                    if done[-1].summary:
                        announce(done[-1])
                begun += weight
        refuse(faults)
        progress(Progress(1.0, "Done"))
        return done

    def _plan_until(self, until: str | None) -> list[tuple[Step, float, Callable[[Observer], None]]]:
        return [item for item in self._plan() if not until or item[0].name.split()[0] in STAGES[until]]

    def _withdraw_stale(self) -> None:
        """A run that stops early leaves no page or figure with numbers that it is about to change."""
        for step in self.stale():
            if step.name == "report" or step.name.startswith(_FIGURE):
                for path in self._ledger.files_of(step.name):
                    if path.name != REVIEW:  # it shows the matches alone, and is replaced with them
                        path.unlink(missing_ok=True)

    def _plan(self) -> list[tuple[Step, float, Callable[[Observer], None]]]:
        """The stale steps in their order, each with its rough share of the time and its work."""
        needs, ledger, count = self.needs, self._ledger, len(self._design.subjects)
        self._check_owner()
        for folder in (ATLAS, *(ATLAS / name for name in self._design.analyses)):
            OutputFolder(folder).check_room(atlas_files(self._design.subjects))
        wanted = [_SURFACE + name for name in needs.surfaces] + [_ANALYSIS + name for name in needs.analyses]
        wanted += [_FIGURE + name for name in needs.figures]
        unwanted = [
            name for name in ledger.steps if name.startswith((_SURFACE, _ANALYSIS, _FIGURE)) and name not in wanted
        ]
        scans = {
            name: why for name, parts in needs.surfaces.items() if (why := ledger.why_stale(_SURFACE + name, parts))
        }
        groups = {why: some_of(name for name in scans if scans[name] == why) for why in scans.values()}
        why_atlas = ledger.why_stale("atlas", needs.atlas)
        why_table = ledger.why_stale("table", needs.table) or ("the atlas is fitted again" if why_atlas else "")
        steps: list[tuple[str, str, float, Callable[[Observer], None]]] = [
            (
                "remove",
                f"no longer needed: {some_of(unwanted)}" * bool(unwanted),
                0.01,
                partial(self._remove, unwanted),
            ),
            (
                "surfaces",
                "; ".join(f"{names} ({why})" for why, names in groups.items()),
                len(scans),
                partial(self._surfaces, list(scans)),
            ),
            ("atlas", why_atlas, count, self._atlas),
            ("table", why_table, count / 50, self._table),
        ]
        for name, parts in needs.analyses.items():
            why = ledger.why_stale(_ANALYSIS + name, parts)
            steps.append((_ANALYSIS + name, why, count / 10, partial(self._analysis, name)))
        is_affected = any(why for name, why, _, _ in steps if name not in ("remove", "surfaces"))
        why_report = ledger.why_stale("report", needs.report) or "what it shows is made again" * is_affected
        steps.append(("report", why_report, count / 20, self._report))
        for name, parts in needs.figures.items():
            steps.append(
                (_FIGURE + name, ledger.why_stale(_FIGURE + name, parts), count / 50, partial(self._figure, name))
            )
        return [(Step(name, why), weight, action) for name, why, weight, action in steps if why]

    def _check_owner(self) -> None:
        """A run replaces only what a run of this study wrote."""
        other = self._ledger.steps.get("log", {}).get("file", self._file)
        if other != self._file and os.path.isfile(other) and not os.path.samefile(other, self._file):
            raise InputError(f"{RESULTS.absolute()} belongs to {other}. Give each study file a folder of its own.")
        folders = {"atlas": ATLAS} | {_ANALYSIS + name: ATLAS / name for name in self._design.analyses}
        known = {name.casefold() for name in self._ledger.steps}
        for step, folder in folders.items():
            if step.casefold() not in known and OutputFolder(folder).files():
                raise InputError(
                    f"{folder.absolute()} holds a result that this study did not write. Move or delete it."
                )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        (RESULTS / PRIVATE).mkdir(parents=True, exist_ok=True)
        with (RESULTS / PRIVATE / "lock").open("ab") as lock:
            if not try_lock(lock):
                raise InputError(f"Another run is writing to {RESULTS.absolute()}. Wait for it.")
            yield

    def _log(self, line: str, indent: str = "  ") -> None:
        with LOG.open("a", encoding="utf-8", errors="replace") as log:
            log.write(f"{indent}{' '.join(line.split())}\n")

    def _log_opening(self) -> None:
        """With the changes of exclusions and corrections, and the analyses whose results could be seen by then."""
        self._log(f"{datetime.now().astimezone().isoformat(' ', 'seconds')}, Fshape {VERSION}", indent="")
        before, now = self._ledger.steps.get("log", {}), listing_of(self._design)
        seen = f" This came after the results of: {', '.join(before.get('seen', []))}." * bool(before.get("seen"))
        for kind, reasons in (("excluded", now.excluded), ("corrected", now.corrected)):
            earlier = before.get(kind, {})
            for name in (name for name in earlier | reasons if earlier.get(name) != reasons.get(name)):
                self._log(
                    f"{name} is {kind}: {reasons[name]}.{seen}"
                    if name in reasons
                    else f"{name} is no longer {kind}.{seen}"
                )
        self._ledger.amend("log", file=self._file, excluded=now.excluded, corrected=now.corrected)

    def _remove(self, steps: list[str], progress: Observer | None = None) -> None:
        for step in steps:
            if step.startswith(_ANALYSIS) and is_analysis_name(name := step.removeprefix(_ANALYSIS)):
                OutputFolder(ATLAS / name).remove()
            for path in self._ledger.files_of(step) if step.startswith((_SURFACE, _FIGURE)) else ():
                path.unlink(missing_ok=True)
            self._ledger.forget(step)
        for folder in (SURFACES, FIGURES):
            with suppress(OSError):
                folder.rmdir()

    def _surfaces(self, names: list[str], progress: Observer) -> None:
        """Each is kept as soon as it is made, so an interruption costs little."""
        design, ledger, staging = self._design, self._ledger, RESULTS / PRIVATE
        assert design.plan
        files = {
            name: [SURFACES / file for file in surface_files(design.subjects[name], design.legacy_vtk)]
            for name in names
        }
        for name in names:
            self._claim(_SURFACE + name, files[name])
        SURFACES.mkdir(exist_ok=True)
        with closing(design.plan.shapes(names, progress)) as shapes:
            for name, shape in shapes:
                self._remove_files(_SURFACE + name)
                ledger.note(_SURFACE + name, None, files[name])
                for path in files[name]:
                    write_surface_file(shape, staging / path.name)
                    rename(staging / path.name, path)
                ledger.note(_SURFACE + name, self.needs.surfaces[name], files[name], side=shape.side)
                print(f"{name}: {design.plan.summary(name, shape)}")

    def _claim(self, step: str, files: list[Path]) -> None:
        own = self._ledger.files_of(step)
        if taken := [path for path in files if os.path.lexists(path) and path not in own]:
            raise InputError(f"{taken[0].absolute()} is in the way, and this study did not write it. Move it.")

    def _remove_files(self, step: str, but: Iterable[Path] = ()) -> None:
        for path in {*self._ledger.files_of(step)} - {*but}:
            path.unlink(missing_ok=True)

    def _atlas(self, progress: Observer) -> None:
        ledger, parts, folder = self._ledger, self.needs.atlas, OutputFolder(ATLAS)
        resumes = ledger.steps.get("atlas", {}).get("begun") == parts and folder.checkpoint.exists()
        ledger.amend("atlas", begun=parts)
        arguments = self._design.atlas.arguments(
            output=ATLAS, overwrite=True, resume=resumes, scheduler=self._scheduler
        )
        rows = [row for own in fit_rows(self._design).values() for row in own]
        try:
            command_module("atlas").run_listed((rows, []), arguments, progress, self._design.misposed)
        except InputError:
            ledger.amend("atlas", begun=None)  # the checkpoint itself may be the cause
            raise
        ledger.note("atlas", parts, [path for path in folder.files() if path.name not in (*PAGES, "subjects.csv")])
        ledger.amend("table", parts=None)

    def _table(self, progress: Observer) -> None:
        """Gives the atlas its covariates and exclusions. The fit never saw them, so correcting one needs no new fit."""
        design, ledger, staging = self._design, self._ledger, RESULTS / PRIVATE
        stale = [name for name, parts in self.needs.analyses.items() if ledger.why_stale(_ANALYSIS + name, parts)]
        for name in stale:  # none may outlast what it was computed from, even if it now fails
            if _ANALYSIS + name in ledger.steps:
                OutputFolder(ATLAS / name).remove()
        sides = {
            name: design.side_of(name) or ledger.steps.get(_SURFACE + name, {}).get("side") for name in design.subjects
        }
        stated = {name: {"side": side} if side else {} for name, side in sides.items()}
        record = read_json(ATLAS / SEAL)
        record["listing"] = asdict(listing_of(design))
        for subject in record["subjects"]:
            subject["covariates"] = covariates_of(design.subjects[subject["id"]]) | stated[subject["id"]]
        with replacing(ATLAS / SEAL) as file:
            file.write(json.dumps(record, indent=1).encode())
        ledger.amend("atlas", [ATLAS / SEAL])
        tables = [ATLAS / "subjects.csv", *[SURFACES / COHORT_TABLE] * bool(design.plan)]
        self._claim("table", tables[1:])
        self._remove_files("table", but=tables)
        ledger.note("table", None, tables)
        write_table(staging / tables[0].name, *subject_rows(_loaded()))
        write_rows(
            staging / COHORT_TABLE, [surface_row(name, rows) | stated[name] for name, rows in design.subjects.items()]
        )
        for path in tables:
            put(staging / path.name, path)
        for name in (tables[0].name, COHORT_TABLE):
            (staging / name).unlink(missing_ok=True)
        ledger.note("table", self.needs.table, tables)
        with suppress(OSError):
            SURFACES.rmdir()

    def _analysis(self, name: str, progress: Observer) -> None:
        section, folder, step = self._design.analyses[name], OutputFolder(ATLAS / name), _ANALYSIS + name
        given: dict[str, Any] = {
            "result": ATLAS,
            "output": folder.path,
            "overwrite": True,
            "scheduler": self._scheduler,
        }
        if section.command == "project" and "inputs" not in section.given:
            given |= {"result": self._design.atlas.given["fixed"], "inputs": [ATLAS]}
        self._ledger.note(step, None)
        folder.remove()
        command_module(section.command).run(section.arguments(**given), progress)
        headline = read_json(folder.path / SEAL).get("headline", "") if holds_findings(folder.path) else ""
        self._ledger.note(step, self.needs.analyses[name], folder.files(), headline=headline)
        self._ledger.amend("log", seen=list(dict.fromkeys([*self._ledger.steps["log"].get("seen", []), name])))

    def _report(self, progress: Observer) -> None:
        folders = [ATLAS / name for name in self._design.analyses]
        write_pages(ATLAS, _loaded(), ATLAS, {path: read_findings(path) for path in filter(holds_findings, folders)})
        self._ledger.note("report", self.needs.report, [ATLAS / name for name in PAGES])
        print(f"Open {(ATLAS / REPORT).absolute()} to see it all, and {PAGES[1]} beside it to check every match.")

    def _figure(self, name: str, progress: Observer) -> None:
        section, step, path = self._design.figures[name], _FIGURE + name, FIGURES / name
        self._claim(step, [path])
        self._remove_files(step)
        self._ledger.note(step, None, [path])
        folder = ATLAS / section.given["of"] if section.given["of"] in self._design.analyses else ATLAS
        command_module("figure").run(section.arguments(folder=folder, output=path), progress)
        self._ledger.note(step, self.needs.figures[name], [path])


def _loaded() -> Atlas:
    atlas = load(ATLAS)
    assert isinstance(atlas, Atlas)
    return atlas


def _share(progress: Observer, name: str, begun: float, share: float, step: Progress) -> None:
    message = step.message if step.is_notice else f"{name}: {step.message}"
    progress(replace(step, fraction=min(begun + share * step.fraction, 0.999), message=message))

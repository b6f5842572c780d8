"""What `register` and `estimate_atlas` return, and how it is written to a folder."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fshape._util.parallel import parallel_map, use_threads
from fshape.formats.tables.rows import write_table
from fshape.io.folder import SEAL, OutputFolder, output_folder
from fshape.report.document import Document
from fshape.report.page import REPORT, write_page
from fshape.results.document import fit_document
from fshape.results.findings import Findings
from fshape.results.layout import (
    FORMAT,
    JOINT_FORMAT,
    deformations_file,
    name_of_signal,
    run_record,
    subject_file,
    versions,
    write_deformations,
)
from fshape.results.listing import Listing
from fshape.results.record import Run
from fshape.results.subject import SubjectFit
from fshape.shape import BETWEEN_PATHS, Fshape, write


@dataclass(frozen=True, eq=False)
class Result(Run, ABC):
    """What a registration and an atlas share: their folder and their report."""

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Writes a result folder. With `overwrite`, an earlier result in it is replaced and other files stay."""
        with output_folder(folder, overwrite) as output:
            output.spare(path for item in self.inputs if "path" in item for path in item["path"].split(BETWEEN_PATHS))
            write_result(self, output)

    @abstractmethod
    def document(self, analyses: Sequence[Findings] = ()) -> Document:
        """What the report says."""


@dataclass(frozen=True, eq=False)
class Match(Result, SubjectFit):
    """A source registered onto a target."""

    @property
    def source(self) -> Fshape:
        """The shape that was deformed, as it was given."""
        return self._template

    def document(self, analyses: Sequence[Findings] = ()) -> Document:
        return fit_document(self, self.source, {"target": self}, analyses, is_atlas=False)


@dataclass(frozen=True, eq=False)
class Atlas(Result):
    """A cohort's template and its fit to each subject.

    `subjects` has each scan's fit by its id, and `covariates` its other columns, as text. `organs` says which scans
    are visits of one organ. Read `warnings` before any result; `notes` says what was done unasked, such as mirroring.
    `settings` are complete, `history` has an entry a stage, and `inputs` names the files with their checksums.
    """

    template: Fshape
    subjects: dict[str, SubjectFit] = field(repr=False)
    covariates: dict[str, dict[str, str]] = field(repr=False)
    organs: dict[str, str] = field(default_factory=dict, repr=False)  # by id, where they were given
    listing: Listing | None = field(default=None, repr=False, kw_only=True)  # where a study file made it

    def document(self, analyses: Sequence[Findings] = ()) -> Document:
        document = fit_document(self, self.template, self.subjects, analyses, is_atlas=True)
        visits = (
            "Scans of one organ were matched to each other nearly rigidly, and then as one, with their mean signal."
        )
        if self.organs:
            document = document._replace(
                title=f"Atlas of {len(self.subjects)} scans",
                methods=[f"{document.methods[0]} {visits}", *document.methods[1:]],
            )
        return self.listing.added_to(document, list(self.subjects), analyses) if self.listing else document


def template_and_fits(result: Result) -> tuple[Fshape, dict[str, SubjectFit]]:
    """A registration's source counts as its template."""
    if isinstance(result, Atlas):
        return result.template, result.subjects
    assert isinstance(result, Match)
    return result.source, {"target": result}


def write_result(result: Result, folder: OutputFolder) -> None:
    record = write_fits(result, folder)
    if isinstance(result, Atlas):
        write_table(folder.new("subjects.csv"), *subject_rows(result))
    write_page(folder.new(REPORT), result.document())
    folder.new(SEAL).write_text(json.dumps(record, indent=1), encoding="utf-8")


def write_fits(result: Result, folder: OutputFolder) -> dict[str, Any]:
    """Writes the meshes and the deformations, and returns the record that `load` needs beside them."""
    record: dict[str, Any]
    if isinstance(result, Atlas):
        fits = list(result.subjects.values())
        write(result.template, folder.new("template.vtp"))
        paths = {folder.new(subject_file(name)): fit for name, fit in result.subjects.items()}
        with use_threads(result.settings.threads or 1):  # those from a cluster were written as they came
            parallel_map(lambda path: write(paths[path].deformed, path), [path for path in paths if not path.exists()])
        subjects = [
            {"id": name, **_judgement(fit), "covariates": result.covariates[name]}
            for name, fit in result.subjects.items()
        ]
        record = {
            "kind": "atlas",
            "signal": name_of_signal(result.template),
            "organs": result.organs,
            "subjects": subjects,
        }
        record |= {"listing": asdict(result.listing)} if result.listing else {}
    else:
        assert isinstance(result, Match)
        fits = [result]
        write(result.source, folder.new("source.vtp"))
        write(result.deformed, folder.new("deformed.vtp"))
        record = {
            "kind": "registration",
            "signal": name_of_signal(result.source),
            **_judgement(result),
        }
    template = result.template if isinstance(result, Atlas) else result.source
    record["landmarks"] = {label: point.tolist() for label, point in template.landmarks.items()}
    for index, parts in enumerate(zip(*(fit.deformation.parts for fit in fits), strict=True)):
        write_deformations(list(parts), folder.new(deformations_file(index)))
    if template.structures:
        record["structures"], record["by_structure"] = template.structures, list(map(run_record, result.by_structure))
        record["alignments"] = [
            [fit.deformation.alignment.linear.tolist(), fit.deformation.alignment.offset.tolist()] for fit in fits
        ]
    header = {"format": JOINT_FORMAT if template.structures else FORMAT, "versions": versions()}
    return header | run_record(result) | record


def _judgement(fit: SubjectFit) -> dict[str, Any]:
    """A fit that an earlier release stored has its concerns as text alone, among the run's warnings."""
    has_data = fit.doubts or (fit.verdict == "ok" and not fit.concerns)
    return (
        {"verdict": fit.verdict, "quality": fit.quality}
        | ({"sizes": fit.sizes} if fit.sizes else {})
        | ({"doubts": [*map(asdict, fit.doubts)]} if has_data else {})
    )


def subject_rows(atlas: Atlas) -> tuple[list[str], list[list[object]]]:
    """Column names, and a row a subject: its id, its covariates and its quality of fit."""
    judged = {name: {"verdict": fit.verdict} | fit.quality for name, fit in atlas.subjects.items()}
    for name, fit in atlas.subjects.items() if atlas.template.structures else ():
        judged[name]["in_doubt"] = ", ".join(dict.fromkeys(item.structure for item in fit.doubts if item.structure))
    measures = list(next(iter(judged.values())))
    covariates = list(dict.fromkeys(column for row in atlas.covariates.values() for column in row))
    rows: list[list[object]] = [
        [name, *(atlas.covariates[name].get(column, "") for column in covariates), *map(own.get, measures)]
        for name, own in judged.items()
    ]
    renamed = [f"subject_{column}" if column in ("id", *measures) else column for column in covariates]
    return ["id", *renamed, *measures], rows

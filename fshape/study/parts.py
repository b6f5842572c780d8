"""All that each step's result depends on, judged by content, and named as a user would."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fshape._util.version import VERSION
from fshape.formats.tables.rows import column_key
from fshape.io.annotations import read_annotated
from fshape.io.entries import Entry, covariates_of, list_with_doubts
from fshape.io.folder import SEAL
from fshape.io.subjects import has_lists_by_structure, surface_files
from fshape.results.listing import Listing
from fshape.study.design import SURFACES, Correction, Design
from fshape.study.ledger import FIT, ORDER, Parts, content_of, digest
from fshape.study.sections import Section

RELEASE = {"Fshape's version": VERSION}


@dataclass(frozen=True)
class Needs:
    surfaces: dict[str, Parts]  # by scan
    atlas: Parts
    table: Parts
    analyses: dict[str, Parts]
    report: Parts
    figures: dict[str, Parts]  # by file

    @classmethod
    def of(cls, design: Design) -> "Needs":
        surfaces = {name: _surface(design, rows) for name, rows in design.subjects.items()} if design.plan else {}
        atlas = RELEASE | _flags(design.atlas) | {ORDER: digest(list(design.subjects))}
        for name, rows in fit_rows(design).items():
            files = surfaces[name] if design.plan else _files(rows, with_paths=True)
            marked = content_of(design.corrections.get(name, Correction()).landmarks)
            atlas[name] = digest((files, [(row.side, row.covariates) for row in rows], marked, name in design.misposed))
        fitted = {FIT: digest(sorted(atlas.items()))}
        covariates = {
            f"the covariates of {name}": digest(list(covariates_of(rows).items()))
            for name, rows in design.subjects.items()
        }
        table = fitted | covariates | {"the exclusions and corrections": digest(listing_of(design))}
        analyses = {
            name: fitted | covariates | {"the command": item.command} | _flags(item)
            for name, item in design.analyses.items()
        }
        report = (
            fitted
            | {"the table": digest(table)}
            | {name: digest(sorted(parts.items())) for name, parts in analyses.items()}
        )
        figures = {
            name: fitted | _flags(item) | {"its analysis": digest(sorted(analyses.get(item.given["of"], {}).items()))}
            for name, item in design.figures.items()
        }
        return cls(surfaces, atlas, table, analyses, report | {ORDER: digest(list(analyses))}, figures)


def fit_rows(design: Design) -> dict[str, list[Entry]]:
    """The rows as the fit reads them: corrected, and with no covariate but the organ."""
    found, organ = {}, column_key(design.atlas.given.get("organ", ""))
    for name, rows in design.subjects.items():
        covariates = {column: cell for column, cell in covariates_of(rows).items() if column_key(column) == organ}
        if design.plan:
            mesh, *points = (SURFACES / file for file in surface_files(rows, legacy_vtk=False))
            rows = [Entry(name, mesh, landmarks=points[0] if points else None)]
        if landmarks := design.corrections.get(name, Correction()).landmarks:
            rows = [replace(row, landmarks=landmarks) for row in rows]
        found[name] = [replace(row, side=design.side_of(name), covariates=covariates) for row in rows]
    return found


def listing_of(design: Design) -> Listing:
    corrected = {
        name: " and ".join(filter(None, [side and f"stated to be {side}", "given landmarks" * bool(landmarks)]))
        for name, (side, landmarks, _) in design.corrections.items()
        if name in design.subjects and (side or landmarks)
    }
    return Listing(design.excluded, corrected, design.plan.methods if design.plan else "")


def _surface(design: Design, rows: list[Entry]) -> Parts:
    assert design.plan
    recipes = list(map(design.plan.recipe, rows))
    marked = any(row.landmarks for row in rows) and has_lists_by_structure(design.plan.entries)
    return RELEASE | {
        "its file": digest([_files(rows, with_paths=False), [[*map(content_of, item.files)] for item in recipes]]),
        "its side": digest([row.side for row in rows]),
        "how it is made": digest([[item.options for item in recipes], marked, design.legacy_vtk]),
    }


def _files(rows: list[Entry], with_paths: bool) -> list[object]:
    """A mesh's path counts too, since the result names it."""
    return [
        (
            row.structure,
            row.file.as_posix() * with_paths,
            *map(content_of, (row.file, row.landmarks, *row.signal_files)),
        )
        for row in rows
    ]


def _flags(section: Section) -> Parts:
    def plain(name: str, value: object) -> object:
        if name == "inputs" and isinstance(value, list) and not (value[0] / SEAL).is_file():
            given = section.arguments()
            rows = list_with_doubts(value, given.signal_file, given.side_column)[0]
            return _files(rows, with_paths=True), [(row.id, row.side, row.covariates) for row in rows]
        if name == "from" and isinstance(value, Path):
            return [(scan, *map(content_of, files)) for scan, files in read_annotated(value).items()]
        if isinstance(value, list):
            return [plain("", item) for item in value]
        return (value.as_posix(), [*map(content_of, _within(value))]) if isinstance(value, Path) else value

    return {f"the key {name}": digest(plain(name, value)) for name, value in section.given.items()}


def _within(path: Path) -> Iterator[Path]:
    """The file, or those of a result folder from which it is loaded."""
    if not path.is_dir():
        yield path
    for pattern in (SEAL, "*.vtp", "*.npz", "subjects/*.vtp") if path.is_dir() else ():
        yield from sorted(path.glob(pattern), key=str)

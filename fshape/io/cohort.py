"""Reads a cohort from files, a folder or a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fshape.ids import check_ids, default_id
from fshape.io.meshes import SUFFIXES, read
from fshape.io.tables import read_table
from fshape.shape import Fshape


@dataclass(frozen=True)
class Cohort:
    shapes: dict[str, Fshape]
    covariates: dict[str, dict[str, str]]


def read_cohort(paths: Sequence[Path], signal: str | bool | None = None) -> Cohort:
    if len(paths) == 1 and paths[0].suffix.lower() == ".csv":
        rows, base = read_table(paths[0]), paths[0].parent
    else:
        is_folder = len(paths) == 1 and paths[0].is_dir()
        files = sorted(path for path in paths[0].iterdir() if path.suffix in SUFFIXES) if is_folder else paths
        rows, base = [{"file": str(path)} for path in files], Path()
    ids = [row.pop("id", "") or default_id(row["file"]) for row in rows]
    check_ids(ids)
    shapes = {name: read(base / row.pop("file"), signal) for name, row in zip(ids, rows, strict=True)}
    return Cohort(shapes, dict(zip(ids, rows, strict=True)))

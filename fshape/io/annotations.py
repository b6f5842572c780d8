"""The table that says which scans were annotated, and in which files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.source import naming
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import MISSING
from fshape.io.entries import table_path
from fshape.io.meshes import is_mesh_file, open_mesh
from fshape.shape import STRUCTURE, Fshape

KINDS = ("landmarks", "labels")


class Annotated(NamedTuple):
    landmarks: Path | None
    labels: Path | None
    mesh: Path | None  # on which labels lie that are in a file of their own

    def labelled(self, array: str | None) -> tuple[Fshape, Array]:
        """The mesh, and a label for each vertex."""
        assert self.labels
        is_mesh = self.mesh is None or (is_mesh_file(self.labels) and self.labels.suffix.lower() != ".gii")
        file = open_mesh(self.labels) if is_mesh else open_mesh(Path(self.mesh or ""), self.labels)
        names = [name for name, values in file.arrays.items() if name != STRUCTURE and _are_labels(values)]
        names = [name for name in names if array == name or (not array and (is_mesh or name in file.candidates))]
        names = [name for name in names if "label" in name.casefold()] or names
        if len(names) != 1:
            cause = (
                f"several arrays of labels ({', '.join(names)})"
                if names
                else f"no array of whole numbers {array or ''}"
            )
            raise InputError(f"{self.labels}: it has {cause.strip()}. Name the one that is meant with --array.")
        return file.shape(False), file.arrays[names[0]].ravel()


def _are_labels(values: Array) -> bool:
    return values.size == len(values) and bool((np.nan_to_num(values) % 1 == 0).all())


def read_annotated(table: Path) -> dict[str, Annotated]:
    """By id. A row that names no file is passed over, so the cohort's own table will do."""
    rows = [{column_key(name): cell for name, cell in row.items()} for row in read_table(table, verbatim=KINDS)]
    with naming(table):
        if "id" not in rows[0] or not any(kind in rows[0] for kind in KINDS):
            raise InputError(
                "it needs the column 'id', and 'landmarks' or 'labels'. Name each annotated scan's file there."
            )
        found: dict[str, Annotated] = {}
        for row in rows:
            cells = (row.get(name, "") for name in (*KINDS, "file"))
            own = Annotated(
                *(table_path(table.parent, cell) if cell.lower() not in MISSING else None for cell in cells)
            )
            if (own.landmarks or own.labels) and found.setdefault(row["id"], own) != own:
                raise InputError(f"the id {row['id']!r} stands twice. Give each scan one row.")
        if not found:
            raise InputError("it names no file of landmarks or labels. Annotate a scan, and name its file.")
    return found

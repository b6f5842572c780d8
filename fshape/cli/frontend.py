"""What a front end needs beyond the public names, to work on a study, write a command's inputs and show its folder.

The Slicer extension is released with the core, so these names may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fshape._util.atomic import rename
from fshape._util.ids import safe_ids
from fshape.figures.picture import Chart, eye_frame
from fshape.figures.views import best_views
from fshape.fit.precompile import precompile
from fshape.formats.content import SIDE, SPACE, STRUCTURE, STRUCTURES
from fshape.formats.landmarks import labelled, write_landmarks
from fshape.formats.tables.rows import read_table, write_table
from fshape.formats.units import stated_unit
from fshape.io.entries import list_cohort
from fshape.io.folder import PRIVATE, SEAL
from fshape.results.findings import Map, fingerprint, holds_findings, read_findings
from fshape.results.layout import read_json
from fshape.results.pictures import frame_of
from fshape.results.posed import PosedScan, files_of
from fshape.results.runs import subject_rows
from fshape.settings import DESCRIPTIONS, changed_settings
from fshape.shape import SIDES, tags_of, to_polydata
from fshape.stats.data.sample import measured_on
from fshape.study.desk import Desk
from fshape.study.draft import column_roles
from fshape.synthetic import samples

__all__ = [
    "DESCRIPTIONS",
    "PRIVATE",
    "SEAL",
    "SIDE",
    "SIDES",
    "SPACE",
    "STRUCTURE",
    "STRUCTURES",
    "Chart",
    "Desk",
    "Map",
    "PosedScan",
    "best_views",
    "changed_settings",
    "column_roles",
    "eye_frame",
    "files_of",
    "fingerprint",
    "frame_of",
    "holds_findings",
    "labelled",
    "list_cohort",
    "measured_on",
    "precompile",
    "read_findings",
    "read_json",
    "read_table",
    "rename",
    "safe_ids",
    "samples",
    "stated_unit",
    "subject_rows",
    "tags_of",
    "to_polydata",
    "write_landmarks",
    "write_table",
]


# By module, the further names that a release offered here.
_RELEASED = {
    "_util.arrays": ("Array", "Cells", "Points", "Values"),
    "formats.content": ("UNIT", "UNIT_OF"),
    "formats.units": ("unit_in_name",),
    "formats.volumes": ("read_volume",),
    "io.subjects": ("COHORT_TABLE",),
    "labels.cohort": ("list_segmentations",),
    "labels.extraction": ("Request",),
    "labels.masks": ("segment_names",),
    "oct.scan_cohort": ("is_scan_table",),
    "oct.scan_files": ("read_scan_file",),
    "oct.sectors": ("SCHEMES",),
    "report.page": ("REPORT",),
    "results.findings": ("Findings",),
    "results.record": ("Run",),
    "settings": ("Description",),
    "shape": ("BETWEEN_PATHS", "Origin", "parse_side"),
}

if not TYPE_CHECKING:  # or a misspelt import would pass the type check

    def __getattr__(name: str) -> Any:
        for module, names in _RELEASED.items():
            if name in names:
                return getattr(import_module(f"fshape.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

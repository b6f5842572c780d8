"""What a front end needs beyond the public names, to write a command's inputs and to show its folder.

The Slicer extension is released with the core, so these names may change.
"""

from fshape._util.arrays import Array, Cells, Points, Values
from fshape._util.atomic import rename
from fshape._util.ids import safe_ids
from fshape.figures.picture import Chart
from fshape.formats.content import SIDE, SPACE, STRUCTURE, STRUCTURES, UNIT, UNIT_OF
from fshape.formats.landmarks import labelled, read_landmarks, write_landmarks
from fshape.formats.mask_files import read_labels
from fshape.formats.tables.rows import read_table, write_table
from fshape.formats.units import stated_unit, unit_in_name
from fshape.io.entries import list_cohort
from fshape.io.folder import PRIVATE, SEAL
from fshape.io.subjects import COHORT_TABLE
from fshape.labels.cohort import list_segmentations
from fshape.labels.extraction import Request
from fshape.labels.masks import segment_names
from fshape.oct.scan_cohort import is_scan_table
from fshape.oct.scan_files import read_scan_file
from fshape.oct.sectors import SCHEMES
from fshape.report.page import REPORT
from fshape.results.findings import Findings, Map, fingerprint, holds_findings, read_findings
from fshape.results.layout import read_json
from fshape.results.record import Run
from fshape.results.runs import subject_rows
from fshape.results.subject import severity
from fshape.settings import DESCRIPTIONS, Description, changed_settings
from fshape.shape import BETWEEN_PATHS, SIDES, Origin, parse_side, tags_of, to_polydata
from fshape.synthetic import samples

__all__ = [
    "BETWEEN_PATHS",
    "COHORT_TABLE",
    "DESCRIPTIONS",
    "PRIVATE",
    "REPORT",
    "SCHEMES",
    "SEAL",
    "SIDE",
    "SIDES",
    "SPACE",
    "STRUCTURE",
    "STRUCTURES",
    "UNIT",
    "UNIT_OF",
    "Array",
    "Cells",
    "Chart",
    "Description",
    "Findings",
    "Map",
    "Origin",
    "Points",
    "Request",
    "Run",
    "Values",
    "changed_settings",
    "fingerprint",
    "holds_findings",
    "is_scan_table",
    "labelled",
    "list_cohort",
    "list_segmentations",
    "parse_side",
    "read_findings",
    "read_json",
    "read_labels",
    "read_landmarks",
    "read_scan_file",
    "read_table",
    "rename",
    "safe_ids",
    "samples",
    "segment_names",
    "severity",
    "stated_unit",
    "subject_rows",
    "tags_of",
    "to_polydata",
    "unit_in_name",
    "write_landmarks",
    "write_table",
]

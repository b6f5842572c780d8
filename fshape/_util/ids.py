"""Subjects' ids, which become file names and so must be safe and distinct on every system."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import PurePath

from fshape.errors import InputError

_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
INNER_FOLDER = "segmentations"  # TotalSegmentator keeps a subject's masks there, beside the scan
LONGEST_ID = 200  # bytes
LOCALE_REMEDY = "Use plain letters, or set the environment variable PYTHONUTF8=1 if the system's locale is not UTF-8."


def default_id(path: str | PurePath) -> str:
    if os.path.isdir(path):  # of masks
        folder = PurePath(os.path.abspath(path))
        return (folder.parent if folder.name == INNER_FOLDER else folder).name
    name = PurePath(path).name
    stem = PurePath(name[:-3] if name.lower().endswith(".gz") else name).stem
    return stem.removesuffix(".seg") if name.lower().endswith((".nrrd", ".dcm")) else stem


def check_ids(ids: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in ids:
        if not name.strip(" .") or _FORBIDDEN.search(name) or _RESERVED.fullmatch(name) or _is_too_long(name):
            raise InputError(
                f"The id {name!r} cannot be a file name on every system. "
                'Use a short id without < > : " / \\ | ? * that is no device name such as CON.'
            )
        if not _can_be_spelled(name):
            raise InputError(f"The id {name!r} cannot be spelled as a file name here. {LOCALE_REMEDY}")
        key = _folded(name)
        if key in seen:
            clash = (
                f"{name!r} stands twice" if seen[key] == name else f"{name!r} differs from {seen[key]!r} only in case"
            )
            raise InputError(f"The id {clash}. Give each subject its own, in the 'id' column of a cohort table.")
        seen[key] = name


def safe_ids(names: Sequence[str]) -> list[str]:
    """Ids that resemble the given names and pass `check_ids`."""
    ids: dict[str, str] = {}
    for name in names:
        stem = _FORBIDDEN.sub("_", name).strip(" .")[: LONGEST_ID // 5] or "subject"
        candidate = stem = f"_{stem}" if _RESERVED.fullmatch(stem) else stem
        copy = 1
        while _folded(candidate) in ids:
            copy += 1
            candidate = f"{stem}_{copy}"
        ids[_folded(candidate)] = candidate
    return list(ids.values())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _can_be_spelled(name: str) -> bool:
    """In a path, and in the tables and pages, which are UTF-8."""
    try:
        return bool(os.fsencode(name) and name.encode())
    except UnicodeEncodeError:
        return False


def _is_too_long(name: str) -> bool:
    return len(name.encode("utf-8", "replace")) > LONGEST_ID

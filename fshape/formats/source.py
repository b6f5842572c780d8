"""What every reader shares: limits, a file's bytes, and errors that name the file."""

import gzip
import io
import os
import re
import stat
import threading
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fshape._util.ids import LOCALE_REMEDY
from fshape._util.path_limit import check_length
from fshape.errors import InputError

MOST_BYTES = 2**30  # of a file, and of what it unpacks to
MOST_VERTICES = 5_000_000
MOST_CELLS = 10_000_000
_UNPACKED_AT_ONCE = 2**26  # bytes; more is measured first, so that a small file cannot fill the memory
_WORKING_FOLDER: ContextVar[Path] = ContextVar("working folder")
_LITTER = re.compile(r"\.|~\$|Thumbs\.db$")  # hidden files, and those that Windows and Excel keep locked
_FILTERS = threading.RLock()  # warning filters are global: two threads that swap them at once would leave them off


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Within this block, the calling thread reads relative paths from that folder. Messages name them as given."""
    token = _WORKING_FOLDER.set(folder)
    try:
        yield
    finally:
        _WORKING_FOLDER.reset(token)


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    path = _WORKING_FOLDER.get(Path()) / path
    check_file(path, most)
    return path.read_bytes()


def folder_contents(folder: Path) -> list[Path]:
    with naming(folder):
        names = sorted(os.listdir(folder))  # as text, since Windows would sort paths in another order
    return [folder / name for name in names if not _LITTER.match(name)]


def check_file(path: Path, most: int = MOST_BYTES) -> None:
    if "\0" in os.fspath(path):
        raise InputError("this is no valid path. Check it.")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"it is {'a folder' if path.is_dir() else 'no ordinary file'}. Give a file.")
    if status.st_size == 0:
        raise InputError("it is empty. Export or copy it again.")
    check_size(status.st_size, most)


def check_size(size: int, most: int = MOST_BYTES) -> None:
    if size > most:
        raise InputError(f"it holds {size >> 20:,} MB, and the limit is {most >> 20:,} MB. Export a smaller one.")


def check_counts(vertices: int = 0, cells: int = 0) -> None:
    for count, most, what in ((vertices, MOST_VERTICES, "vertices"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(f"it claims {count:,} {what}, and the limit is {most:,}. Export a coarser one.")


def unzipped(content: bytes) -> bytes:
    """The content of a gzip file; anything else as it is."""
    if not content.startswith(b"\x1f\x8b\x08"):
        return content
    with library_faults("gzip"), gzip.open(io.BytesIO(content)) as file:
        size, blocks = 0, []
        while block := file.read(2**22):
            check_size(size := size + len(block))
            if size <= _UNPACKED_AT_ONCE:
                blocks.append(block)
        if size <= _UNPACKED_AT_ONCE:
            return b"".join(blocks)
        blocks.clear()
        file.seek(0)
        return file.read()


def checked_zip(content: bytes, most: int = MOST_BYTES) -> zipfile.ZipFile:
    """An archive whose members unpack to what they claim, and together to no more than the limit."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()), most)
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack all at once
            raise InputError("it is packed in an unusual way. Save it again from the program that made it.")
        with archive.open(member) as file:
            while file.read(2**22):  # one that holds more fails its checksum here, in little memory
                pass
    return archive


def suffix_of(path: Path) -> str:
    """In lower case, and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def damaged(cause: str) -> InputError:
    return InputError(f"it is cut off or damaged: {cause}. Export or copy it again.")


def refuse(faults: Sequence[str]) -> None:
    """Raises one error for all faults."""
    if lines := by_cause(faults):
        raise InputError(lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} problems:", *lines]))


def by_cause(messages: Sequence[str]) -> list[str]:
    """Files of which the same is said share a line."""
    files: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        parts = re.fullmatch(r"(.+?): ((?:it|the) .*)", message, re.DOTALL)
        files.setdefault(parts[2] if parts else message, []).extend([parts[1]] if parts else [])
    return [f"{', '.join(names)}: {cause}" if names else cause for cause, names in files.items()]


def shown(text: str | bytes) -> str:
    """A piece of a file, fit to stand in a message."""
    return repr((text.decode("utf-8", "replace") if isinstance(text, bytes) else text)[:40])


def as_count(word: str | bytes | None) -> int:
    word = (word or "").strip()
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise damaged(f"{shown(word)} stands where a count should" if word else "a count is missing")
    return int(word)


def parse_xml(content: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in content:
        raise InputError("it defines XML entities, which no scanner or mesh program writes. Export it again.")
    with library_faults("XML"):
        return ElementTree.fromstring(content)


def optional(module: str, package: str | None = None) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module
        raise InputError(f"reading it needs the package {package}. Install it: pip install {package}") from error


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Puts the path before the message of whatever goes wrong with a file."""
    try:
        yield
    except FileNotFoundError as error:
        check_length(error.filename or path, error.filename or path)
        raise InputError(f"{path}: the file does not exist. Check the path.") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path and your permissions.") from error
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit into the memory. Export a smaller one.") from error
    except UnicodeEncodeError as error:
        raise InputError(f"{path}: the path cannot be spelled here. {LOCALE_REMEDY}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@contextmanager
def library_faults(kind: str) -> Iterator[None]:
    """Around another library's parser, which answers a bad file with any exception or warning at all."""
    try:
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(f"it is not valid {kind} ({reason})") from error

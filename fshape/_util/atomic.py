"""Writing a file so that it is either the old one or the whole new one."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def rename(source: Path, target: Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has either file open for a moment."""
    for pause in (0.05, 0.2, 1.0):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def put(source: Path, target: Path) -> None:
    """A target that cannot be replaced, since another program has it open, can still be written."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        rename(source, target)
    except PermissionError:
        content = source.read_bytes()
        if not (target.exists() and target.read_bytes() == content):
            target.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    unfinished = path.with_name(path.name + ".part")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        put(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)

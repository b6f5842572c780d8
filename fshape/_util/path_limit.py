"""The length of path beyond which Windows answers that a file does not exist."""

import ctypes
import os
import sys
from functools import cache
from pathlib import Path

from fshape.errors import InputError

WINDOWS_LIMIT = 259


@cache
def is_limited() -> bool:
    """The limit is lifted only if both the system's policy and the program allow it."""
    if sys.platform != "win32":
        return False
    are_long_paths_enabled = getattr(ctypes.WinDLL("ntdll"), "RtlAreLongPathsEnabled", lambda: 0)
    return not are_long_paths_enabled() & 0xFF


def check_length(path: str | Path, shown: str | Path) -> None:
    """The message names `shown`, the file or folder that the user knows."""
    if too_many := excess(path):
        raise InputError(
            f"{os.path.abspath(shown)}: its path needs {WINDOWS_LIMIT + too_many} characters, which is {too_many} too "
            "many for Windows. Use a folder nearer to the top of the drive, or shorter names and ids."
        )


def excess(path: str | Path) -> int:
    """By how many characters the whole path is too long here. Windows counts them in UTF-16."""
    if not is_limited() or (whole := os.path.abspath(path)).startswith("\\\\?\\"):
        return 0
    return max(0, len(whole.encode("utf-16-le", "surrogatepass")) // 2 - WINDOWS_LIMIT)

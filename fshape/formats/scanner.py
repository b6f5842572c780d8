"""Reads lines, numbers in text and packed numbers from bytes, never more than are there."""

import re
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from fshape._util.arrays import Array, Indices
from fshape.formats.source import damaged, shown

_WORD = re.compile(rb"\S")
_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")
_LONGEST_LINE = 2**16
_BENDS_INTEGERS = np.lib.NumpyVersion(np.__version__) < "2.3.0"  # its loadtxt reads 1.7 as 1, and 300 as the byte 44


class Scanner:
    def __init__(self, content: bytes) -> None:
        self.content, self.at = content, 0

    def line(self) -> bytes:
        """The rest of the current line."""
        end = self.content.find(b"\n", self.at, self.at + _LONGEST_LINE)
        start, self.at = self.at, min(len(self.content), self.at + _LONGEST_LINE) if end < 0 else end + 1
        return self.content[start : self.at].rstrip(b"\r\n")

    def words(self, least: int = 0) -> list[bytes]:
        """Those of the next line that has any; none at the end of the file."""
        found = _WORD.search(self.content, self.at)
        self.at = found.start() if found else len(self.content)
        words = self.line().split()
        if len(words) < least:
            raise damaged(f"the line {shown(b' '.join(words))} is incomplete" if words else "it ends early")
        return words

    def comes(self, keyword: bytes) -> bool:
        found = _WORD.search(self.content, self.at)
        return found is not None and self.content[found.start() : found.start() + len(keyword)].upper() == keyword

    def text(self, count: int, kind: DTypeLike, what: str) -> Array:
        """The next `count` numbers, however they are spread over lines."""
        if count == 0:
            return np.empty(0, kind)
        first = int(np.searchsorted(self._word_ends, self.at, side="right"))
        if count > len(self._word_ends) - first:
            raise damaged(f"{what} should have {count:,} numbers, and only {len(self._word_ends) - first:,} follow")
        start, self.at = self.at, int(self._word_ends[first + count - 1])
        return numbers(self.content[start : self.at], kind, what, count)

    def packed(self, count: int, kind: DTypeLike, what: str) -> Array:
        kind = np.dtype(kind)
        size, left = count * kind.itemsize, len(self.content) - self.at
        if not 0 <= size <= left:
            raise damaged(f"{what} should have {size:,} bytes, and only {left:,} follow")
        start, self.at = self.at, self.at + size
        return np.frombuffer(self.content, kind, count, start).astype(kind.newbyteorder("="))

    @cached_property
    def _word_ends(self) -> Indices:
        return word_ends(self.content)


def word_ends(text: bytes) -> Indices:
    is_word = np.frombuffer(text + b" ", np.uint8) > ord(" ")
    return np.flatnonzero(is_word[:-1] > is_word[1:]) + 1


def numbers(text: bytes, kind: DTypeLike, what: str, count: int | None = None) -> Array:
    """All numbers of a text. Decimals keep every digit, whatever precision the file names."""
    kind = np.dtype(float) if np.dtype(kind).kind == "f" else np.dtype(kind).newbyteorder("=")
    line = text.translate(_ON_ONE_LINE).decode("latin-1").strip()
    try:
        values = _parsed(line, kind) if line else np.empty(0, kind)
    except (ValueError, OverflowError) as error:
        word = re.search(r"string '(.*?)'? to ", str(error))
        raise damaged(f"{what} holds {shown(word[1]) if word else 'text'} where a number of its type should") from error
    if count is not None and len(values) != count:
        raise damaged(f"{what} should have {count:,} numbers, and has {len(values):,}")
    return values


def _parsed(line: str, kind: np.dtype) -> Array:
    if kind.kind == "f" or not _BENDS_INTEGERS:
        return np.loadtxt([line], kind, comments=None, ndmin=1)
    values, limits = np.loadtxt([line], float, comments=None, ndmin=1), np.iinfo(kind)
    fits = (values == np.rint(values)) & (values >= limits.min) & (values < limits.max + 1)
    if not fits.all():
        raise ValueError(f"could not convert string '{line.split()[fits.argmin()]}' to {kind}")
    return values.astype(kind)


def ragged_rows(text: bytes, kind: DTypeLike, what: str) -> tuple[Array, Indices]:
    """All numbers, and how many stand on each line that has any."""
    line_ends = np.flatnonzero(np.frombuffer(text + b"\n", np.uint8) == ord("\n"))
    ends = word_ends(text)
    lengths = np.diff(np.searchsorted(ends, line_ends, side="right"), prepend=0)
    return numbers(text, kind, what, len(ends)), lengths[lengths > 0]


def ends_in_number(content: bytes) -> bool:
    """With no line end after it, so that digits may be lost."""
    return content[-1:].isdigit() or content.endswith(b".")

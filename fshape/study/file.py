"""A study file as text: its values, the line of each, and edits that keep the user's comments."""

import codecs
import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from fshape._util.atomic import replacing
from fshape.errors import InputError
from fshape.formats.source import naming, optional, read_bytes

NAME, VERSION = "study.toml", 1
MOST_BYTES = 2**22
Key: TypeAlias = tuple[str, ...]  # the sections that a value is in, and its name

_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_OPENING = re.compile(rf"\s*(\[+)?\s*({_PART}(?:\s*\.\s*{_PART})*)\s*[=\]]")


class StudyFile:
    """Gathers the faults that are found in it, so that one error can name them all."""

    def __init__(self, path: Path) -> None:
        with naming(path):
            self._toml = optional("tomlkit")  # Slicer's own Python lacks it
            content = read_bytes(path, MOST_BYTES)
        self.path, self._faults = path, list[tuple[int, str]]()
        self._encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
        try:
            self._text = content.decode(self._encoding)
            self._document = self._toml.parse(self._text)
            self.values: dict[str, Any] = self._document.unwrap()
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not text in UTF-8. Save it in that encoding.") from error
        except (self._toml.exceptions.TOMLKitError, RecursionError) as error:
            line = error.line if isinstance(error, self._toml.exceptions.ParseError) else self._repeated_line()
            remedy = "Put text in quotes, write / in paths, and give each key and section once."
            raise InputError(f"{path}, line {line}: it is not valid TOML ({error}). {remedy}") from error

    def fault(self, key: Key, message: str) -> None:
        """At the line of that key, or else of the nearest section around it."""
        key = tuple(part.replace("-", "_") for part in key)  # a flag may be spelt either way
        lines = [(len(found), -line) for line, found in self._keys() if found == key[: len(found)]]
        lines += [(len(key), -line) for line, found in self._keys() if key and found[: len(key)] == key]
        self._faults.append((-max(lines, default=(0, -1))[1], message))

    @contextmanager
    def faults_at(self, *key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.fault(key, str(error))

    def faults(self) -> list[tuple[int, str]]:
        """Each with its line."""
        return sorted(dict.fromkeys(self._faults), key=lambda item: item[0])

    def refuse_faults(self) -> None:
        if listed := self.faults():
            raise InputError("\n".join(f"{self.path}, line {line}: {message}" for line, message in listed))

    def set(self, key: Sequence[str], value: object) -> None:
        """In the text alone, until it is saved. None removes the key."""
        table: Any = self._document
        for depth, name in enumerate(key[:-1]):
            if name not in table and value is not None:
                table[name] = self._toml.table(is_super_table=depth < len(key) - 2 or isinstance(value, dict))
            if not isinstance(table := table.get(name, {}), dict):
                raise InputError(f"{self.path}: {name!r} is a value, not a section. Set it as a whole.")
        try:
            if value is None:
                table.pop(key[-1], None)
            else:
                table[key[-1]] = value.as_posix() if isinstance(value, Path) else value
        except self._toml.exceptions.TOMLKitError as error:
            raise InputError(f"{value!r} cannot stand in a study file. Give text, numbers or lists.") from error
        self._text, self.values = self._document.as_string(), self._document.unwrap()

    def save(self) -> None:
        with naming(self.path), replacing(self.path) as file:
            file.write(self._text.encode(self._encoding))

    def _keys(self) -> Iterator[tuple[int, Key]]:
        """Each line that opens a section or a value. The parser keeps no positions."""
        section: Key = ()
        for number, line in enumerate(self._text.split("\n"), 1):
            if found := _OPENING.match(line):
                key = tuple(part.strip("\"'").replace("-", "_") for part in re.findall(_PART, found[2]))
                section = key if found[1] else section
                yield number, key if found[1] else section + key

    def _repeated_line(self) -> int:
        first: dict[Key, int] = {}
        return next((line for line, key in self._keys() if first.setdefault(key, line) != line), 1)


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence with the name that was likely meant, or else with some of those that there are."""
    spellings = {item.casefold(): item for item in known}
    if close := difflib.get_close_matches(name.casefold(), spellings, 1, 0.5):
        return f"Did you mean {spellings[close[0]]!r}?"
    listed = ", ".join(list(spellings.values())[:20]) + ", …" * (len(spellings) > 20)
    return f"Choose from: {listed}." if spellings else "Leave it out."

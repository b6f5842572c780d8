"""Whatever fails while a result is replaced, one whole result remains."""

import itertools
import os
from pathlib import Path

import pytest

from fshape._util import atomic
from fshape.io.folder import PRIVATE, SEAL, OutputFolder, output_folder

OLD = {name: f"old {name}" for name in (SEAL, "template.vtp", "subjects/a.vtp", "subjects/gone.vtp")}
NEW = {name: f"new {name}" for name in (SEAL, "template.vtp", "subjects/a.vtp", "more/b.vtp")}


def write(path, texts):
    with output_folder(path, overwrite=True) as folder:
        for name, text in texts.items():
            folder.new(name).write_text(text)


def held(path):
    found = (file for file in path.rglob("*") if file.is_file() and PRIVATE not in file.parts)
    return {file.relative_to(path).as_posix(): file.read_text() for file in found}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    write(tmp_path, OLD)
    return tmp_path


def keep_open(monkeypatch, file, may_write):
    """As on Windows, where an open file is neither removed nor renamed."""

    def guarded(function):
        def call(*arguments, **keywords):
            if file in arguments:
                raise PermissionError(13, "It is being used by another process", str(file))
            return function(*arguments, **keywords)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    for name in ("replace", "unlink", *["write_bytes"] * (not may_write)):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))


@pytest.mark.parametrize("name", ["template.vtp", SEAL])
def test_a_file_that_another_program_has_open_is_written_in_place(path, monkeypatch, name):
    keep_open(monkeypatch, path / name, may_write=True)
    write(path, NEW)
    assert held(path) == NEW


def test_a_file_that_is_locked_leaves_the_earlier_result(path, monkeypatch):
    keep_open(monkeypatch, path / "template.vtp", may_write=False)
    with pytest.raises(PermissionError, match=r"template\.vtp"):
        write(path, NEW)
    assert held(path) == OLD


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_failure_at_any_step_leaves_one_result(path, monkeypatch, is_killed):
    replace = os.replace
    for step in itertools.count():
        calls = itertools.count()

        def failing(*names, step=step, calls=calls):
            if (call := next(calls)) == step or (is_killed and call > step):
                raise OSError(28, "No space left on device")
            replace(*names)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", failing)
            try:
                write(path, NEW)
                break
            except OSError:
                assert held(path) in (OLD, NEW) or (is_killed and SEAL not in held(path))
        OutputFolder(path).recover_if_abandoned()
        assert held(path) in (OLD, NEW)
        write(path, OLD)
        assert held(path) == OLD
    assert step > len(OLD) + len(NEW) and held(path) == NEW

"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from Testing.released.surface import flags, python_surface

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))
each_release = pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.parent.name)


def breaks(released, present):
    """Why a call that suited the released parameters might not suit the present ones."""
    by_name, old_names = {item["name"]: item for item in present}, {item["name"] for item in released}
    for position, old in enumerate(released):
        new = by_name.get(old["name"])
        if new is None:
            yield f"{old['name']} is gone"
        elif old["kind"] == "POSITIONAL_OR_KEYWORD" and (new["kind"] != old["kind"] or present.index(new) != position):
            yield f"{old['name']} has moved"
        elif "default" in old and new.get("default") != old["default"]:
            yield f"{old['name']} has another default"
    for name in by_name.keys() - old_names:
        if "default" not in by_name[name] and not by_name[name]["kind"].startswith("VAR"):
            yield f"{name} is new and required"


def test_the_comparison_sees_each_kind_of_break():
    a, b = ({"name": name, "kind": "POSITIONAL_OR_KEYWORD", "default": "1"} for name in "ab")
    assert not list(breaks([a], [a, b]))
    for present in ([b], [b, a], [a | {"default": "2"}], [a, {"name": "c", "kind": "KEYWORD_ONLY"}]):
        assert list(breaks([a], present))


@each_release
def test_names_and_signatures_still_hold(file):
    pytest.importorskip("slicer", reason="slicer-core is not installed")
    released, present = json.loads(file.read_bytes())["python"], python_surface()
    assert not released.keys() - present.keys()
    assert not [(name, why) for name, old in released.items() if old for why in breaks(old, present[name])]


@each_release
def test_flags_still_hold(file):
    released, present = json.loads(file.read_bytes())["flags"], flags()
    assert not released.keys() - present.keys()
    commands = {name.split()[0] for name in released}
    for name, new in present.items():
        if old := released.get(name):
            assert new["nargs"] == old["nargs"] and new["required"] <= old["required"], name
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), name
        else:
            assert not new["required"] or name.split()[0] not in commands, name


def test_what_a_front_end_was_offered_is_still_there():
    from fshape.cli import frontend

    names = (Path(__file__).parent / "format2/frontend.txt").read_text(encoding="utf-8").split()
    assert len(names) == 48 and [name for name in names if not hasattr(frontend, name)] == []
    assert not hasattr(frontend, "read_everything")

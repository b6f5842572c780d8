"""What all pages share: one file that fetches nothing, and runs no script but its own."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from fshape._util.atomic import replacing
from fshape._util.version import VERSION
from fshape.report.markup import Markup, tag

_SIGNATURE = tag("meta", name="generator", content="Fshape")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_html(path: Path, title: str, body: Sequence[Markup | str], script: str = "", version: str = "") -> None:
    """`script` names the page's own. `version` tells what the page was made from."""
    code, policy = _resource(f"{script}.js") if script else Markup(), _POLICY
    if code:
        policy += f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        _SIGNATURE,
        _stamp(version) if version else "",
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Fshape: {title}"),
        tag("style", _resource("style.css")),
    )
    note = tag("p", f"Fshape {VERSION}. For research, not for diagnosis.", class_="note")
    content = tag("body", tag("h1", title), note, *body, tag("script", code) if code else "", class_=script)
    with replacing(path) as file:
        file.write(("<!DOCTYPE html>\n" + tag("html", head, content, lang="en")).encode("utf-8", "replace"))


def is_own_page(path: Path, version: str = "") -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return (_SIGNATURE + (_stamp(version) if version else "")).encode() in file.read(400)


def _stamp(version: str) -> Markup:
    return tag("meta", name="made-from", content=version)


def _resource(name: str) -> Markup:
    return Markup(files("fshape.report").joinpath(name).read_text(encoding="utf-8"))

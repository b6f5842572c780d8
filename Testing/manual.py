"""Rewrites the table in docs/settings.md and the texts for translators: python -m Testing.manual"""

import json
from pathlib import Path

from fshape.settings import DESCRIPTIONS, Settings

ROOT = Path(__file__).parents[1]
TEXTS_FILE = ROOT / "fshape_slicer/panel/setting_texts.py"
HEADER = "| Setting | In the panel | Values | Meaning |\n|---|---|---|---|\n"
KINDS = {bool: "true, false", int: "whole number", float: "number", tuple: "one or several", list: "names"}


def settings_table():
    rows = []
    for name, about in DESCRIPTIONS.items():
        choices = [f"**{choice}**" if choice == getattr(Settings(), name) else choice for choice in about.choices]
        values = ", ".join(choices or filter(None, [KINDS[about.kind], about.unit]))
        rows.append(f"| `{name}` | {about.label} | {values} | {about.help}{' Atlas only.' * about.atlas_only} |\n")
    return HEADER + "".join(rows)


def setting_texts():
    """Slicer's tools for translators find only literal strings in the extension's own files."""
    texts = [text for about in DESCRIPTIONS.values() for text in (about.label, about.help, *about.choices)]
    lines = [f'    translate("fshape.settings", {json.dumps(text)}),\n' for text in dict.fromkeys(texts)]
    return (
        '"""The settings\' texts, for translators. Written by python -m Testing.manual."""\n\n'
        "# ruff: noqa: E501\n# fmt: off\nfrom fshape_slicer.application import translate\n\n"
        f"TEXTS = (\n{''.join(lines)})\n"
    )


if __name__ == "__main__":
    page = ROOT / "docs/settings.md"
    page.write_text(page.read_text(encoding="utf-8").split(HEADER)[0] + settings_table(), encoding="utf-8")
    TEXTS_FILE.write_text(setting_texts(), encoding="utf-8")

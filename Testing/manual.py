"""Rewrites the table in docs/settings.md from the settings' own descriptions: python -m Testing.manual"""

from pathlib import Path

from fshape.settings import DESCRIPTIONS, Settings

ROOT = Path(__file__).parents[1]
HEADER = "| Setting | In the panel | Values | Meaning |\n|---|---|---|---|\n"
KINDS = {bool: "true, false", int: "whole number", float: "number", tuple: "one or several", list: "names"}


def settings_table():
    rows = []
    for name, about in DESCRIPTIONS.items():
        choices = [f"**{choice}**" if choice == getattr(Settings(), name) else choice for choice in about.choices]
        values = ", ".join(choices or filter(None, [KINDS[about.kind], about.unit]))
        rows.append(f"| `{name}` | {about.label} | {values} | {about.help}{' Atlas only.' * about.atlas_only} |\n")
    return HEADER + "".join(rows)


if __name__ == "__main__":
    page = ROOT / "docs/settings.md"
    page.write_text(page.read_text(encoding="utf-8").split(HEADER)[0] + settings_table(), encoding="utf-8")

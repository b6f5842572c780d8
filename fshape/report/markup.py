"""HTML in which text stays text: every string is escaped unless it was built here."""

import html
import math
from collections.abc import Iterable, Sequence


class Markup(str):
    """HTML that is safe as it stands."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An attribute's underscores become hyphens, and a last one is dropped, as in `class_`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>" + ("" if name in ("img", "meta", "input") else f"{joined(children)}</{name}>"))


def joined(parts: Iterable[object]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(str(part)) for part in parts))


def number(value: float) -> str:
    """Three significant digits, and no exponent for ordinary sizes."""
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value + 0.0:.3g}"


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    body = list(rows)
    is_numeric = [any(isinstance(row[k], int | float) for row in body) for k in range(len(columns))]

    def line(name: str, values: Sequence[object]) -> Markup:
        texts = (number(value) if isinstance(value, float) else "" if value is None else value for value in values)
        styles = ({"class_": "number"} if numeric else {} for numeric in is_numeric)
        return tag("tr", *(tag(name, text, **style) for text, style in zip(texts, styles, strict=True)))

    head = tag("thead", line("th", [column.replace("_", " ") for column in columns]))
    return tag("div", tag("table", head, tag("tbody", *(line("td", row) for row in body))), class_="scroll")

"""The way from the scans that a study listed to those that each analysis used."""

from collections.abc import Sequence
from dataclasses import dataclass

from fshape.report.document import Document, Note, Part, Section, Table
from fshape.results.findings import Findings


@dataclass(frozen=True)
class Listing:
    """What a study file did to its scans before the fit."""

    excluded: dict[str, str]  # why, by id
    corrected: dict[str, str]  # what, by id
    methods: str  # how the surfaces were made

    def added_to(self, document: Document, matched: Sequence[str], analyses: Sequence[Findings]) -> Document:
        listed = len(matched) + len(self.excluded)
        rows: list[list[object]] = [["Listed", listed, ""]]
        rows += [["Excluded", len(self.excluded), _by_reason(self.excluded)], ["Matched", len(matched), ""]]
        for item in analyses:
            if item.kind not in ("project", "carry"):  # what the first leaves out is of its reference group
                rows.append(
                    [f"Analysed: {item.title}", len(set(matched) - {*item.left_out}), _by_reason(item.left_out)]
                )
        parts: list[Part] = [Table("", "", ["step", "scans", "left out, and why"], rows)]
        parts += [f"Corrected by hand: {_by_reason(self.corrected)}."] * bool(self.corrected)
        parts.append(Note("When each exclusion was made, and after which results, is in the study's log.txt."))
        counts = f"Of {listed} scans, {len(self.excluded)} {'was' if len(self.excluded) == 1 else 'were'} excluded"
        counts += f" ({'; '.join(dict.fromkeys(self.excluded.values()))})." if self.excluded else "."
        opening = " ".join(
            filter(None, [counts if self.excluded else f"None of the {listed} scans was excluded.", self.methods])
        )
        return document._replace(
            sections=[Section("Scans", parts), *document.sections], methods=[opening, *document.methods]
        )


def _by_reason(reasons: dict[str, str]) -> str:
    return "; ".join(
        f"{', '.join(name for name in reasons if reasons[name] == reason)}: {reason}"
        for reason in dict.fromkeys(reasons.values())
    )

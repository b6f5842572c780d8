"""What every analysis has in common: the words, maps and tables that its folder and the report are made from."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.errors import FshapeWarning, InputError
from fshape.figures.picture import Chart
from fshape.formats.content import STRUCTURE
from fshape.oct.sectors import Compass
from fshape.report.document import Table
from fshape.results.findings import Findings, findings_folder, write_findings
from fshape.shape import Fshape
from fshape.stats.data.covariates import Rows, column_names


class Analysis(ABC):
    @abstractmethod
    def findings(self) -> Findings:
        """The words, maps and tables, for the folder and the report."""

    @property
    def summary(self) -> str:
        """What was analysed and what was found, in sentences."""
        findings = self.findings()
        return "\n".join([findings.title, *findings.summary])

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Writes a folder with the maps, the tables and a report."""
        with findings_folder(folder, overwrite) as output:
            write_findings(self.findings(), output)


def on_template(template: Fshape, arrays: Mapping[str, Array]) -> Fshape:
    """The template's geometry with these arrays, of which viewers show the first."""
    (name, first), *others = arrays.items()
    labels = {STRUCTURE: template.arrays[STRUCTURE]} if template.structures else {}
    mesh = partial(Fshape, template.points, template.cells, structures=template.structures)
    if first.dtype.kind != "f":  # labels stay whole numbers, which a signal cannot
        return mesh(arrays=dict(arrays) | labels)
    return mesh(first, arrays=dict(others) | labels, signal_name=name)


def structure_with_most(template: Fshape | None, weights: Values, share: float = 0.5) -> str:
    """The structure that has more than that share of these weights on the vertices, or nothing."""
    if template is None or not template.structures:
        return ""
    sums = np.bincount(template.arrays[STRUCTURE].astype(int), weights)
    return template.structures[sums.argmax()] if sums.max() > share * sums.sum() else ""


def by_channel(name: str, values: Array) -> dict[str, Array]:
    """An array for each channel, since a map shows one number a vertex."""
    return {name: values} if values.ndim == 1 else {f"{name}_channel{k}": row for k, row in enumerate(values.T, 1)}


def subject_table(file: str, title: str, rows: Rows, columns: Mapping[str, Sequence[object]]) -> Table:
    """A row a subject: its id, these columns, and its covariates, ready for further statistics."""
    covariates = [column for column in column_names(rows) if column != "id"]
    names = [f"subject_{column}" if column in columns else column for column in covariates]
    body = [
        [name, *own, *(row.get(column, "") for column in covariates)]
        for (name, row), *own in zip(rows.items(), *columns.values(), strict=True)
    ]
    return Table(file, title, ["id", *columns, *names], body)


def profile_charts(compass: Compass | None, title: str, y_label: str, maps: Mapping[str, Values]) -> list[Chart]:
    """The maps along a circle around the disc, if it is known where that lies."""
    if compass is None or (circle := compass.circle()) is None:
        return []
    lines = {}
    for name, values in maps.items():
        is_known = circle.weights @ np.isfinite(values) > 0.5
        means = circle.weights[is_known] @ np.nan_to_num(values) / (circle.weights[is_known] @ np.isfinite(values))
        if is_known.any():
            lines[name] = circle.angles[is_known].tolist(), means.tolist()
    title = f"{title}, on a circle of radius {circle.radius:.3g} mm around the disc (TSNIT)"
    ticks = [(90.0 * step, letter) for step, letter in enumerate("TSNIT")]
    return [Chart(title, "Degrees from temporal, through superior", y_label, lines, ticks)] if lines else []


def known_mean(values: Array, weights: Values) -> Array:
    """The weighted mean along the last axis, of what is not NaN."""
    total = np.isfinite(values) @ weights
    return np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def left_out_sentence(left_out: Mapping[str, str], of: str = "") -> str:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    listed = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
    return f"Left out{of}: {listed}." if left_out else f"No matched scan was left out{of}."


def issued(messages: Iterable[str]) -> list[str]:
    kept = list(dict.fromkeys(messages))
    for message in kept:
        warnings.warn(message, FshapeWarning, stacklevel=3)
    return kept


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"'{name}' cannot be {value!r}. Use a whole number of at least {least}.")


def check_alpha(alpha: object) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"'alpha' cannot be {alpha!r}. Use a number between 0 and 1, such as 0.05.")

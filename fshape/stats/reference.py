"""The group that new subjects are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fshape.arrays import Array
from fshape.errors import InputError
from fshape.stats.covariates import Rows, check_columns, column_names, incomplete, spelt
from fshape.stats.design import HEALTHY, Model, Variable, design_matrix, model_of
from fshape.stats.findings import check_alpha, head_count
from fshape.stats.norm import Norm
from fshape.stats.sample import Sample

EVERYONE = "all"


@dataclass(frozen=True)
class Reference:
    sample: Sample
    model: Model
    group: Variable | None  # with the one level that is the reference
    alpha: float
    norm: Norm

    def describe(self) -> str:
        who = head_count(self.model.persons)
        return f"{who} whose {self.group.name} is '{self.group.levels[0]}'" if self.group else f"all {who}"

    def regressors(self, rows: Rows) -> Array:
        """Of new subjects."""
        for name, reason in incomplete(rows, [item.name for item in self.model.adjusted]).items():
            raise InputError(f"{name} has {reason}. Give it in the subjects' table, or with --covariates.")
        return design_matrix(rows, self.model.adjusted)

    def concerns(self, rows: Rows) -> list[str]:
        """Why the intervals may not hold for some of these new subjects."""
        found, person = [], self.model.person
        for item in self.model.adjusted:
            known, new = (item.regressors(these)[:, 0] for these in (self.sample.rows, rows))
            found += [
                f"{name}: its {item.name} of {value:g} lies outside the reference group's, "
                f"{known.min():g} to {known.max():g}."
                for name, value in zip(rows, new, strict=True)
                if not known.min() <= value <= known.max()
            ]
        members = {row[person].casefold() for row in self.sample.rows.values()} if person else set()
        return found + [
            f"{name} is of a person in the reference group, and so looks more normal than it is."
            for name, row in rows.items()
            if person and row.get(person, "").casefold() in members
        ]


def reference_of(
    sample: Sample,
    group: str | None,
    level: object,
    adjust: str | Sequence[str],
    person: str | None,
    categorical: str | Sequence[str],
    alpha: float,
) -> Reference:
    check_alpha(alpha)
    group = group and spelt(group, column_names(sample.rows))
    chosen = _group(sample.rows, group, None if level is None else str(level))
    if chosen is not None:
        sample = sample.complete_in([chosen.name])
        sample = sample.without(chosen.outsiders(sample.rows))
    sample, model = model_of(sample, None, adjust, person, None, categorical)
    norm = Norm(sample.values, model.nuisance(sample.rows), model.persons, alpha)
    if not np.any(norm.is_known):
        raise InputError(
            f"The reference group gives no interval at any vertex: {sample.what} does not vary in it, or too few "
            "subjects have data. Add subjects, or choose another measure."
        )
    return Reference(sample, model, chosen, float(alpha), norm)


def _group(rows: Rows, column: str | None, level: str | None) -> Variable | None:
    """What is left unsaid is found: the column that has the level, or a level such as "normal"."""
    check_columns(rows, [] if column is None else [column])
    columns = column_names(rows) if column is None else [column]
    cells = {(name, row[name]) for row in rows.values() for name in columns if row.get(name)}
    if level is None:
        found = sorted(Variable(name, (text,)) for name, text in cells if text.casefold() in HEALTHY)
    else:
        found = [item for name in columns if len((item := Variable(name, (level,))).outsiders(rows)) < len(rows)]
    if len(found) == 1:
        return found[0]
    if found:
        options = " or ".join(f"'{item.levels[0]}' of '{item.name}'" for item in found)
        raise InputError(f"The reference group could be {options}. Choose with --group and --reference.")
    if column is None and level in (None, EVERYONE):
        return None
    if column is None:
        raise InputError(f"No subject of the atlas is in a group '{level}'. Check the spelling of --reference.")
    known = ", ".join(sorted(text for _, text in cells)[:20])
    raise InputError(f"'{column}' has no group '{level or 'normal'}'. Choose one with --reference from: {known}.")

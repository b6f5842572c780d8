"""The values that an analysis looks at: a row a subject, a column a vertex."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Points, Values, dot
from fshape.concerns import messages
from fshape.errors import InputError
from fshape.prepare.scales import plainly_other_units
from fshape.results.runs import Atlas, Match
from fshape.results.subject import SubjectFit, mirror_notes, warnings_about
from fshape.shape import Fshape
from fshape.stats.data.covariates import (
    Covariates,
    Rows,
    check_columns,
    in_order,
    incomplete,
    stranger_warnings,
    updated,
)
from fshape.stats.data.domain import size_word, vertex_normals
from fshape.stats.data.missing import Codes, Missing, codes_in_values

Data: TypeAlias = Atlas | Mapping[str, ArrayLike] | ArrayLike
NORMAL_DISPLACEMENT = "normal_displacement"
OF_SHAPE = (NORMAL_DISPLACEMENT, "displacement", "log_area_ratio")
SIGNAL_IN_SHAPE = (
    "The signal steered this atlas's deformations, so a difference in signal can show as one in shape. "
    "For shape by itself, estimate an atlas with --no-signal."
)
POSITION_IN_SHAPE = (
    "A structure's position against the others counts as displacement, so a joint that was held differently shows "
    "too. The test of the whole shape (fshape measure) leaves that out."
)
BY_ORDER = (
    "The values have no ids, so they were paired with the table by the order of its rows, starting with '{first}'. "
    "If the table was sorted afterwards, the result is wrong."
)
LENGTH_UNITS = "the meshes' unit of length"


class Quantity(NamedTuple):
    """What the values are."""

    name: str  # short, for captions: "thickness"
    what: str  # in a sentence: "the measured thickness"
    unit: str  # empty where it is not known
    unknown_unit: str = ""  # what a sentence says then

    @property
    def units(self) -> str:
        return self.unit or self.unknown_unit or f"the unit of {self.name}"

    def per(self, column: str) -> "Quantity":
        """Its slope over the numbers of that column."""
        time = re.search(r"(?<![a-z])(year|yr|month|week|day|hour)s?(?![a-z])", column.casefold())
        word = time and time[1].replace("yr", "year")
        rate = f"{'an' if word == 'hour' else 'a'} {word}" if word else f"per unit of {column}"
        return self._replace(unit=self.unit and f"{self.unit} {rate}", unknown_unit=f"{self.units} {rate}")

    @property
    def label(self) -> str:
        """For an axis."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


@dataclass(frozen=True)
class Sample:
    values: Array  # (subjects, vertices), and channels if all were asked for; NaN is missing
    rows: Rows  # the same subjects' covariates, by id
    template: Fshape | None
    quantity: Quantity
    left_out: dict[str, str]  # why, by id
    warnings: list[str]
    caveats: list[str]  # for the summary
    codes: Codes = field(default_factory=Codes)  # for "missing", as declared
    organs: dict[str, str] = field(default_factory=dict)  # by id, as the atlas was told
    right_eye: tuple[str, str] | None = None  # its temporal and superior, as the atlas was told
    fits: Mapping[str, SubjectFit] = field(default_factory=dict)  # where the values come from an atlas

    @property
    def what(self) -> str:
        return self.quantity.what

    @property
    def units(self) -> str:
        return self.quantity.units

    @property
    def all_warnings(self) -> list[str]:
        """With those of the fit about the subjects that remain."""
        return [*self.warnings, *warnings_about(self.fits[name] for name in self.rows if name in self.fits)]

    def without(self, reasons: Mapping[str, str]) -> "Sample":
        is_kept = np.array([name not in reasons for name in self.rows])
        rows = {name: row for name, row in self.rows.items() if name not in reasons}
        if not rows:
            raise InputError(f"Too few subjects: all are left out, the first for {next(iter(reasons.values()))}.")
        return replace(self, values=self.values[is_kept], rows=rows, left_out=self.left_out | dict(reasons))

    def without_codes(self, columns: Sequence[str]) -> "Sample":
        """With the declared codes for "missing" taken out of these covariates."""
        check_columns(self.rows, columns)
        return replace(self, rows=self.codes.blank_cells(self.rows, columns))

    def complete_in(self, columns: Sequence[str]) -> "Sample":
        """Only the subjects that have these covariates, and any data at all."""
        check_columns(self.rows, columns)
        empty = {name: "no data" for name, row in zip(self.rows, self.values, strict=True) if np.isnan(row).all()}
        return self.without(empty | incomplete(self.rows, columns))


def sample_of(
    data: Data,
    measure: str | None = None,
    channel: int | None = None,
    covariates: Covariates | None = None,
    mesh: Fshape | None = None,
    units: str | None = None,
    missing: Missing = (),
    *,
    all_channels: bool = False,
) -> Sample:
    """From an atlas, or from values that are already in correspondence, by id or as rows."""
    strangers: list[str] = []
    caveats = []
    if isinstance(data, Match):
        check_atlas(data)
    if isinstance(data, Atlas):
        if mesh is not None:
            raise InputError("An atlas has its own template. Give a mesh only with plain arrays.")
        (values, quantity), mesh = measured_on(data, measure or "measured"), data.template
        rows, strangers = updated({name: data.covariates[name] for name in data.subjects}, covariates)
    else:
        values, quantity = _plain_values(data, mesh), Quantity(measure or "the value", measure or "the values", "")
        if isinstance(data, Mapping):
            rows, strangers = updated({str(name): {} for name in data}, covariates)
        else:
            rows = in_order(len(values), covariates)
            caveats = [BY_ORDER.format(first=next(iter(rows)))] * isinstance(covariates, str | PathLike)
    if channel is not None or (values.ndim == 3 and not all_channels):
        values = _one_channel(np.atleast_3d(values), channel, quantity.what)
        quantity = quantity._replace(
            name=f"channel {channel} of {quantity.name}", what=f"channel {channel} of {quantity.what}"
        )
    codes = Codes.from_words(missing, rows)
    is_computed = isinstance(data, Atlas) and measure in OF_SHAPE
    noted = stranger_warnings(strangers)
    if not is_computed:
        noted += codes_in_values(values, codes, isinstance(data, Atlas))
        values = codes.blank_values(values)
    sample = Sample(values, rows, mesh, quantity._replace(unit=units or quantity.unit), {}, noted, caveats, codes)
    if not isinstance(data, Atlas):
        odd = plainly_other_units(dict(zip(rows, magnitudes(values).tolist(), strict=True))) if len(rows) > 2 else []
        return replace(sample, warnings=noted + messages(odd))
    caveats = [SIGNAL_IN_SHAPE] * (is_computed and data.template.signal is not None)
    caveats += [POSITION_IN_SHAPE] * (measure in OF_SHAPE[:2] and len(data.template.structures) > 1)
    return replace(
        sample,
        caveats=caveats + mirror_notes(data.subjects),
        organs=dict(data.organs),
        right_eye=data.settings.right_eye,
        fits=data.subjects,
    )


def usual_measure(data: Data) -> str | None:
    """What is analysed if nothing is said: the signal, or else the shape."""
    return NORMAL_DISPLACEMENT if isinstance(data, Atlas) and data.template.signal is None else None


def magnitudes(values: Array) -> Values:
    """Each subject's median absolute value, which a code for "missing" does not move; 0 if it has only one value."""
    known = np.ma.masked_invalid(values.reshape(len(values), -1))
    return np.asarray((np.ma.median(np.abs(known), axis=1) * (known.ptp(axis=1) > 0)).filled(0))


def measured_on(atlas: Atlas, measure: str) -> tuple[Array, Quantity]:
    """Values by subject and vertex (and channel), and what they are. NaN stands for a lacking array."""
    fits, signal = list(atlas.subjects.values()), atlas.signal_name
    if measure == "displacement":
        values = np.array([displacement(fit, atlas.template) for fit in fits])
        return values, Quantity("displacement", "the displacement (LPS)", "", LENGTH_UNITS)
    if measure == NORMAL_DISPLACEMENT:
        normals, side = vertex_normals(atlas.template)
        values = np.array([dot(displacement(fit, atlas.template), normals) for fit in fits])
        what = f"the displacement along the normal, positive {side}"
        return values, Quantity("normal displacement", what, "", LENGTH_UNITS)
    found = [fit.deformed.signal if measure == "signal" else fit.deformed.arrays.get(measure) for fit in fits]
    shapes = {item.shape for item in found if item is not None}
    if len(shapes) > 1:
        raise InputError(f"The array '{measure}' has different numbers of channels among the subjects. Choose another.")
    if not shapes:
        known = dict.fromkeys([NORMAL_DISPLACEMENT, *(name for fit in fits for name in fit.deformed.arrays)])
        cause = "The atlas has no signal, so there is" if atlas.template.signal is None else "The subjects have"
        raise InputError(f"{cause} no array '{measure}'. Choose with --measure from: {', '.join(known)}.")
    gap = np.full(shapes.pop(), np.nan)
    values = np.array([gap if item is None else item for item in found], float)
    values[np.isinf(values)] = np.nan
    unit, ratio = atlas.signal_unit, f"log {size_word(atlas.template)} ratio"
    return values, {
        "measured": Quantity(signal, f"the measured {signal}", unit),
        "residual": Quantity(f"residual {signal}", f"the residual of {signal}", unit, f"the unit of {signal}"),
        "signal": Quantity(signal, f"the modelled {signal}", unit),
        "distance": Quantity("distance", "the distance left by the fit", "", LENGTH_UNITS),
        "log_area_ratio": Quantity(ratio, f"the {ratio}", "", "natural log units"),
    }.get(measure, Quantity(measure, measure, ""))


def displacement(fit: SubjectFit, template: Fshape) -> Points:
    """In the template's frame, where all subjects are aligned and on the same side. NaN beyond a scan's edge."""
    moved = fit.deformation.alignment.inverse()(fit.deformed.points) - template.points
    return np.where(np.isnan(fit.deformed.arrays["distance"])[:, None], np.nan, moved)


def check_atlas(atlas: object) -> None:
    if not isinstance(atlas, Atlas):
        raise InputError(f"This analysis needs an atlas, not a {type(atlas).__name__}. See fshape.estimate_atlas.")


def _plain_values(data: Data, mesh: Fshape | None) -> Array:
    try:
        given = list(data.values()) if isinstance(data, Mapping) else data
        values: Array = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("The data must be an atlas, or numbers with an equally long row for each subject.") from error
    if values.ndim not in (2, 3) or values.size == 0:
        raise InputError(f"The values have shape {values.shape}. Give a row a subject and a column a vertex.")
    if np.isinf(values).any():
        raise InputError(f"Row {np.argwhere(np.isinf(values))[0, 0] + 1} has infinite values. Use NaN for missing.")
    if mesh is not None and len(mesh.points) != values.shape[1]:
        raise InputError(
            f"The values have {values.shape[1]} columns, but the mesh has {len(mesh.points)} vertices. "
            "Give a row a subject and a column a vertex."
        )
    return values


def _one_channel(values: Array, channel: int | None, what: str) -> Array:
    count = values.shape[2]
    if channel is None or channel not in range(1, count + 1):
        raise InputError(f"There are {count} channels in {what}. Choose one with --channel, from 1 to {count}.")
    return values[:, :, channel - 1]

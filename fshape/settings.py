"""Every setting, described once. The flags, the settings file, the tooltips and the reference page come from here."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from typing import Any

from fshape.errors import InputError

AXES = ("x-", "x+", "y-", "y+", "z-", "z+")


@dataclass(frozen=True)
class Description:
    label: str
    help: str
    kind: type = float  # float, int, bool, str (one of `choices`), tuple (one number or several) or list (of names)
    unit: str = ""
    choices: tuple[str, ...] = ()
    lowest: float = 0
    highest: float = math.inf
    atlas_only: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """The value in its plain Python type, or an error that says what is allowed."""
        if self.kind is list:
            names = tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)
            if not all(isinstance(item, str) and item for item in names) or len(set(names)) < len(names):
                raise InputError(f"The setting {name} cannot be {value!r}. Give names of arrays, each once.")
            return names
        if self.kind is tuple and isinstance(value, Iterable) and not isinstance(value, str) and len(list(value)):
            return tuple(self._number(name, item) for item in value)
        if self.kind is str:
            if value not in self.choices:
                raise InputError(f"The setting {name} cannot be {value!r}. Use one of: {', '.join(self.choices)}.")
            return value
        if self.kind is bool:
            if not isinstance(value, bool):
                raise InputError(f"The setting {name} cannot be {value!r}. Use true or false.")
            return value
        return self._number(name, value)

    def _number(self, name: str, value: Any) -> float:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if self.kind is int:
            if not (number.is_integer() and self.lowest <= number <= self.highest):
                allowed = f"a whole number from {self.lowest:.0f} to {self.highest:.0f}"
                raise InputError(f"The setting {name} cannot be {value!r}. Use {allowed}.")
            return int(number)
        if not self.lowest < number < self.highest:
            raise InputError(f"The setting {name} cannot be {value!r}. Use a number above {self.lowest:g}.")
        return number


def _setting(default: Any, label: str, help: str, **details: Any) -> Any:
    kind = details.pop("kind", str if "choices" in details else float)
    return field(default=default, metadata={"description": Description(label, help, kind, **details)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to fit. A setting left at None is derived from the data; lengths and signals are in the data's own units."""

    model: str = _setting(
        "tangential",
        "Model",
        "Where a change of signal is penalised: on the undeformed shape (tangential), "
        "or on the shape as it deforms (metamorphosis), which is slower and gives a true distance.",
        choices=("tangential", "metamorphosis"),
    )
    method: str = _setting(
        "hypertemplate",
        "Template method",
        "How the template may change from its start: by one smooth, invertible deformation (hypertemplate), "
        "or by smoothed free steps, which depend less on the start (free).",
        choices=("hypertemplate", "free"),
        atlas_only=True,
    )
    align: str = _setting(
        "rigid",
        "Alignment",
        "Which differences in position are removed before the fit. Under rigid, size counts as shape; "
        "similarity removes it too.",
        choices=("none", "translation", "rigid", "similarity"),
    )
    guide: tuple[str, ...] = _setting(
        (),
        "Match by",
        "Arrays that show anatomy which disease does not touch, such as folds or vessels. They steer the match in "
        "place of the signal, which is then only measured. Their units may differ from scan to scan.",
        kind=list,
    )
    partial: bool | None = _setting(
        None,
        "Partial overlap",
        "The outer edge is only where the scan ended, and is not matched. Inner rims are still matched. "
        "Surfaces made from OCT scans say this of themselves.",
        kind=bool,
    )
    mirror: bool | None = _setting(
        None,
        "Mirror",
        "Mirror left and right before the fit. By default this is done where the shapes state different sides, "
        "or state none and the mirror image fits decisively better.",
        kind=bool,
    )
    temporal: str = _setting(
        "unknown",
        "Temporal, in a right eye",
        "The axis (LPS) that points to the temporal side in the scan of a right eye. Analyses then name the sides "
        "by themselves, also in a study of left eyes. It does not change the fit.",
        choices=("unknown", *AXES),
        atlas_only=True,
    )
    superior: str = _setting(
        "unknown",
        "Superior, in a right eye",
        "The axis (LPS) that points to the superior side in such a scan.",
        choices=("unknown", *AXES),
        atlas_only=True,
    )
    deformation_width: float | tuple[float, ...] | None = _setting(
        None,
        "Deformation width",
        "Points closer than this move together. Smaller follows finer detail and takes longer. "
        "Several widths combine broad and fine movement.",
        kind=tuple,
        unit="length",
    )
    geometry_width: float | None = _setting(
        None,
        "Shape detail",
        "The finest detail at which shapes are compared, in the last stage.",
        unit="length",
    )
    signal_width: float | tuple[float, ...] | None = _setting(
        None,
        "Signal tolerance",
        "Signal values that differ by much less than this count as alike, in the last stage. One for each channel.",
        kind=tuple,
        unit="signal",
    )
    normal_width: float | None = _setting(
        None,
        "Direction tolerance",
        "Surfaces or curves whose directions differ by much less than this angle count as alike.",
        unit="radians",
    )
    data_weight: float | None = _setting(
        None,
        "Closeness of fit",
        "How much a close fit matters against a small deformation. Raise it if the fit is loose; "
        "lower it if cells fold.",
    )
    residual_weight: float | None = _setting(
        None,
        "Guidance by the signal",
        "The penalty on a signal difference that is left unexplained. Higher lets the signal steer the match more, "
        "at the risk of deforming a real loss away.",
    )
    robust: bool | None = _setting(
        None,
        "Distrust outliers",
        "Signal that disagrees with the template far beyond the usual scatter does not steer the match. It is still "
        "measured in full, and marked in the array 'suspect'.",
        kind=bool,
    )
    adaptive_weights: bool | None = _setting(
        None,
        "Learn the signal's weight",
        "The signal steers more firmly the better it repeats across the subjects. By default this is done unless "
        "signal_width or residual_weight is given, or regional_gain is off.",
        kind=bool,
    )
    regional_gain: bool | None = _setting(
        None,
        "Ignore regional scale",
        "A signal that is higher or lower throughout, or by a factor over a whole region, does not steer the match. "
        "This keeps a real loss from being deformed away.",
        kind=bool,
    )
    gain_weight: float | None = _setting(
        None,
        "Penalty on regional scale",
        "Lower keeps more of a broad loss; higher makes the signals agree more closely. "
        "It is low for an atlas and higher for a pair.",
    )
    signal_metric: str = _setting(
        "l2",
        "Signal metric",
        "What an unexplained signal difference is penalised for: its squared size (l2), that and its roughness (h1), "
        "or its plain size and its edges (bv), which lets a sharp defect stand.",
        choices=("l2", "h1", "bv"),
    )
    data_term: str = _setting(
        "gaussian",
        "Comparison of directions",
        "Gaussian and binet ignore which side of a surface is which. Oriented and currents tell the two apart.",
        choices=("gaussian", "binet", "oriented", "currents"),
    )
    template_width: float | tuple[float, ...] | None = _setting(
        None,
        "Template width",
        "Like the deformation width, for the change from the starting shape to the template.",
        kind=tuple,
        unit="length",
        atlas_only=True,
    )
    template_weight: float | None = _setting(
        None,
        "Template stiffness",
        "How strongly the template is held to its starting shape, counted in subjects. For the hypertemplate method.",
        atlas_only=True,
    )
    template_vertices: int | None = _setting(
        None,
        "Template vertices",
        "About how many vertices the template has, when no starting shape is given.",
        kind=int,
        lowest=20,
        highest=1_000_000,
        atlas_only=True,
    )
    preset: str = _setting(
        "fast",
        "Preset",
        "Paper comes close to the original paper: its energy and optimiser, a momentum at every vertex, and no "
        "guard against artefacts. It is far slower.",
        choices=("fast", "paper"),
    )
    broad_first: bool | None = _setting(
        None,
        "Prefer broad movement",
        "With several deformation widths, each is weighted by its square. Off, all weigh the same; or with a guide, "
        "the finest weighs most.",
        kind=bool,
    )
    pooling: bool | None = _setting(
        None,
        "Pool cells",
        "Merge cells that are finer than the comparison can see, so that fine meshes cost little more.",
        kind=bool,
    )
    cutoff: bool | None = _setting(
        None, "Skip distant pairs", "Leave out pairs of cells that are too far apart to matter.", kind=bool
    )
    optimizer: str | None = _setting(
        None,
        "Optimiser",
        "L-BFGS, or the paper's adaptive gradient descent, which needs many more iterations.",
        choices=("lbfgs", "descent"),
    )
    smooth_signal: bool | None = _setting(
        None,
        "Smooth signal",
        "Smooth the signal's gradient and forbid ripples finer than the shape detail, which keeps it from oscillating.",
        kind=bool,
    )
    momenta: str | None = _setting(
        None,
        "Momenta",
        "What steers the deformation: evenly spread control points, or every vertex as in the paper, which is slow.",
        choices=("controls", "vertices"),
    )
    control_spacing: float | None = _setting(
        None, "Control point spacing", "About how far apart the control points are.", unit="length"
    )
    time_steps: int | None = _setting(
        None,
        "Time steps",
        "The least number of steps in which a deformation is computed. Large deformations get more by themselves.",
        kind=int,
        lowest=1,
        highest=200,
    )
    stages: int | None = _setting(
        None,
        "Stages",
        "The number of stages from coarse comparison to fine. Shapes that start far apart need more.",
        kind=int,
        lowest=1,
        highest=20,
    )
    iterations: int | None = _setting(
        None,
        "Iterations",
        "The most iterations in the last stage. Each earlier stage gets two fifths as many.",
        kind=int,
        lowest=0,
        highest=100_000,
    )
    tolerance: float | None = _setting(
        None, "Tolerance", "A stage ends once a few iterations have each lowered the energy by less than this share."
    )
    backend: str = _setting(
        "auto",
        "Backend",
        "What computes the sums. Auto takes KeOps on a GPU, else Numba, else NumPy.",
        choices=("auto", "keops", "numba", "numpy"),
    )
    threads: int | None = _setting(
        None,
        "Threads",
        "How many processor cores to use. The result does not depend on it.",
        kind=int,
        lowest=1,
        highest=1024,
    )

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is not None or item.default is not None:
                object.__setattr__(self, item.name, DESCRIPTIONS[item.name].checked(item.name, value))
        if {self.temporal, self.superior} != {"unknown"} and (
            not self.right_eye or self.temporal[0] == self.superior[0]
        ):
            raise InputError("Give both temporal and superior, along two different axes, such as x- and y+.")

    @property
    def right_eye(self) -> tuple[str, str] | None:
        """Its temporal and superior direction, where they are known."""
        return None if "unknown" in (self.temporal, self.superior) else (self.temporal, self.superior)


DESCRIPTIONS: dict[str, Description] = {item.name: item.metadata["description"] for item in fields(Settings)}


def settings_from(values: Mapping[str, Any]) -> Settings:
    for name in values:
        if name not in DESCRIPTIONS:
            close = difflib.get_close_matches(name, DESCRIPTIONS, 1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"The settings are: {', '.join(DESCRIPTIONS)}."
            raise InputError(f"There is no setting '{name}'. {remedy}")
    return Settings(**values)


def changed_settings(settings: Settings) -> dict[str, Any]:
    """The settings that differ from their defaults."""
    defaults = asdict(Settings())
    return {name: value for name, value in asdict(settings).items() if value != defaults[name]}


def as_widths(width: float | tuple[float, ...]) -> tuple[float, ...]:
    return width if isinstance(width, tuple) else (width,)

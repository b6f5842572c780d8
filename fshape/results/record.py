"""How a result came about."""

from dataclasses import dataclass, field, replace
from typing import Any

from fshape.prepare.units import Units
from fshape.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """What a run found, where its settings left it open."""

    is_mirrored: bool = False  # any subject
    is_partial: bool = False  # every subject
    qualities: list[dict[str, float]] = field(default_factory=list)  # of a structure, in each subject that has it
    fixed_from: int = 0  # the number of subjects from which a template came that was used unchanged
    is_among_settings: bool = False  # the first two releases stored it in `mirror` and `partial`

    def requested(self, recorded: Settings) -> Settings:
        """Without what was only found. A true `partial` may have been asked for, and does a whole shape no harm."""
        return replace(recorded, mirror=None, partial=recorded.partial or None) if self.is_among_settings else recorded


@dataclass(frozen=True, eq=False)
class Run:
    """How a result came about.

    `settings` are what was asked for, with the widths and weights that were derived. `history` has an entry a stage,
    with its widths, its `energy` after each iteration and its `stop_reason`. `inputs` names the files, with their
    checksums. `notes` says what was done to the subjects unasked, such as mirroring.
    """

    settings: Settings
    history: list[dict[str, Any]] = field(repr=False)
    warnings: list[str]
    notes: list[str] = field(repr=False)
    inputs: list[dict[str, Any]] = field(repr=False)
    units: Units = field(repr=False)
    by_structure: "list[Run]" = field(repr=False)  # where there are several; `history` is then the first one's
    outcome: Outcome = field(default_factory=Outcome, repr=False, kw_only=True)

    @property
    def stop_reason(self) -> str:
        return str(self.history[-1]["stop_reason"])

    @property
    def signal_name(self) -> str:
        """What the subjects' files call the signal."""
        return str(next((item["signal"] for item in self.inputs if item.get("signal")), "signal"))

    @property
    def signal_unit(self) -> str:
        """Empty where the files do not state it."""
        return str(next((item["unit"] for item in self.inputs if item.get("unit")), ""))

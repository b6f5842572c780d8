"""The arrays of fits and analyses in a clinician's words."""

import re

from fshape_slicer.application import tr as _

DIFFERENCE, CHANGE, EFFECT = "difference", "change", "effect"  # what a test's effect is
SQUARES = "squares"
_WITH_THE_TESTS_UNIT = re.compile(r"(significant_effect|effect|se|lower|upper|slope)(?![a-z])")


def has_the_tests_unit(array: str) -> bool:
    return bool(_WITH_THE_TESTS_UNIT.match(array))


def of_analysis(array: str, effect: str) -> str:
    """What follows a known stem, such as a group's name, stays. An unknown array keeps its name."""
    noun = {DIFFERENCE: _("Difference"), CHANGE: _("Change")}.get(effect, _("Effect"))
    stems = {
        "significant_effect": _("{effect}, where significant").format(effect=noun),
        "effect": noun,
        "se": _("Standard error"),
        "lower": _("95% interval, lower end"),
        "upper": _("95% interval, upper end"),
        "t": _("t statistic"),
        "F": _("F statistic"),
        "p_fwer": _("Corrected p"),
        "p_tfce": _("Corrected p, by cluster"),
        "q_fdr": _("False discovery rate"),
        "p": _("Uncorrected p"),
        "region": _("Regions"),
        "labels": _("Regions"),
        "mean": _("Mean of all scans"),
        "count": _("Scans with data"),
        "slope_se": _("Standard error of the change"),
        "slope_lower": _("Change, lower end of 95% interval"),
        "slope_upper": _("Change, upper end of 95% interval"),
        "slope": _("Change"),
        "flagged_z": _("z score, where outside the limits"),
        "z": _("z score"),
        "flag": _("Outside the normal limits"),
        "level": _("Normal limits"),
        "deviation": _("Measured minus expected"),
        "structure": _("Structure"),
    }
    stem = next((stem for stem in stems if array == stem or array.startswith(f"{stem}_")), "")
    rest = array[len(stem) + 1 :]
    rest = {"between": _("between persons"), "joint": _("all groups")}.get(rest, rest)
    return (f"{stems[stem]}: {rest}" if rest else str(stems[stem])) if stem else array


def of_fit(array: str, signal: str) -> str:
    """`signal` is what the scans call theirs, with + between its channels."""
    stem, _space, channel = array.partition(" ")
    if channel.isdecimal() and stem in ("signal", "measured", "residual"):
        names = signal.split("+")
        signal = names[int(channel) - 1] if len(names) >= max(int(channel), 2) else f"{signal} {channel}"
    elif channel:
        return array
    names_of = {
        "signal": signal[:1].upper() + signal[1:],
        "measured": _("Measured {signal}").format(signal=signal),
        "residual": _("Unexplained {signal}").format(signal=signal),
        "suspect": _("Distrusted {signal}").format(signal=signal),
        "distance": _("Distance from the match"),
        "log_area_ratio": _("Stretch of the surface"),
        "coverage": _("Coverage by the scans"),
        "structure": _("Structure"),
        SQUARES: _("Squares"),
    }
    return str(names_of.get(stem, array))


def meaning_in_fit(array: str) -> str:
    meanings = {
        "measured": _("The scan's own values. Grey has no value, or lies beyond the template."),
        "residual": _("The scan's values minus the template's or the source's, as the model has it."),
        "suspect": _(
            "How unusual the scan's values are, from 0 to 1. Unusual ones do not steer the match. "
            "This cannot tell disease from artefact: look at the scan."
        ),
        "distance": _("How far the match lies from the scan."),
        "log_area_ratio": _("How much the match stretches (positive) or shrinks (negative), as a logarithm."),
        SQUARES: _("Each square should lie on the same anatomy in both views."),
    }
    return str(meanings.get(array.partition(" ")[0], ""))


def without_array_names(text: str) -> str:
    """A sentence of an analysis, which names its files' arrays and further commands."""
    names = {"p_fwer": _("corrected p"), "p_tfce": _("corrected p"), "q_fdr": _("false discovery rate")}
    names |= {
        "the map 'count'": _("the map 'Scans with data'"),
        "fshape regions --test": _("the question 'Means in regions'"),
        "fshape measure": _("the question 'Volumes, sizes and the whole shape'"),
        "--labels layer": _("the regions 'Each patch of the layer'"),
    }
    return re.sub(rf"(?<!\w)({'|'.join(names)})(?!\w)", lambda found: str(names[found[1]]), text)


def side_name(name: str) -> str:
    names = {"temporal": _("temporal"), "nasal": _("nasal"), "superior": _("superior"), "inferior": _("inferior")}
    names |= {"anterior": _("anterior"), "posterior": _("posterior"), "medial": _("medial"), "lateral": _("lateral")}
    return str((names | {"left": _("left"), "right": _("right")}).get(name, name))

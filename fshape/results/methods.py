"""A paragraph for the methods section of a paper, with the settings that were really used."""

import re
from collections.abc import Sequence

from fshape._util.version import VERSION
from fshape.concerns import LENGTH, part_name
from fshape.report.markup import number
from fshape.results.record import Run
from fshape.shape import Fshape, part_of

_ALIGNMENTS = {
    "none": "were not aligned beforehand",
    "translation": "were first aligned by translation",
    "rigid": "were first aligned rigidly",
    "similarity": "were first aligned rigidly and scaled to one size",
}
_METRICS = {"l2": "L²", "h1": "H¹", "bv": "BV"}
_DATA_TERMS = {
    "gaussian": "varifolds with an unoriented Gaussian kernel on directions",
    "oriented": "varifolds with an oriented Gaussian kernel on directions",
    "binet": "varifolds with the Binet kernel on directions",
    "currents": "currents",
}


def guides_used(run: Run) -> tuple[str, ...]:
    """Those that were asked for, unless they proved to be noise in every structure."""
    return run.settings.guide * any("guide_weight" in own.history[-1] for own in run.by_structure or [run])


def methods_paragraphs(run: Run, template: Fshape, subjects: int | None) -> list[str]:
    """`subjects` is their number in an atlas, and None for a registration."""
    runs = dict(zip(template.structures, run.by_structure, strict=True)) or {"": run}
    settings = next(iter(runs.values())).settings
    has_signal = template.signal is not None and not settings.guide  # that steered
    steering = setting_text(guides) if (guides := guides_used(run)) else run.signal_name * has_signal
    by = f"by shape and {steering} together" if steering else "by shape alone"
    job, model = f"A {template.kind} was registered to another {by}", f"{settings.model} model"
    if count := run.outcome.fixed_from:
        job = f"{subjects} {template.kind}s were matched {by} to the unchanged template of an atlas of {count},"
    elif subjects is not None:
        job, model = f"An atlas of {subjects} {template.kind}s was estimated {by}", f"{model}, {settings.method} method"
    prepared = _ALIGNMENTS[settings.align] + ", with one side mirrored onto the other" * run.outcome.is_mirrored
    compared = _DATA_TERMS[settings.data_term] + ", only where they overlap" * run.outcome.is_partial
    sentences = [
        f"{job} with Fshape {VERSION}, in the framework of Charlier, Charon and Trouvé (2017; {model}).",
        f"The shapes {prepared}{_guidance(run, template)}.",
        f"The structures ({', '.join(runs)}) were posed together, then each fitted to its own kind." * (len(runs) > 1),
        f"Deformations were geodesic flows with Gaussian kernels exp(−d²/σ²), and shapes were compared as {compared}.",
    ]
    if guides:
        sentences.append(
            "The guide was standardised in each scan, compared point by point under a Cauchy loss, and weighted by "
            "its correlation with the other scans' guide."
        )
    if settings.guide and template.signal is not None:
        sentences.append(f"The signal ({run.signal_name}) was only measured, and had no part in the match.")
    if has_signal:
        gain = ", allowing a broad gain on the signal" * bool(settings.regional_gain)
        sentences.append(f"The residual was penalised in the {_METRICS[settings.signal_metric]} metric{gain}.")
    if any("signal_scatter" in own.history[-1] for own in runs.values()) and settings.robust:
        sentences.append(
            "Signal far outside the usual scatter was kept from steering the match, and measured unaltered."
        )
    parts = {name: _figures(own, part_of(template, name), run.signal_unit, subjects) for name, own in runs.items()}
    figures = [f"For {part_name(name)}, the fit {text}" if name else f"The fit {text}" for name, text in parts.items()]
    return [" ".join(filter(None, sentences)), " ".join(figures)]


def _figures(run: Run, part: Fshape, unit: str, subjects: int | None) -> str:
    settings, last = run.settings, run.history[-1]
    widths = f"{setting_text(settings.geometry_width)} {LENGTH} in space"
    if settings.data_term in ("gaussian", "oriented"):
        widths += f", {setting_text(settings.normal_width)} rad in direction"
    weights = f"a data weight of {setting_text(settings.data_weight)}"
    if "guide_weight" in last:
        widths += f", a guide smoothed over {number(last['guide_width'])} {LENGTH}"
        weights += f" (the guide's correlation ended at {setting_text(last['guide_correlation'])})"
    if part.signal is not None and not settings.guide:
        widths += f" and {setting_text(settings.signal_width)} {unit or 'of its own units'} in signal"
        weights += f" and a residual weight of {setting_text(settings.residual_weight)}"
        pull = last.get("signal_pull", 1.0)
        weights += f" (the signal's pull was learnt from its scatter, and ended at {number(pull)} times that)" * (
            pull != 1
        )
    steps, iterations = last["time_steps"], sum(len(stage["energy"]) - 1 for stage in run.history)
    vertices = f"a template of {len(part.points)} vertices, " * (subjects is not None)
    return (
        f"had {vertices}deformation widths of {setting_text(settings.deformation_width)} {LENGTH} "
        f"in {steps} time step{'s' * (steps > 1)}, {len(run.history)} stages from coarse to fine with final kernel "
        f"widths of {widths}, and {weights}. After {iterations} iterations in all, it {run.stop_reason}."
    )


def once_each(paragraphs: Sequence[str]) -> list[str]:
    """The analyses' methods. A first sentence says what was asked; a later one that several have stands once."""
    each = [re.split(r"(?<=\.) (?=[A-Z])", text) for text in dict.fromkeys(paragraphs) if text]
    groups: dict[frozenset[int], list[str]] = {}
    for sentence in dict.fromkeys(item for own in each for item in own[1:]):
        groups.setdefault(frozenset(k for k, own in enumerate(each) if sentence in own[1:]), []).append(sentence)
    if all(len(users) == 1 for users in groups):
        return [" ".join(own) for own in each]
    found = [" ".join([f"Analysis {k + 1}.", own[0], *groups.pop(frozenset([k]), [])]) for k, own in enumerate(each)]
    for users, sentences in groups.items():
        found.append(" ".join([f"Analyses {setting_text([k + 1 for k in sorted(users)])}.", *sentences]))
    return found


def _guidance(run: Run, template: Fshape) -> str:
    """One shape's landmarks alone guide nothing. Earlier releases did not record who had any."""
    shapes = [item for item in run.inputs if not item["id"].startswith("<")]
    marked = sum("landmarks" in item for item in shapes)
    if marked == 1 or not template.landmarks:
        return ""
    return ", and guided by landmarks" + f" in {marked} of the {len(shapes)} shapes" * (0 < marked < len(shapes))


def setting_text(value: object) -> str:
    if isinstance(value, tuple | list):
        *others, last = map(setting_text, value)
        return f"{', '.join(others)} and {last}" if others else last
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value) if isinstance(value, float) else str(value)

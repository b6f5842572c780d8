"""A paragraph for the methods section of a paper, with the settings that were really used."""

from dataclasses import replace

from fshape._util.version import VERSION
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


def methods_paragraphs(run: Run, template: Fshape, subjects: int | None) -> list[str]:
    """`subjects` is their number in an atlas, and None for a registration."""
    if not template.structures:
        return [_paragraph(run, template, "", subjects)]
    opening = (
        f"The structures ({', '.join(template.structures)}) were posed together, then each fitted to its own kind."
    )
    pairs = zip(template.structures, run.by_structure, strict=True)
    return [
        opening,
        *(f"{name}: {_paragraph(replace(own, inputs=run.inputs), template, name, subjects)}" for name, own in pairs),
    ]


def _paragraph(run: Run, template: Fshape, structure: str, subjects: int | None) -> str:
    settings, part = run.settings, part_of(template, structure)
    has_signal = part.signal is not None
    by = f"by shape and {run.signal_name} together" if has_signal else "by shape alone"
    if subjects is not None:
        job = f"An atlas of {subjects} {template.kind}s was estimated {by}"
        model = f"{settings.model} model, {settings.method} method, template of {len(part.points)} vertices"
    else:
        job, model = f"A {template.kind} was registered to another {by}", f"{settings.model} model"
    widths = f"{setting_text(settings.geometry_width)} in space"
    if settings.data_term in ("gaussian", "oriented"):
        widths += f", {setting_text(settings.normal_width)} in direction"
    weights = f"a data weight of {setting_text(settings.data_weight)}"
    if has_signal:
        widths += f" and {setting_text(settings.signal_width)} in signal"
        weights += f" and a residual weight of {setting_text(settings.residual_weight)}"
        weights += f" in the {_METRICS[settings.signal_metric]} metric"
        weights += ", allowing a broad gain on the signal" * bool(settings.regional_gain)
        pull = run.history[-1].get("signal_pull", 1.0)
        weights += f" (the signal's pull was learnt from its scatter, and ended at {number(pull)} times that)" * (
            pull != 1
        )
        weights += ". Signal far outside the usual scatter was kept from steering the match, and measured unaltered" * (
            "signal_scatter" in run.history[-1] and bool(settings.robust)
        )
    prepared = _ALIGNMENTS[settings.align] + ", with one side mirrored onto the other" * run.outcome.is_mirrored
    prepared += _guidance(run, template)
    compared = _DATA_TERMS[settings.data_term] + ", only where they overlap" * run.outcome.is_partial
    steps = run.history[-1]["time_steps"]
    iterations = sum(len(stage["energy"]) - 1 for stage in run.history)
    return (
        f"{job} with Fshape {VERSION}, in the framework of Charlier, Charon and Trouvé (2017; {model}). "
        f"The shapes {prepared}. Deformations were geodesic flows with Gaussian kernels "
        f"exp(−d²/σ²) of width {setting_text(settings.deformation_width)}, "
        f"in {steps} time step{'s' * (steps > 1)}. "
        f"Shapes were compared as {compared}, "
        f"in {len(run.history)} stages from coarse to fine, with final kernel widths of {widths}, "
        f"and with {weights}. After {iterations} iterations in all, the fit {run.stop_reason}. "
        "Lengths and signals are in the units of the input files."
    )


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

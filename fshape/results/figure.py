"""Any map or plot of a result as a figure for a journal."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fshape.errors import InputError
from fshape.figures.picture import Chart, Forest, Frame, Picture, body_frame, eye_frame
from fshape.figures.views import best_views, named_views
from fshape.formats.tables.rows import read_table
from fshape.io.folder import SEAL
from fshape.results.findings import Findings, fingerprint, holds_findings, pictures_of, read_findings
from fshape.results.layout import read_json
from fshape.results.load import load
from fshape.results.pictures import array_picture, channels, frame_of, labelled, signal_pictures
from fshape.results.runs import Result, template_and_fits
from fshape.shape import Fshape

SUFFIXES = (".png", ".tif", ".tiff", ".pdf", ".svg")
COLUMN, PAGE = 85.0, 170.0  # mm: the usual widths of a journal's figures
MOST_PIXELS = 12_000  # across
PLOTS = {"profile": "tsnit", "scores": "scores on"}  # words in their titles


class _Found(NamedTuple):
    shape: Fshape
    picture: Picture
    frame: Frame


def figure(
    result: Any,
    map: str | None = None,
    *,
    subject: str | None = None,
    plot: str | None = None,
    views: Sequence[str] = (),
    range: Sequence[float] | None = None,
    width: float | None = None,
    dpi: int = 300,
    anatomical: bool = False,
    caption: str | None = None,
    output: str | Path | None = None,
) -> Any:
    """Draws a map or a plot of a result. It needs no display.

    result: an atlas, a registration or an analysis, or its folder. An atlas's folder serves for the analyses in it.
    map: an array, such as "significant_effect". By default the one that opens the report.
    subject: the id of a scan or an organ, for a map of its own, such as "measured" or "z".
    plot: in place of a map: "profile", "scores", "forest", or words from the title of a chart in the report.
    views: the sides from which it is seen, such as "anterior", "x+" or "femur:inferior". By default those that show
        most of the map.
    range: the values at the two ends of the colour bar.
    width: in mm. By default 85 for a plot or one view, and else 170.
    dpi: the resolution.
    anatomical: states that the scans lay as the patient did (LPS), so that the sides get their names.
    caption: the words below a map, or below a plot's axis, in place of the usual ones. "" leaves them out.
    output: a .png, .tif, .pdf or .svg file to write it to. Its text stays text.

    Returns a Matplotlib figure.
    """
    from fshape.figures import paper

    _check(output, range, width, dpi)
    if plot and (map or views or range):
        raise InputError("A plot has no map, views or range. Ask for a plot or for a map.")
    folder = Path(result) if isinstance(result, str | Path) else None
    if folder:
        result = read_findings(folder) if holds_findings(folder) else load(folder)
    if not isinstance(result := result.findings() if hasattr(result, "findings") else result, Result | Findings):
        raise InputError(f"A figure is of an atlas, a registration or an analysis, not a {type(result).__name__}.")
    if plot:
        chart = _plot(result, folder, plot, subject)
        drawn = paper.plot_figure(chart if caption is None else chart._replace(x_label=caption), width or COLUMN, dpi)
    else:
        if isinstance(result, Findings):
            shape, picture, frame = _of_analysis(result, map, subject, _frame_beside(folder, result, anatomical))
        else:
            shape, picture, frame = _of_fit(result, folder, map, subject, anatomical)
        picture = picture._replace(limits=(range[0], range[1])) if range else picture
        if picture.scale == "p" and range:
            picture = picture._replace(limits=(range[1], max(range[0], 1e-12)))
        picture = picture if caption is None else picture._replace(caption=caption)
        names = [views] if isinstance(views, str) else views
        seen = (
            named_views(shape, frame, names)
            if names
            else best_views(shape, frame, 4 // (1 + bool(shape.structures)), picture.values)
        )
        drawn = paper.map_figure(seen, picture, frame, width or (PAGE if seen[1:] else COLUMN), dpi)
    if output:
        Path(output).parent.mkdir(parents=True, exist_ok=True)
        paper.save(drawn, Path(output))
    return drawn


def _check(output: str | Path | None, limits: Sequence[float] | None, width: float | None, dpi: int) -> None:
    if output and Path(output).suffix.lower() not in SUFFIXES:
        raise InputError(f"{output}: a figure is written as {', '.join(SUFFIXES)}. End the name with one of these.")
    if limits is not None and not (len(limits) == 2 and -1e300 < limits[0] < limits[1] < 1e300):
        raise InputError(f"The range cannot be {limits}. Give its low end, and then its high end.")
    if width is not None and not 40 <= width <= 1200:
        raise InputError(f"A figure cannot be {width:g} mm wide. Give 40 to 1200; a journal's column has about 85.")
    if not 50 <= dpi <= MOST_PIXELS * 25.4 / (width or PAGE):
        raise InputError(f"A figure of that width cannot have {dpi} dpi. Journals ask for 300 to 600.")


def _frame_beside(folder: Path | None, findings: Findings, is_anatomical: bool) -> Frame:
    """An analysis knows an eye's directions. The body's are known to the atlas in whose folder it lies."""
    if findings.compass:
        return eye_frame(**findings.compass)
    with suppress(InputError):
        parent = folder.resolve().parent if folder else None
        if parent and (
            is_anatomical or any("is_anatomical" in item for item in read_json(parent / SEAL).get("inputs", ()))
        ):
            template, fits = template_and_fits(run := load(parent))
            if fingerprint(template) == findings.template:
                return frame_of(run, template, fits, is_anatomical)
    return body_frame(None, is_mixed=True) if is_anatomical else {}


def _of_analysis(findings: Findings, name: str | None, subject: str | None, frame: Frame) -> _Found:
    maps = sorted(findings.maps + findings.shapes, key=lambda item: not item.opens)
    own = [
        item
        for item in maps
        if subject is None or Path(item.file).stem == subject or item.label.endswith(f": {subject}")
    ]
    if maps and not own:
        raise InputError(f"'{findings.title}' has no map of {subject!r}. Give the id of one of its scans or organs.")
    chosen = [item for item in own if name in (None, item.array)]
    if name and len({item.file for item in chosen}) > 1:
        raise InputError(
            f"Several scans have the map {name!r}. Choose one with --subject, such as {Path(chosen[0].file).stem}."
        )
    if chosen:
        return _Found(findings.meshes[chosen[0].file], pictures_of(findings)[chosen[0]], frame)
    meshes = [findings.meshes[file] for file in dict.fromkeys(item.file for item in own)]
    if name and (found := [(mesh, picture) for mesh in meshes[:1] if (picture := array_picture(mesh, name))]):
        return _Found(*found[0], frame)
    names = [*(item.array for item in own), *(array for mesh in meshes[:1] for array in mesh.arrays)]
    raise InputError(f"'{findings.title}' has no map{f' {name!r}' * bool(name)}. {_choices(names)}")


def _of_fit(run: Result, folder: Path | None, name: str | None, subject: str | None, is_anatomical: bool) -> _Found:
    template, fits = template_and_fits(run)
    frame, is_pair = frame_of(run, template, fits, is_anatomical), not hasattr(run, "subjects")
    subject = "target" if is_pair and name not in (None, run.signal_name) else subject
    if subject is not None and subject not in fits:
        raise InputError(f"The result has no scan {subject!r}. Use its ids, such as {', '.join(list(fits)[:5])}.")
    shape = template if subject is None else fits[subject].deformed
    array = name or ("measured" if subject and template.signal is not None else "distance" if subject else None)
    if subject and array in ("measured", "residual") and array in shape.arrays:
        maps = {
            f"{array.capitalize()} {run.signal_name} of {labelled(key, fit)}": fit.deformed.arrays[array]
            for key, fit in fits.items()
        }
        pictures = list(signal_pictures(run, maps, "plain" if array == "measured" else "signed"))
        return _Found(template, pictures[list(fits).index(subject) * len(channels(template.signal))], frame)
    if not subject and array in (None, "signal", run.signal_name, template.signal_name):
        caption = f"The {'source' if is_pair else 'template'}'s {run.signal_name}"
        return _Found(template, next(signal_pictures(run, {caption: template.signal}), Picture(None, "")), frame)
    if array and (picture := array_picture(shape, array)):
        caption = f"{array} of {labelled(subject, fits[subject])}" if subject else array
        return _Found(
            template, picture._replace(caption=caption, unit="mm" if array == "distance" else picture.unit), frame
        )
    inside = _analyses_in(folder, template)
    having = {key: item for key, item in inside.items() if any(array == own.array for own in item.maps)}
    if len(having) == 1:
        (findings,) = having.values()
        return _of_analysis(findings, array, subject, eye_frame(**findings.compass) if findings.compass else frame)
    if having:
        raise InputError(f"Several analyses have the map {array!r}. Give the folder of one: {', '.join(having)}.")
    names = [run.signal_name] * (template.signal is not None and not subject) + list(shape.arrays)
    more = " With --subject, a scan has further ones." * (not subject)
    raise InputError(f"The result has no map {array!r}. {_choices(names)}{more}")


def _analyses_in(folder: Path | None, template: Fshape) -> Mapping[str, Findings]:
    found = {
        str(path): read_findings(path) for path in sorted(folder.iterdir() if folder else ()) if holds_findings(path)
    }
    return {name: item for name, item in found.items() if item.template == fingerprint(template)}


def _plot(result: Result | Findings, folder: Path | None, words: str, subject: str | None) -> Chart | Forest:
    if not isinstance(result, Findings):
        raise InputError("Plots belong to an analysis. Give its folder, such as one that 'fshape regions' wrote.")
    forest = _forest(result, folder)
    if words == "forest" and forest:
        return forest
    for chart in result.charts:
        if PLOTS.get(words, words).casefold() in chart.title.casefold() and (subject is None or subject in chart.lines):
            return chart
    titles = [repr(chart.title) for chart in result.charts] + ["forest"] * bool(forest)
    raise InputError(f"'{result.title}' has no plot {words!r}. {_choices(titles)}")


def _forest(findings: Findings, folder: Path | None) -> Forest | None:
    """Of a test of regional means. A folder's record does not repeat that table's rows."""
    numbers = ("effect", "lower", "upper", "p_fwer")
    table = next((item for item in findings.tables if set(numbers) <= set(item.columns)), None)
    if table is None or findings.kind != "regions":
        return None
    name, contrast = table.columns[:2]
    rows: list[dict[str, Any]] = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    rows = read_table(folder / table.file, verbatim=(name,)) if folder else rows
    rows = [row for row in rows if row["p_fwer"] not in (None, "") and row["p_fwer"] == row["p_fwer"]]
    contrasts, figures = list(dict.fromkeys(row[contrast] for row in rows)), {}
    for row in rows:
        effect, lower, upper, p = (float(row[key]) for key in numbers)
        figures[row[name] + f": {row[contrast]}" * (len(contrasts) > 1)] = effect, lower, upper, p <= 0.05
    what = contrasts[0][:1].upper() + contrasts[0][1:] if len(contrasts) == 1 else "Effect"
    words = "with 95% intervals. Filled: corrected p ≤ 0.05"
    return Forest(f"{what}, in {rows[0]['units']}, {words}", figures) if rows else None


def _choices(names: Sequence[str]) -> str:
    return f"Use one of: {', '.join(dict.fromkeys(names))}." if names else "It has none."

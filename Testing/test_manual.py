"""The manual's examples run as they stand, its links lead somewhere, and it agrees with the product."""

import ast
import re
import shlex
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import fshape
from fshape.cli.main import build_parser, main
from fshape.formats.tables.rows import read_table
from fshape.mesh.geometry import vertex_areas
from fshape.oct.sectors import SCHEMES
from fshape.settings import DESCRIPTIONS
from fshape.synthetic import defect, synthetic_eyes
from fshape.synthetic.follow_up import LOSS_PER_YEAR
from Testing.accuracy import shapes_of
from Testing.manual import ROOT, TEXTS_FILE, setting_texts, settings_table

PAGES = {"README.md": ROOT / "README.md"}
PAGES |= {path.relative_to(ROOT / "docs").as_posix(): path for path in sorted(ROOT.glob("docs/**/*.md"))}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"(<!-- not run -->\n)?```([^\n]*)\n(.*?)```", re.DOTALL)
TUTORIALS = [name for name in PAGES if name.startswith("tutorials/")]

# Files and functions whose sentences are help, progress, errors or the prose of a report.
NO_WARNINGS = re.compile(
    r"fshape/(errors|settings|cli/(main|terminal)|report/|figures/|results/|io/review|stats/sheets|formats/(neuro|label_names)|oct/heidelberg|stats/linear/result)"
    r"|fshape/(cli/)?commands/(shared/analysis.py:(add_|$)|shared/(?!analysis)|(?!report|shared))|fshape/commands/report.py:add_|"
    r"fshape/kernels/choice.py:_"
    r"|fshape/io/cohort.py:(other_units|other_kinds|lacking_signals|other_names)|fshape/io/meshes.py:_chosen"
    r"|fshape/(_util/ids|formats/legacy_vtk)|fshape/prepare/landmarks.py:(check_on_shape|)$|fshape/stats/deviation.py:$"
    r"|fshape/study/(?!design.py:_advice|draft.py:write_draft)"  # faults, which are errors, and the log
    r"|fshape/labels/cohort.py:_methods|fshape/oct/scan_cohort.py:scan_plan"
    r"|fshape/prepare/scales.py:refuse_other_units|fshape/prepare/guides.py:fault"
    r"|fshape/stats/(measure|data/sizes)|fshape/oct/etdrs"
    r"|fshape/stats/.*:(_own_findings|findings|_headline|_sentences|_methods|_obstacle|check_columns|describe"
    r"|_covariate|__init__|left_out_sentence)$"
    r"|fshape_slicer/(?!scene/findings.py:follow_folder)"
)


def commands(code):
    return [shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("fshape ")]


def examples(page):
    for skip, language, code in BLOCK.findall(TEXTS[page]):
        if not skip and (language in ("python", "text") or (language == "sh" and commands(code))):
            yield language, code


def follow(page, capsys):
    """Runs a page's examples in the working folder."""
    names, printed = {}, ""
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            assert not any(map(main, commands(code))), code
            printed, warned = capsys.readouterr()
            assert page not in TUTORIALS or "warning" not in warned
        else:
            assert re.search(".+".join(map(re.escape, code.strip().split("…"))), printed), printed


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """As the README makes it."""
    folder = tmp_path_factory.mktemp("manual")
    ((_, code),) = examples("README.md")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert not any(map(main, commands(code)))
    return folder / "demo"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [name for name in PAGES if any(examples(name)) and name not in ("README.md", *TUTORIALS)]
)
def test_examples_run(page, demo, capsys):
    shutil.copytree(demo, "demo")
    follow(page, capsys)


def planted_rates(radius):
    """The µm a year by which each sector of the sample's diseased eyes changes, on their true anatomy."""
    starts, rates = SCHEMES["garway-heath"], []
    for shape in shapes_of(synthetic_eyes(8, 4000, thinning=0)).values():
        x, y = (anatomy := shape.arrays["anatomy"]).T
        sectors = np.digitize((np.degrees(np.arctan2(y, -x)) + 50) % 360 - 50, list(starts.values())) - 1
        areas = vertex_areas(shape.points, shape.cells) * (np.hypot(x, y) < radius)
        losses = 1000 * LOSS_PER_YEAR * shape.signal * defect(anatomy)
        rates.append(-np.bincount(sectors, areas * losses) / np.bincount(sectors, areas))
    return dict(zip(starts, np.mean(rates, axis=0), strict=True))


def test_the_tutorial_on_eyes_finds_the_planted_rate(capsys, tmp_path):
    follow("tutorials/eyes.md", capsys)
    rows = read_table(tmp_path / "eyes/results/atlas/sectors/tests.csv")
    rates = {row["region"]: float(row["effect"]) for row in rows if "minus" in row["contrast"]}
    assert rates.pop("all sectors") < 0 and rates == pytest.approx(planted_rates(1.8), rel=0.1, abs=0.25)


def test_the_tutorial_on_knees_finds_the_medial_condyle(capsys):
    follow("tutorials/knees.md", capsys)
    found = fshape.read("knees/results/atlas/loss/stats.vtp", signal="p_fwer")
    x, _, z = found.points[found.signal <= 0.05].T
    assert len(x) > 20 and np.mean((x > 5) & (z < 15)) > 0.95


def test_the_tutorial_on_specimens_meets_the_landmarks_and_parts_the_species(capsys, tmp_path):
    follow("tutorials/specimens.md", capsys)
    scores, errors = {"stout": [], "slender": []}, []
    for row in read_table(tmp_path / "specimens/results/atlas/modes/scores.csv"):
        scores[row["species"]].append(float(row["shape_1"]))
        folders = ("specimens/results/atlas/landmarks", "specimens")
        carried, true = (fshape.read_landmarks(f"{folder}/{row['id']}.mrk.json") for folder in folders)
        errors += [np.linalg.norm(carried[label] - point) for label, point in true.items()]
    low, high = sorted(scores.values(), key=np.mean)
    assert max(low) < min(high)
    assert np.mean(errors) < 4 and max(errors) < 10  # mm, on bones about 80 long


def test_the_commands_that_cannot_run_here_have_real_flags():
    for _, language, code in BLOCK.findall("".join(TEXTS.values())):
        for words in commands(code) if language == "sh" else ():
            build_parser().parse_args(words)


def strings_in(node, function=""):
    """Each string that is no docstring and no error, with its function. A value within it becomes an ellipsis."""
    is_error = isinstance(node, ast.Raise) or getattr(getattr(node, "func", None), "id", "") == "InputError"
    if isinstance(node, ast.JoinedStr):
        yield function, "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield function, node.value
    elif not is_error and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from strings_in(child, node.name if isinstance(node, ast.FunctionDef) else function)


def strings_of(*patterns):
    for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
        for function, text in strings_in(ast.parse(path.read_text(encoding="utf-8"))):
            yield f"{path.relative_to(ROOT).as_posix()}:{function}", text


def test_every_warning_is_explained_and_every_explained_one_exists():
    """A warning may be worded far from where it is given, so each sentence counts as one unless it is known not to."""
    quotes, found = re.findall(r"\*\*(.+?)\*\*", TEXTS["warnings.md"]), list(strings_of("fshape*/**/*.py"))
    sentences = [item for item in found if re.search(r"\w+ \w+ .*\.( |$)", item[1]) and not NO_WARNINGS.match(item[0])]
    assert len(sentences) > 50
    assert [item for item in sentences if not any(quote in item[1] for quote in quotes)] == []
    assert [quote for quote in quotes if not any(quote in text for _, text in found)] == []


def test_every_control_that_is_named_exists():
    forms = [*ROOT.glob("Fshape*/**/*.ui"), *ROOT.glob("fshape_slicer/**/*.ui")]
    texts = [item.findtext("string") for form in forms for item in ElementTree.parse(form).iterfind(".//property")]
    texts += [text for _, text in strings_of("fshape_slicer/**/*.py", "Fshape*/*.py")]
    controls = {text.rstrip(":") for text in texts if text} | {about.label for about in DESCRIPTIONS.values()}
    pages = "".join(TEXTS.values())
    prose = re.sub(r"`[^`]*`|\*\*", "", BLOCK.sub("", pages))
    named = {" ".join(name.split()) for name in re.findall(r"\*([^*]+)\*", prose)}
    assert len(named) > 50 and named - controls == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", TEXTS[page])):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_table_of_settings_is_current():
    assert TEXTS["settings.md"].endswith(settings_table()), "Run: python -m Testing.manual"
    assert TEXTS_FILE.read_text(encoding="utf-8") == setting_texts(), "Run: python -m Testing.manual"


def test_every_public_name_is_in_the_manual():
    manual = "".join(TEXTS.values())
    assert [name for name in fshape.__all__ if not re.search(rf"(`|fshape\.){name}\b", manual)] == []

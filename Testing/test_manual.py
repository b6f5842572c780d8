"""The manual's examples run as they stand, its links lead somewhere, and it names all that is public."""

import re
import shlex
import shutil

import pytest

import fshape
from fshape.cli.main import main
from Testing.manual import ROOT, settings_table

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


def examples(text):
    for skip, language, code in re.findall(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", text, re.DOTALL):
        lines = [shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("fshape ")]
        if not skip:
            yield from [code] if language == "python" else (words[1:] for words in lines)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    assert main(["demo", "-o", str(folder), "--threads", "1"]) == 0
    return folder


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if any(examples(text))])
def test_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(TEXTS[page]):
        if isinstance(example, str):
            exec(example, names)
        else:
            assert main(example) == 0, example


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_table_of_settings_is_current():
    assert TEXTS["settings.md"].endswith(settings_table()), "Run: python -m Testing.manual"


def test_every_public_name_is_in_the_manual():
    manual = "".join(TEXTS.values())
    assert [name for name in fshape.__all__ if not re.search(rf"(`|fshape\.){name}\b", manual)] == []

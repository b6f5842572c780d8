import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import fshape.report
from fshape import Fshape, Settings, estimate_atlas, register
from fshape.stats import linear_model, regional_means
from fshape.synthetic import synthetic_eyes

MARKUP = "<script>alert(1)</script>\"'><img src=x onerror=y>&amp;"
QUICK = Settings(stages=2, iterations=3, threads=1, deformation_width=1.875)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(scope="module")
def atlas():
    shapes = {f"{name} & é": eye.shape for name, eye in synthetic_eyes(8, 300).items()}
    for shape in shapes.values():
        shape.signal_name = MARKUP
    rows = {name: {MARKUP: MARKUP + "ab"[k % 2]} for k, name in enumerate(shapes)}
    return estimate_atlas(shapes, QUICK, covariates=rows)


def test_every_saved_atlas_has_a_report_with_the_worst_fit_first(atlas, tmp_path):
    replace(atlas, warnings=["Look at this."]).save(tmp_path)
    text = Page(tmp_path / "report.html").text
    listed = [line for line in text.splitlines() if line in atlas.subjects]
    assert listed == sorted(atlas.subjects, key=lambda name: -atlas.subjects[name].quality["mean_distance"])
    for words in ("Look at this.", "Convergence", "widths of 1.88", "2 stages from", "Charlier", atlas.stop_reason):
        assert words in text


def test_text_stays_text_and_nothing_is_fetched(atlas, tmp_path):
    labels = np.arange(len(atlas.template.points)) % 2
    analyses = [linear_model(atlas, MARKUP, units=MARKUP, permutations=999), regional_means(atlas, labels)]
    fshape.report.write(tmp_path / "r.html", replace(atlas, warnings=[MARKUP]), analyses)
    page = Page(tmp_path / "r.html")
    assert f"{MARKUP}b minus {MARKUP}a" in page.text
    for name, attributes in page.tags:
        assert name not in ("script", "link", "iframe", "a") and "onerror" not in attributes
        assert attributes.get("src", "data:image/png").startswith("data:image/png")


def test_the_page_opens_with_the_finding_and_shows_one_correction(atlas, tmp_path):
    x = np.arange(20) % 2
    below = atlas.template.points[:, 1] < -1.5
    values = np.random.default_rng(0).normal(size=(20, len(below))) - 6 * np.outer(x, below)
    options = {"measure": "thickness", "units": "µm", "temporal": "x-", "superior": "y+", "permutations": 199}
    columns = {"group": np.where(x, "glaucoma", "normal")}
    test = linear_model(values, "group", covariates=columns, mesh=atlas.template, correction="tfce", **options)
    fshape.report.write(tmp_path / "r.html", atlas, test)
    page = Page(tmp_path / "r.html")
    opening = page.text[page.text.index("Finding") : page.text.index("Warnings")]
    assert re.search(
        r"Thickness is lower in glaucoma than in normal over \d+% of the tested area, most of it inf", opening
    )
    assert all(words in opening for words in ("µm\n", "where p_tfce ≤ 0.05", "T\nS\nN\nI\nT"))
    assert "p_fwer" not in page.text and "q_fdr" not in page.text and "overstate" in page.text
    html = (tmp_path / "r.html").read_text(encoding="utf-8")
    sides = set(re.findall('class="(left|right|top|bottom)">(\\w+)', html))
    assert sides == {("left", "temporal"), ("right", "nasal"), ("top", "superior"), ("bottom", "inferior")}


def test_a_registration_of_equal_straight_lines(tmp_path):
    line = Fshape(np.outer(np.arange(20), [0, 0, 1]), np.column_stack([np.arange(19), np.arange(1, 20)]), np.ones(20))
    register(line, line, Settings(stages=1, iterations=0, threads=1)).save(tmp_path)
    text = Page(tmp_path / "report.html").text
    assert "A curve was registered" in text and "nan" not in text.split()

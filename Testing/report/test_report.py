import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import ConvexHull

import fshape.report
from fshape import Fshape, Settings, estimate_atlas, register
from fshape.report.figures import NO_VALUE, Scale, map_figure
from fshape.report.raster import MARGIN, views
from fshape.shape import combine
from fshape.stats import linear_model, regional_means
from fshape.synthetic import synthetic_eyes
from Testing.shapes import sphere
from Testing.stats.simulation import grid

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


def pictures(figure):
    found = re.findall('base64,([^"]+)', figure)
    return [np.array(Image.open(io.BytesIO(base64.b64decode(item)))) for item in found]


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
    for words in ("Look at this.", "Convergence", "of width 1.88", "in 2 stages", "Charlier", atlas.stop_reason):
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


def test_a_map_shows_each_value_in_its_place():
    values = grid().points[:, 0] - 4.5
    values[grid().points[:, 1] > 6] = np.nan
    (image,) = pictures(map_figure(views(grid(), 99), values, "", "signed"))
    scale, bottom = Scale("signed", -4.5, 4.5), -MARGIN - 5
    for x in (0, 2, 4.5, 9):
        np.testing.assert_allclose(image[bottom, MARGIN + int(10 * x)], scale.colours(np.array([x - 4.5]))[0], atol=3)
    assert image[bottom, MARGIN, 2] > image[bottom, MARGIN, 0]  # negative is blue
    assert tuple(image[MARGIN + 5, 50]) == NO_VALUE
    assert tuple(image[0, 0]) == (255, 255, 255)


def test_a_closed_surface_is_shown_from_both_sides_and_hides_its_far_one():
    points = np.random.default_rng(0).normal(size=(800, 3))
    points *= [3, 2, 1] / np.linalg.norm(points, axis=1)[:, None]
    front, back = views(Fshape(points, ConvexHull(points).simplices), 100)
    assert np.mean(front.sample(points[:, 2], True) > 0) > 0.98 and np.mean(back.sample(points[:, 2], True) < 0) > 0.98
    assert np.corrcoef(back.pixels % back.size[1], back.sample(points[:, 0], True))[0, 1] < -0.999
    assert back.caption == "−x to the right, +y up"


def test_only_significant_p_values_are_coloured():
    colours = Scale.from_values("p", np.zeros(0)).colours(np.array([0.051, np.nan, 0.05, 1e-9]))
    assert [tuple(colour) == NO_VALUE for colour in colours] == [True, True, False, False]


def test_each_structure_is_seen_from_where_its_signal_is():
    points, cells = sphere()
    below, beside = (Fshape(points * [1, 2, 3], cells, np.exp(8 * way)) for way in (-points[:, 2], points[:, 0]))
    shape = combine({"femur": below, "patella": beside})
    femur, _, patella, _ = views(shape, 60)
    assert (femur.structure, patella.structure) == ("femur", "patella")
    np.testing.assert_array_equal([np.cross(*view.axes) for view in (femur, patella)], [[0, 0, -1], [1, 0, 0]])

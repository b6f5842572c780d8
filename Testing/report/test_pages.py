"""The review and the viewer, in Chromium."""

import base64
import io
import shutil

import numpy as np
import pytest
import tomlkit
from PIL import Image
from playwright.sync_api import sync_playwright

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas, read
from fshape.cli.main import main
from fshape.figures.picture import Picture
from fshape.report.viewer import Layer, write_viewer
from fshape.stats import principal_modes
from Testing.shapes import sphere

MARKUP = "</script><img src=x onerror=alert(1)>\"'&amp;"
QUICK = Settings(stages=2, iterations=4, threads=1, template_vertices=300, align="translation")


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1000, "height": 900}), []
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda fault: faults.append(str(fault)))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Six ellipsoids, of which one has a spike."""
    folder, (points, cells), shapes = tmp_path_factory.mktemp("pages"), sphere(), {}
    for k in range(6):
        spike = 1 + (k == 4) * 0.5 * (points[:, 0] == points[:, 0].max())
        name = f"s.{k} & é"
        Fshape(
            points * spike[:, None] * [30 + k, 20, 15], cells, 2 + points[:, 0] * (1 + k / 9), signal_name=MARKUP
        ).save(folder / f"{k}.vtp")
        shapes[name] = read(folder / f"{k}.vtp")
    with pytest.warns(FshapeWarning, match="s.4 & é: poor fit"):
        (atlas := estimate_atlas(shapes, QUICK)).save(folder / "atlas")
        principal_modes(atlas, 1).save(folder / "atlas/modes")
    assert main(["report", str(folder / "atlas")]) == 0
    return folder, atlas


def settle(page):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def value_at(page, right, up):
    """In units of the canvas's height, from its centre."""
    settle(page)
    box = page.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 + right * box["height"], box["y"] + (0.5 - up) * box["height"])
    return page.locator("#value").text_content()


def test_the_viewer_turns_switches_and_reads_values(page, tmp_path):
    points, cells = sphere()
    layers = [Layer(MARKUP, Picture(points[:, k], f"{MARKUP} {k}", "signed", unit=MARKUP)) for k in range(3)]
    write_viewer(tmp_path / "v.html", MARKUP, Fshape(points, cells, np.exp(9 * points[:, 2])), {}, layers, [])
    page.goto((tmp_path / "v.html").as_uri())

    def place(right=0.0, up=0.0):
        found = []
        for k in range(3):
            page.select_option("#map", str(k))
            found.append(float(value_at(page, right, up + k * 1e-3).removesuffix(MARKUP)))
        return np.array(found)

    np.testing.assert_allclose(place(0.235, 0.235), [0.5, 0.5, 0.5**0.5], atol=0.12)  # so it is no mirror image
    assert value_at(page, 0.6, 0) == "" and page.locator("figcaption:visible").text_content() == f"{MARKUP} 2"
    value_at(page, 0, 0)
    page.mouse.down()
    value_at(page, 150 * np.pi / 2 / page.locator("canvas").bounding_box()["height"], 0)
    page.mouse.up()
    np.testing.assert_allclose(place(), [-1, 0, 0], atol=0.12)  # a drag to the right brings the left side forward
    np.testing.assert_allclose(place(0.235, 0), [-(0.75**0.5), 0, 0.5], atol=0.12)
    page.locator("canvas").dblclick()
    np.testing.assert_allclose(place(), [0, 0, 1], atol=0.12)


def test_modes_play(page, study):
    page.goto((study[0] / "atlas/viewer.html").as_uri())
    assert page.locator("#play").is_hidden()
    page.select_option("#map", page.locator("option", has_text="Mode 1 of shape (").first.get_attribute("value"))
    covered = []
    for sd in ("-2", "2"):
        page.locator("#sd").fill(sd)
        settle(page)
        covered.append(page.evaluate("nearest.filter((v) => v >= 0).length"))
    assert max(covered) > 1.1 * min(covered)
    page.click("#play")
    page.locator("#at").filter(has_not_text="2.0 SD").wait_for()


def test_the_review_shows_a_spike_and_gives_the_lines_to_exclude_it(page, study):
    page.goto((study[0] / "atlas/review.html").as_uri())
    rows, red = page.locator("article"), {}
    for row in rows.all():
        source = row.locator("img").nth(2).get_attribute("src")
        image = np.array(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1])))).astype(int)
        red[row.locator("b").text_content()] = np.sum((image[..., 0] > 2.5 * image[..., 1]) & (image[..., 0] > 90))
    assert len(red) == 6 and max(red, key=red.get) == "s.4 & é" and sorted(red.values())[-2] < red["s.4 & é"] / 3
    rows.filter(has_text="s.4").locator("[type=text]").fill(MARKUP + "\\")
    rows.filter(has_text="s.1").locator("img").first.click()
    lines = tomlkit.parse(page.locator("#lines").input_value())
    assert lines == {"exclude": {"s.4 & é": MARKUP + "\\", "s.1 & é": "failed the review"}}


def test_a_changed_file_is_not_shown_and_no_page_outlasts_its_result(study, tmp_path):
    shutil.copytree(study[0] / "atlas", tmp_path / "atlas")
    original = (study[0] / "0.vtp").read_bytes()
    try:
        shutil.copy(study[0] / "1.vtp", study[0] / "0.vtp")
        assert main(["report", str(tmp_path / "atlas")]) == 0
    finally:
        (study[0] / "0.vtp").write_bytes(original)
    assert (tmp_path / "atlas/review.html").read_text(encoding="utf-8").count("moved or changed") == 1
    study[1].save(tmp_path / "atlas", overwrite=True)
    assert [path.name for path in (tmp_path / "atlas").glob("*.html")] == ["report.html"]

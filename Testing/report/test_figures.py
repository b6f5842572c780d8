import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pypdfium2
import pytest
from PIL import Image
from scipy import stats
from scipy.spatial import ConvexHull

import fshape
from fshape import Fshape, InputError, Settings, estimate_atlas
from fshape.cli.main import main
from fshape.figures.encode import png_address
from fshape.figures.paint import INK, INSIDE, paint
from fshape.figures.paper import map_figure
from fshape.figures.picture import Picture, body_frame
from fshape.figures.raster import MARGIN
from fshape.figures.scales import NO_VALUE, Scale, limits_for
from fshape.figures.views import best_views, named_views, whole_views
from fshape.formats.volumes import write_segmentation
from fshape.labels.extraction import extract
from fshape.results.findings import pictures_of
from fshape.shape import combine
from fshape.stats import Sectors, linear_model, project, regional_means
from fshape.synthetic import synthetic_eyes
from Testing.shapes import changed, sphere
from Testing.stats.simulation import grid

QUICK = Settings(stages=2, iterations=3, threads=1, temporal="x-", superior="y+")
TEXT = "_$\\frac{a$ <b>&"
LPS = {"left": (1, 0, 0), "posterior": (0, 1, 0), "superior": (0, 0, 1)}
LPS |= {"right": (-1, 0, 0), "anterior": (0, -1, 0), "inferior": (0, 0, -1)}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, eyes = tmp_path_factory.mktemp("figures"), synthetic_eyes(12, 300)
    groups = {name: {"group": TEXT if eye.is_thinned else "normal"} for name, eye in eyes.items()}
    atlas = estimate_atlas({name: eye.shape for name, eye in eyes.items()}, QUICK, covariates=groups)
    atlas.save(folder)
    linear_model(atlas, "group", permutations=199, tfce=False, units="mm").save(folder / "test")
    regional_means(atlas, Sectors(), test="group", permutations=199).save(folder / "sectors")
    return folder, atlas


def painted(view, picture, size=90):
    return paint(view.raster(size), picture, Scale.of(picture))


def test_a_map_shows_each_value_in_its_place():
    values, scale, bottom = grid().points[:, 0] - 4.5, Scale("signed", -4.5, 4.5), -MARGIN - 5
    values[grid().points[:, 1] > 6] = np.nan
    (view,) = best_views(grid(), {}, 4)
    image = painted(view, Picture(values, "", "signed"))
    for x in (0, 2, 4.5, 9):
        np.testing.assert_allclose(image[bottom, MARGIN + int(10 * x)], scale.colours(np.array([x - 4.5]))[0], atol=3)
    assert image[bottom, MARGIN, 2] > image[bottom, MARGIN, 0]  # negative is blue
    assert tuple(image[MARGIN + 5, 50]) == NO_VALUE and tuple(image[0, 0]) == (255, 255, 255)
    np.testing.assert_array_equal(Image.open(io.BytesIO(base64.b64decode(png_address(image).split(",")[1]))), image)


def test_the_first_view_shows_a_small_spot_on_a_narrow_side():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    points *= [3, 2, 1] / np.linalg.norm(points, axis=1)[:, None]
    spot = np.where(points[:, 0] == points[:, 0].min(), 1, np.nan)
    assert best_views(Fshape(points, ConvexHull(points).simplices), {}, 1, spot)[0].ways[2] == "x-"


def test_a_closed_surface_is_shown_from_both_sides_and_hides_its_far_one():
    points = np.random.default_rng(0).normal(size=(800, 3))
    points *= [3, 2, 1] / np.linalg.norm(points, axis=1)[:, None]
    views = sorted(best_views(Fshape(points, ConvexHull(points).simplices), {}, 2), key=lambda view: view.ways[2])
    front, back = (view.raster(100) for view in views)
    assert np.mean(front.sample(points[:, 2], True) > 0) > 0.98 and np.mean(back.sample(points[:, 2], True) < 0) > 0.98
    assert np.corrcoef(back.pixels % back.size[1], back.sample(points[:, 0], True))[0, 1] < -0.999
    assert views[1].edges({}) == {"right": "x−", "top": "y+"}


def test_what_is_significant_is_outlined_and_the_rest_is_faded():
    (view,), x = best_views(grid(), {}, 4), grid().points[:, 0]
    row = painted(view, Picture(np.full(len(x), -1.0), "", "signed", significant=x < 4.5))[40].astype(int)
    assert np.abs(row[MARGIN + 44 : MARGIN + 48] - INK).sum(axis=1).min() < 30
    assert row[20].sum() + 150 < row[80].sum() and row[80, 2] > row[80, 0] + 20


@pytest.mark.parametrize("side", LPS)
def test_no_view_is_mirrored_or_mislabelled(side):
    """The labels are read off the figure, and each must lie toward the part of the shape that it names."""
    points, cells = sphere()
    toward = np.array(LPS[side])
    for name, way in LPS.items():
        shape = Fshape(points * [30, 20, 25], cells, np.clip(points @ way, 0, 1) ** 6)
        (view,) = named_views(shape, body_frame(None, False), [side])

        figure = map_figure([view], Picture(shape.signal, "", "distance"), body_frame(None, False), 50, 60)
        image = np.asarray(figure.axes[0].images[0].get_array(), float)
        rows, columns = np.nonzero(image[..., 0] - image[..., 2] > 60)
        places = {text.get_text(): np.array(text.get_position()) for text in figure.texts}
        if name in places:
            marked = np.array([columns.mean() / image.shape[1] - 0.5, 0.5 - rows.mean() / image.shape[0]])
            labelled = places[name] - figure.axes[0].get_position().get_points().mean(axis=0)
            assert marked @ labelled > 0.95 * np.linalg.norm(marked) * np.linalg.norm(labelled)
        else:
            assert (len(rows) > 0) == (toward @ way > 0)
        assert f"{side} view" in places and np.array_equal(np.cross(*view.axes[:2]), toward)


def test_a_patient_who_faces_the_viewer_has_their_left_on_the_right():
    (view,) = named_views(Fshape(*sphere()), frame := body_frame(None, False), ["anterior"])
    assert view.edges(frame) == {"right": "left", "left": "right", "top": "superior", "bottom": "inferior"}
    assert body_frame("right", True)["x+"] == "medial" and "x+" not in body_frame(None, True)


def test_views_show_the_data_and_do_not_look_into_an_opening():
    points, cells = sphere()
    below, beside = (Fshape(points * [1, 2, 3], cells, np.exp(8 * way)) for way in (-points[:, 2], points[:, 0]))
    femur, _, patella, _ = best_views(combine({"femur": below, "patella": beside}), {}, 2)
    assert (femur.title({}), patella.title({})) == ("femur, from z−", "patella, from x+")
    for winding in (1, -1):
        cup = Fshape(points * [3, 3, 2], cells[points[cells, 2].max(axis=1) < 0.4, ::winding])
        assert "z+" not in [view.ways[2] for view in best_views(cup, {}, 4)]
        image = painted(named_views(cup, {}, ["z+"])[0], Picture(points[:, 0], ""))
        assert tuple(image[49, 49]) == INSIDE


def test_a_review_faces_a_layer_that_the_broad_sides_miss():
    points, cells = sphere()
    bare, capped = (Fshape(points * [2, 1, 3], cells, signal) for signal in (None, 1.0 * (points[:, 2] > 0.9)))
    assert [view.ways[2] for view in whole_views(bare, {})] == ["y-", "y+"]
    assert whole_views(capped, {})[0].ways[2] == "z+"


def test_each_structure_may_have_its_own_view():
    joint = combine({name: Fshape(*sphere()) for name in ("femur", "tibia")})
    seen = named_views(joint, {}, ["femur:z-", "tibia:z+", "x+"])
    assert [view.title({}) for view in seen] == ["femur, from z−", "femur, from x+", "tibia, from z+", "tibia, from x+"]
    with pytest.raises(InputError, match=r"no structure 'fibula'\. Use femur, tibia"):
        named_views(joint, {}, ["fibula:z+"])


def test_a_caption_may_be_replaced_or_left_out(study):
    usual, own, none = (
        {text.get_text() for text in fshape.figure(study[0] / "test", "effect", caption=caption).texts}
        for caption in (None, "Thinning", "")
    )
    assert own - none == {"Thinning"} and [text[:9] for text in usual - none] == ["Effect on"]


def test_scales_are_round_and_an_outlier_does_not_stretch_them():
    values = np.append(np.linspace(-0.37, 0.2, 5000), 40)
    assert limits_for("signed", [values]) == (-0.4, 0.4) and Scale("signed", -0.4, 0.4).is_passed(values) == (
        False,
        True,
    )
    colours = Scale.of(Picture(None, "", "p")).colours(np.array([0.051, np.nan, 0.05, 1e-9]))
    assert [tuple(colour) == NO_VALUE for colour in colours] == [True, True, False, False]


def test_files_have_the_stated_size_and_real_text(study, tmp_path):
    for kind in ("png", "tif", "svg", "pdf"):
        flags = ["--map", "significant_effect", "--width", "127", "--dpi", "100", "--range", "-0.1", "0.1"]
        assert main(["figure", str(study[0]), *flags, "-o", str(tmp_path / f"a.{kind}")]) == 0
    for kind in ("png", "tif"):
        with Image.open(tmp_path / f"a.{kind}") as image:
            assert image.width == 500 and image.info["dpi"][0] == pytest.approx(100, abs=0.01)
    words = " ".join(item.text for item in ElementTree.parse(tmp_path / "a.svg").iterfind(".//{*}text"))
    assert all(text in words for text in (TEXT, "temporal", "mm", "−0.10"))
    page = pypdfium2.PdfDocument(tmp_path / "a.pdf")[0]
    assert page.get_width() == pytest.approx(360) and "superior" in page.get_textpage().get_text_bounded()


def test_the_scale_bar_is_true(study):
    figure, width = fshape.figure(study[1]), np.ptp(study[1].template.points[:, 0])
    length = next(float(found[1]) for text in figure.texts if (found := re.fullmatch(r"(\S+) mm", text.get_text())))
    assert np.ptp(figure.artists[0].get_xdata()) / figure.axes[0].get_position().width == pytest.approx(
        length / width, 0.02
    )


def test_plots_show_the_tests_numbers(study):
    found = regional_means(study[1], Sectors(), test="group", permutations=199)
    for source in (found, study[0] / "sectors"):
        axes = fshape.figure(source, plot="forest").axes[0]
        assert [label.get_text() for label in axes.get_yticklabels()] == [*found.names, "all sectors"]
        np.testing.assert_allclose([line.get_xdata()[0] for line in axes.lines[2::2]][:4], found.test.contrast.effect)
    profile = fshape.figure(study[0] / "test", plot="profile")
    assert TEXT in [text.get_text() for text in profile.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"map": "thikness"}, "no map 'thikness'. Use one of: thickness"),
        ({"map": "effect"}, "Several analyses have the map"),
        ({"views": ["anterior"]}, "no view 'anterior'. Use temporal"),
        ({"subject": "nobody"}, "no scan 'nobody'"),
        ({"output": "a.gif"}, "End the name"),
        ({"range": (1, 0)}, "low end"),
        ({"dpi": 30000}, "cannot have 30000 dpi"),
        ({"plot": "forest"}, "Plots belong to an analysis"),
    ],
)
def test_a_bad_request_says_what_there_is(study, options, message):
    with pytest.raises(InputError, match=message):
        fshape.figure(study[0], **options)


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")  # of the rough fit
def test_sides_are_named_only_where_the_scans_say_how_they_lay(tmp_path):
    for k in range(3):
        inside = np.linalg.norm((np.indices((30, 30, 30)).T - 15) / [12 - k, 8, 6], axis=-1) < 1
        write_segmentation(tmp_path / f"{k}.seg.nrrd", inside.astype(np.uint8), np.eye(4), {1: "bone"})
        extract(tmp_path / f"{k}.seg.nrrd").save(tmp_path / f"{k}.vtp")
    shapes = [fshape.read(tmp_path / f"{k}.vtp") for k in range(3)]
    settings = Settings(stages=1, iterations=1, threads=1, template_vertices=200, align="translation")
    for given, flag, is_named in (
        (shapes, False, True),
        ([*map(changed, shapes)], False, False),
        ([*map(changed, shapes)], True, True),
    ):
        atlas = estimate_atlas(given, settings)
        atlas.save(tmp_path / "atlas", overwrite=True)
        fshape.stats.principal_modes(atlas, 1).save(tmp_path / "atlas/modes", overwrite=True)
        for source in (atlas, tmp_path / "atlas/modes"):
            texts = {text.get_text() for text in fshape.figure(source, anatomical=flag, dpi=50).texts}
            assert bool(texts & {"superior", "anterior"}) == is_named != bool(texts & {"z+", "y+"})


def test_visits_share_a_scale_and_a_left_eyes_sheet_shows_a_left_eye(study, tmp_path):
    atlas, eye = study[1], synthetic_eyes(1, 300, seed=3)["eye001"].shape
    atlas = replace(atlas, template=changed(atlas.template, side="right"))
    years = {"a": 0.0, "b": 1.0, "c": 3.0}
    visits = {
        name: changed(
            eye, points=eye.points * [-1, 1, 1], signal=eye.signal * (1 - 0.05 * at - 0.01 * (at == 1)), side="left"
        )
        for name, at in years.items()
    }
    rows = {name: {"years": at} for name, at in years.items()}
    found = project(atlas, visits, covariates=rows, organs=dict.fromkeys(visits, "P1 OS"), units="mm")
    pictures = pictures_of(found.findings())
    assert len({picture.limits for item, picture in pictures.items() if item.array == "deviation"}) == 1
    assert all("(mirrored)" in picture.caption for picture in pictures.values())

    found.save(tmp_path)
    (file,) = (tmp_path / "sheets").iterdir()
    (page,) = pypdfium2.PdfDocument(file)
    text = page.get_textpage()
    words = " ".join(text.get_text_bounded().split())
    assert "Scan c, left side" in words and "For research, not for diagnosis" in words
    assert (
        text.get_charbox(text.search("temporal").get_next()[0])[0]
        > text.get_charbox(text.search("nasal").get_next()[0])[0]
    )
    means = regional_means(found.fits, Sectors()).whole.means[:, 0]
    line = stats.linregress(list(years.values()), means)
    stated = [
        float(number) for number in re.search(r"Trend: (\S+) mm a year \(95% CI (\S+) to (\S+)\)", words).groups()
    ]
    np.testing.assert_allclose(stated, line.slope + stats.t.ppf([0.5, 0.025, 0.975], 1) * line.stderr, rtol=0.03)

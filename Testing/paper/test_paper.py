"""The claims of docs/paper.md, on coarser meshes."""

from dataclasses import replace

import pytest

from fshape import estimate_atlas, register
from Testing.paper import boundary, resolution, squares, starts
from Testing.paper.shapes import ellipsoid, gap, radius, rms, statue

pytestmark = pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")


def test_plain_descent_oscillates_unless_the_signal_is_dear():
    free, dear = (squares.plain_descent(*squares.squares(32), penalty, 30) for penalty in (0, 20))
    assert squares.roughness(free) > 0.5
    assert squares.central_signal(free) == pytest.approx(1, abs=0.15)
    assert squares.roughness(dear) < 0.02
    assert squares.central_signal(dear) < 0.5


@pytest.fixture(scope="module", params=[True, False], ids=["moving", "held still"])
def on_squares(request):
    pair = squares.squares(32)
    settings = squares.DEFAULTS if request.param else squares.held_still(squares.DEFAULTS, *pair)
    return squares.on_source(register(*pair, settings))


def test_the_defaults_do_not_oscillate_on_the_two_squares(on_squares):
    assert squares.roughness(on_squares) < 0.02
    assert 2 / 3 < squares.central_signal(on_squares) < 1.05


def test_the_defaults_reach_the_small_squares_signal(on_squares):
    assert squares.central_signal(on_squares) == pytest.approx(1, abs=0.1)


def test_the_smoothed_gradient_keeps_the_boundary_whole():
    start, target = boundary.sheets(15)
    plain, smoothed = (
        boundary.free_template(start, target, replace(settings, iterations=30))
        for settings in (boundary.UNSMOOTHED, boundary.SMOOTHED)
    )
    assert boundary.overturned(start, plain) > 10
    assert boundary.overturned(start, smoothed) == 0
    assert gap(smoothed, target).distance < gap(start, target).distance / 10


@pytest.fixture(scope="module")
def resolutions():
    """Two targets, and the match onto each."""
    targets = [statue(count, 0) for count in (1200, 5000)]
    return targets, [register(ellipsoid(len(item.points), targets[1]), item, resolution.SETTINGS) for item in targets]


def test_neither_resolution_nor_units_change_a_registration(resolutions):
    targets, (coarse, fine) = resolutions
    assert gap(coarse.deformed, fine.deformed).distance < gap(fine.source, fine.deformed).distance / 10
    assert coarse.quality["geodesic_length"] == pytest.approx(fine.quality["geodesic_length"], rel=0.1)
    assert fine.quality["mean_distance"] < 0.01 * radius(targets[1])
    assert max(resolution.change_with_units(coarse, targets[0])) < 1e-9


SLIDES = pytest.mark.xfail(reason="0.25 of the displacement: nothing on a blank ellipsoid keeps it from sliding")


@pytest.mark.parametrize("bound", [0.32, pytest.param(0.2, marks=SLIDES)])
def test_resolutions_agree_point_by_point(resolutions, bound):
    coarse, fine = resolutions[1]
    probes = coarse.source.points
    assert rms(coarse.warp(probes) - fine.warp(probes)) < bound * rms(fine.warp(probes) - probes)


def test_the_template_hardly_depends_on_its_start():
    subjects = starts.cohort(500, 800)
    first, _, last = starts.starts_for(subjects).values()
    templates = [estimate_atlas(subjects, starts.FREE, template=start).template for start in (first, last)]
    assert (starts.gaps(templates)[0] < starts.gaps(subjects.values()).mean(axis=0) / 4).all()


@pytest.mark.xfail(reason="After 12 iterations the templates lie 0.49 as far apart as the subjects, not 0.25")
def test_all_three_starts_agree_after_a_short_fit():
    subjects, settings = starts.cohort(500, 800), replace(starts.FREE, stages=2, iterations=12)
    given = starts.starts_for(subjects).values()
    templates = [estimate_atlas(subjects, settings, template=start).template for start in given]
    assert (starts.gaps(templates).max(axis=0) < starts.gaps(subjects.values()).mean(axis=0) / 4).all()

"""The claims of docs/paper.md, on coarser meshes."""

from dataclasses import replace

import pytest

from fshape import estimate_atlas, register
from Testing.paper import boundary, resolution, squares, starts
from Testing.paper.shapes import ellipsoid, gap, radius, statue

pytestmark = pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")


def test_plain_descent_oscillates_unless_the_signal_is_dear():
    free, dear = (squares.plain_descent(*squares.squares(32), penalty, 30) for penalty in (0, 20))
    assert squares.roughness(free) > 0.5
    assert squares.central_signal(free) == pytest.approx(1, abs=0.15)
    assert squares.roughness(dear) < 0.02
    assert squares.central_signal(dear) < 0.5


@pytest.mark.parametrize("can_move", [True, False])
def test_the_defaults_do_not_oscillate_on_the_two_squares(can_move):
    pair = squares.squares(32)
    settings = squares.DEFAULTS if can_move else squares.held_still(squares.DEFAULTS, *pair)
    found = squares.on_source(register(*pair, settings))
    assert squares.roughness(found) < 0.02
    assert 2 / 3 < squares.central_signal(found) < 1.05  # the residual's price holds it somewhat below 1


def test_the_smoothed_gradient_keeps_the_boundary_whole():
    start, target = boundary.sheets(15)
    plain, smoothed = (
        boundary.free_template(start, target, replace(settings, iterations=30))
        for settings in (boundary.UNSMOOTHED, boundary.SMOOTHED)
    )
    assert boundary.overturned(start, plain) > 10
    assert boundary.overturned(start, smoothed) == 0
    assert gap(smoothed, target).distance < gap(start, target).distance / 10


def test_neither_resolution_nor_units_change_a_registration():
    targets = [statue(count, 0) for count in (1200, 5000)]
    coarse, fine = (register(ellipsoid(len(item.points), targets[1]), item, resolution.SETTINGS) for item in targets)
    assert gap(coarse.deformed, fine.deformed).distance < gap(fine.source, fine.deformed).distance / 10
    assert coarse.quality["geodesic_length"] == pytest.approx(fine.quality["geodesic_length"], rel=0.1)
    assert fine.quality["mean_distance"] < 0.01 * radius(targets[1])
    assert max(resolution.change_with_units(coarse, targets[0])) < 1e-9


def test_the_template_hardly_depends_on_its_start():
    subjects = starts.cohort(500, 800)
    first, _, last = starts.starts_for(subjects).values()
    templates = [estimate_atlas(subjects, starts.FREE, template=start).template for start in (first, last)]
    assert (starts.gaps(templates)[0] < starts.gaps(subjects.values()).mean(axis=0) / 4).all()

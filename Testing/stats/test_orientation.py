"""Which way an eye lies is said once, for a right eye."""

from dataclasses import replace

import pytest

from fshape import FshapeWarning, InputError, Settings, estimate_atlas, load
from fshape.stats import Sectors, regional_means
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import shapes_of
from Testing.shapes import changed

QUICK = Settings(stages=1, iterations=2, threads=1)
TOLD = replace(QUICK, temporal="x-", superior="y+")


@pytest.fixture(scope="module")
def studies():
    """The same eyes, each 50 µm thicker on its temporal side, as right eyes and as left ones."""
    rights = {
        name: changed(shape, signal=shape.signal + 0.05 * (shape.points[:, 0] < 0), side="right")
        for name, shape in shapes_of(synthetic_eyes(3, 400)).items()
    }
    lefts = {name: changed(eye, points=eye.points * [-1, 1, 1], side="left") for name, eye in rights.items()}
    return rights, lefts


def temporal_excess(atlas, **directions):
    result = regional_means(atlas, Sectors(**directions))
    means = dict(zip(result.names, result.means.mean(axis=0), strict=True))
    return means["temporal"] - means["nasal"]


def test_left_eyes_follow_from_what_was_said_of_a_right_one(studies, tmp_path):
    right, left = (estimate_atlas(eyes, TOLD) for eyes in studies)
    left.save(tmp_path)
    assert temporal_excess(right) > 0.02
    assert temporal_excess(load(tmp_path)) == pytest.approx(temporal_excess(right), abs=0.003)
    with pytest.warns(FshapeWarning, match=r"temporal is x\+ .* was given x-"):
        assert temporal_excess(left, temporal="x-", superior="y+") == pytest.approx(-temporal_excess(left))


def test_directions_of_an_analysis_stay_the_templates_own_and_a_left_one_is_warned_of(studies):
    atlas = estimate_atlas(studies[1], QUICK)
    with pytest.warns(FshapeWarning, match=r"left eye.*swapped: give x\+"):
        assert temporal_excess(atlas, temporal="x-", superior="y+") < -0.02
    with pytest.raises(InputError, match="temporal"):
        temporal_excess(atlas)


@pytest.mark.parametrize("directions", [{"temporal": "x-"}, {"temporal": "x-", "superior": "x+"}])
def test_two_different_axes_are_needed(directions):
    with pytest.raises(InputError, match="two different axes"):
        Settings(**directions)

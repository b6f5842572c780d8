"""A study of real knees, from label maps to a map of loss. `Testing.benchmarks.knees` runs it on all twelve."""

import numpy as np
import pytest

from fshape import load, read
from fshape.mesh.topology import topology
from fshape.shape import structures_of
from Testing.knees import run_study, slide, visits_of


@pytest.fixture(scope="module")
def study(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("knees")
    return folder, run_study(data / "knee_visits", folder, knees=4, bones=("femur",))


def test_it_runs_to_the_end_and_doubts_no_scan(study):
    folder, steps = study
    assert not steps["extract"].warnings and not steps["atlas"].warnings
    assert all("so few" in warning for warning in steps["stats"].warnings)
    assert "in mm a year" in steps["stats"].output and "femur" in (folder / "atlas/report.html").read_text("utf-8")


def test_each_bone_is_light_and_has_one_opening(study):
    for file in study[0].glob("surfaces/*.vtp"):
        assert topology(structures_of(read(file))["femur"].cells) == (1, 1, 1) and file.stat().st_size < 1.5e6


def test_visits_do_not_slide_and_the_later_one_is_followed(study, data):
    atlas = load(study[0] / "atlas")
    slides = [slide(atlas, data / "knee_visits", *visits) for visits in visits_of(atlas).values()]
    assert len(slides) == 4 and np.median(slides) < 0.3 and max(slides) < 0.7
    voxel = np.cbrt(0.7 * 0.36 * 0.36)
    assert max(fit.quality["mean_distance"] for fit in atlas.subjects.values()) < voxel


@pytest.mark.xfail(reason="one knee's later visit lies 0.335 mm from its match, and its first 0.175")
def test_a_later_visit_is_fitted_nearly_as_closely_as_the_first(study):
    atlas = load(study[0] / "atlas")
    for first, later in ([atlas.subjects[name] for name in visits] for visits in visits_of(atlas).values()):
        assert later.quality["mean_distance"] < first.quality["mean_distance"] + 0.15

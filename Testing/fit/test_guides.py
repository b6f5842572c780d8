"""A guide steers, and the signal is only measured."""

from dataclasses import replace

import numpy as np
import pytest

from fshape import FshapeWarning, InputError, Settings, combine, estimate_atlas, load, register
from fshape.cli.main import main
from fshape.kernels.interface import DeformationKernel
from fshape.kernels.numpy_backend import NumpyBackend
from fshape.model.geodesic import Flow
from fshape.model.slivers import Slivers
from fshape.synthetic import synthetic_eyes, vessels
from fshape.synthetic.follow_up import synthetic_follow_ups
from Testing.accuracy import accuracy, shapes_of
from Testing.guides import guided_eyes, hemispheres, parcel_dice, with_guide
from Testing.shapes import assert_gradient, blob, changed, loop

GUIDED = Settings(guide=("guide",), threads=1)
BRIEF = replace(GUIDED, iterations=10)


def pattern(angle):
    return np.sin(3 * angle) + np.cos(5 * angle + 1) + 0.5 * np.sin(8 * angle)


def ring(slide, count=200):
    """A circle whose anatomy has slid along it, which its shape cannot show."""
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    anatomy = angle + slide * np.sin(2 * angle)
    arrays = {"guide": pattern(anatomy), "anatomy": np.column_stack([np.cos(anatomy), np.sin(anatomy)])}
    return changed(loop(count, signal=np.cos), arrays=arrays)


def miss(source, deformed):
    return np.linalg.norm(deformed.arrays["anatomy"] - source.arrays["anatomy"], axis=1).mean()


RINGS = {f"r{number}": ring(slide) for number, slide in enumerate((0, 0.12, -0.1, 0.05))}
SOURCE, TARGET = RINGS["r0"], RINGS["r1"]


@pytest.fixture(scope="module")
def slid():
    return register(SOURCE, TARGET, GUIDED)


def test_a_guide_finds_a_slide_that_the_shape_cannot_show(slid):
    assert miss(SOURCE, TARGET) > 0.07 and miss(SOURCE, slid.deformed) < 0.005
    np.testing.assert_allclose(slid.warp(SOURCE.points), slid.deformed.points, atol=1e-3)


def test_the_signal_is_measured_and_moves_nothing(slid):
    with pytest.warns(FshapeWarning, match="its signal does not follow"):
        other = register(SOURCE, changed(TARGET, signal=TARGET.points[:, 1]), GUIDED)
    np.testing.assert_array_equal(other.deformed.points, slid.deformed.points)
    np.testing.assert_allclose(other.measured, other.deformed.points[:, 1], atol=0.005)


def test_a_guides_gain_offset_and_gaps_do_not_matter(slid):
    def matched(guide):
        return register(SOURCE, changed(TARGET, arrays=TARGET.arrays | {"guide": guide}), GUIDED).deformed

    guide = TARGET.arrays["guide"]
    np.testing.assert_allclose(matched(250 * guide - 1000).points, slid.deformed.points, atol=1e-3)
    assert miss(SOURCE, matched(np.where(np.arange(len(guide)) % 100 < 12, np.nan, guide))) < 0.01


def test_a_guide_of_noise_gives_the_match_of_the_shapes_alone():
    rng = np.random.default_rng(0)
    pair = [changed(blob(seed), arrays={"guide": rng.normal(size=400)}) for seed in range(2)]
    with pytest.warns(FshapeWarning, match="hardly alike from scan to scan"):
        found = register(*pair, GUIDED)
    plain = register(*(changed(shape, signal=None) for shape in pair), Settings(threads=1))
    np.testing.assert_allclose(found.deformed.points, plain.deformed.points, atol=1e-3)


def test_a_missing_guide_is_refused_with_what_there_is():
    with pytest.raises(InputError, match=r"no array 'folds'.*Choose from 'signal', 'guide'"):
        register(SOURCE, TARGET, replace(GUIDED, guide=("folds",)))


def test_each_structure_follows_its_own_guide():
    def both(first, second):
        return combine({"a": first, "b": changed(second, points=0.6 * second.points + [3, 0, 1])})

    source = both(SOURCE, SOURCE)
    assert miss(source, register(source, both(TARGET, RINGS["r2"]), GUIDED).deformed) < 0.01


def test_an_interrupted_atlas_ends_as_an_unbroken_one(tmp_path):
    def interrupt(progress):
        if progress.message.startswith("Stage 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_atlas(RINGS, BRIEF, checkpoint=tmp_path / "saved.npz", progress=interrupt)
    resumed = estimate_atlas(RINGS, replace(BRIEF, threads=2), checkpoint=tmp_path / "saved.npz")
    assert resumed.history == estimate_atlas(RINGS, BRIEF).history


def test_a_stored_atlas_guides_new_scans_and_its_report_says_by_what(tmp_path, capsys):
    (tmp_path / "rings").mkdir()
    for name, shape in RINGS.items():
        shape.save(tmp_path / f"rings/{name}.vtp")
    assert main(["atlas", str(tmp_path / "rings"), "--guide", "guide", "-o", str(tmp_path / "atlas")]) == 0
    assert "by shape and 'guide'." in capsys.readouterr().out
    assert "guided the match" in (tmp_path / "atlas/report.html").read_text(encoding="utf-8")
    atlas = load(tmp_path / "atlas")
    assert atlas.signal_name == "signal" and atlas.subjects["r1"].quality["guide_agreement"] > 0.98
    new = estimate_atlas({"new": ring(-0.13, 170)}, template=atlas).subjects["new"]
    assert miss(atlas.subjects["r0"].deformed, new.deformed) < 0.01


def test_vessels_match_off_centre_eyes_and_keep_the_loss_on_a_bundles_flank():
    eyes = guided_eyes(synthetic_eyes(8, seed=4, kind="wedge", raw=True))
    found = accuracy(estimate_atlas(shapes_of(eyes), GUIDED), eyes, "wedge")
    assert found.spread_ratio < 0.12 and found.effect_kept > 0.98


def test_with_vessels_a_fast_loss_does_not_drag_a_later_visit():
    visits = synthetic_follow_ups(2, years=(0, 8), seed=3, loss=0.08)
    shapes = with_guide({name: visit.shape for name, visit in visits.items()}, vessels)
    atlas = estimate_atlas(shapes, BRIEF, organs={name: visit.covariates["eye"] for name, visit in visits.items()})
    first, later = (atlas.subjects[f"p002_OD_v{visit}"].deformed.arrays["anatomy"] for visit in (1, 2))
    assert np.nanmedian(np.linalg.norm(first - later, axis=1)) < 0.01


@pytest.mark.parametrize(
    ("names", "parcellation", "least"),
    [(("sphere_subject", "sphere_fsaverage5"), "aparc", 0.916), (("inflated_a", "inflated_b"), "destrieux", 0.728)],
)
def test_folds_match_real_hemispheres(data, names, parcellation, least):
    source, target = hemispheres(data, *names)
    found = register(source, target, Settings(guide=("sulc",), threads=1))
    assert parcel_dice(source, found.deformed.arrays)[parcellation] > least and not found.quality["folded_cells"]


def test_the_gradient_of_the_penalty_on_thin_triangles():
    rng, shape = np.random.default_rng(0), blob(0, 30)
    slivers, flow = (
        Slivers.from_cells(shape.points, shape.cells),
        Flow(NumpyBackend(), DeformationKernel((0.5,), (1,)), 2),
    )
    at = {"controls": rng.normal(size=(2, 9, 3)), "momenta": rng.normal(size=(2, 9, 3))}
    facing = slivers.facing(flow, **at)
    value, *gradients = slivers.penalty(flow, facing=facing, **at)
    assert value > 0
    assert_gradient(
        lambda own: slivers.penalty(flow, facing=facing, **own)[0], at, dict(zip(at, gradients, strict=True))
    )

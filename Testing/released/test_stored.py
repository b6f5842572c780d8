"""What a release stored opens whole. `format1/stored.zip` is synthetic, and was written by 3865acf.

It holds an atlas of eight eyes with a group test inside it, a metamorphosis between two curves, a settings file, a
scene with all of these, and in `expected.npz` what that release computed from them.
"""

import json

import numpy as np
import pytest

import fshape
from fshape.cli.main import main
from fshape.synthetic import synthetic_eyes

pytestmark = pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")


@pytest.fixture
def expected(format1):
    with np.load(format1 / "expected.npz") as arrays:
        return dict(arrays)


def test_an_atlas_opens_whole(format1, expected):
    atlas, record = fshape.load(format1 / "atlas"), json.loads((format1 / "atlas/result.json").read_bytes())
    fit = atlas.subjects["eye003"]
    np.testing.assert_array_equal(atlas.template.signal, expected["template_signal"])
    np.testing.assert_array_equal(fit.measured, expected["measured"])
    np.testing.assert_allclose(fit.warp(expected["probes"]), expected["warped"], atol=1e-5)
    np.testing.assert_allclose(fit.geodesic(0.5).points, expected["halfway"], atol=1e-5)
    assert atlas.covariates["eye002"] == {"group": "glaucoma", "age": "57"}
    assert (atlas.history, atlas.warnings, atlas.inputs) == (record["history"], record["warnings"], record["inputs"])
    assert fit.quality == record["subjects"][2]["quality"]
    for name, value in record["settings"].items():
        assert getattr(atlas.settings, name) == (tuple(value) if isinstance(value, list) else value)


def test_a_metamorphosis_opens_whole_and_can_be_saved_again(format1, expected, tmp_path):
    fshape.load(format1 / "pair").save(tmp_path / "again")
    for folder in (format1 / "pair", tmp_path / "again"):
        halfway = fshape.load(folder).geodesic(0.5)
        np.testing.assert_allclose(halfway.points, expected["pair_points"], atol=1e-5)
        np.testing.assert_allclose(halfway.signal, expected["pair_signal"], atol=1e-5)


def test_a_stored_atlas_is_analysed_and_takes_new_subjects(format1, expected):
    atlas = fshape.load(format1 / "atlas")
    contrast = fshape.stats.linear_model(atlas, "group", permutations=99).contrast
    np.testing.assert_allclose(contrast.effect, expected["effect"], atol=1e-12)
    np.testing.assert_allclose(fshape.stats.principal_modes(atlas).shape.explained, expected["explained"], atol=1e-9)
    new = fshape.stats.project(atlas, {"new": synthetic_eyes(1, 200, seed=3)["eye001"].shape})
    assert np.corrcoef(new.fits.subjects["new"].measured, atlas.template.signal)[0, 1] > 0.9


def test_a_stored_analysis_enters_the_report(format1):
    assert main(["report", str(format1 / "atlas")]) == 0
    assert "glaucoma minus normal" in (format1 / "atlas/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("settings", ["settings.json", "pair/result.json"])
def test_stored_settings_drive_a_new_run(format1, settings, tmp_path):
    shapes = [str(format1 / "pair" / name) for name in ("source.vtp", "deformed.vtp")]
    flags = ["--signal", "signal", "--settings", str(format1 / settings), "-o", str(tmp_path / "new")]
    assert main(["register", *shapes, *flags]) == 0
    assert fshape.load(tmp_path / "new").settings.model == "metamorphosis"

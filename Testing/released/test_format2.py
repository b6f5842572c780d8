"""`format2/stored.zip` is synthetic, and was written by a7c6aaa.

It holds an atlas of four organs with two visits and two structures each, a test of their change, and in `expected.npz`
what that release computed from them. `k1` is a left side, and `k3_1` has a signal that is 20 times too large.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fshape
from fshape.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(Path(__file__).parent / "format2/stored.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path / "atlas"


@pytest.fixture
def expected(folder):
    with np.load(folder.parent / "expected.npz") as arrays:
        return dict(arrays)


def test_an_atlas_opens_whole_and_can_be_saved_again(folder, expected, tmp_path):
    record = json.loads((folder / "result.json").read_bytes())
    fshape.load(folder).save(tmp_path / "again")
    for atlas in map(fshape.load, (folder, tmp_path / "again")):
        fit = atlas.subjects["k1_1"]
        np.testing.assert_array_equal(fit.measured, expected["measured"])
        np.testing.assert_allclose(fit.warp(expected["probes"]), expected["warped"], atol=1e-5)
        np.testing.assert_allclose(fit.geodesic(0.5).points, expected["halfway"], atol=1e-5)
        assert (atlas.template.structures, atlas.organs["k1_1"]) == (("large", "small"), "k1")
        assert (atlas.warnings, atlas.inputs) == (record["warnings"], record["inputs"])
        for entry in record["subjects"]:
            own = atlas.subjects[entry["id"]]
            assert (own.verdict, own.quality) == (entry["verdict"], entry["quality"])


def test_it_is_analysed_with_its_warnings(folder, expected):
    atlas = fshape.load(folder)
    test = fshape.stats.linear_model(atlas, "years", person="knee", permutations=99)
    np.testing.assert_allclose(test.contrast.effect, expected["effect"], atol=1e-12)
    assert any("k3_1" in warning and "Check its units" in warning for warning in test.warnings)
    np.testing.assert_allclose(fshape.stats.principal_modes(atlas).shape.explained, expected["explained"], atol=1e-9)


def test_its_analysis_enters_the_report(folder):
    assert main(["report", str(folder)]) == 0
    assert "change per unit of years" in (folder / "report.html").read_text(encoding="utf-8")

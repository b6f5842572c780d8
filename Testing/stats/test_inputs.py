"""What users' tables and arrays hold that would pass for something else."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from fshape import FshapeWarning
from fshape.stats import classify, deviation_maps, linear_model, principal_modes, regional_means
from fshape.stats.data.persons import nesting_of
from Testing.stats.simulation import analyse, fields


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize("declared", [999, ["AGE=999"]])
def test_a_code_among_ages_is_named_and_can_be_declared(rng, declared):
    values, columns = fields(rng, 60), {"x": np.arange(60) % 2, "age": rng.integers(40, 80, 60)}
    columns["age"][:2] = 999
    with pytest.warns(FshapeWarning, match="'age' holds 999.*--missing age=999"):
        analyse(values, columns, permutations=99)
    found = analyse(values, columns, permutations=99, missing=declared)
    expected = analyse(values[2:], {name: column[2:] for name, column in columns.items()}, permutations=99)
    assert list(found.left_out) == ["1", "2"]
    np.testing.assert_array_equal(found.contrast.t, expected.contrast.t)


def test_a_code_among_the_values_is_named_and_spares_the_covariates(rng):
    values, columns = 90 + fields(rng, 30), {"x": np.arange(30) % 2, "age": np.arange(30) - 4}
    values[:4, 7], values[4:6, 8], values[6:8, 9] = 9999, 0, -1
    with pytest.warns(FshapeWarning, match="values hold.* 9999.*--missing"):
        analyse(values, columns, permutations=99)
    found = analyse(values, columns, permutations=99, missing=[9999, 0, -1])
    assert list(found.count[6:10]) == [30, 26, 28, 28] and not found.left_out


def test_persons_keep_together_when_a_spreadsheet_drops_their_zeros(rng):
    names = [text for k in range(12) for text in (f"{k:03}", str(k))]
    with pytest.warns(FshapeWarning, match="both '000' and '0'"):
        result = analyse(fields(rng, 24), {"x": np.arange(24) < 12, "person": names}, permutations=99)
    assert "24 scans of 12 persons" in result.summary


@pytest.mark.parametrize(
    ("ids", "is_doubted"),
    [
        ("P01_OD P01_OS P02_OD", True),
        ("001R 002R 002L", True),
        ("knee7-left knee7-right", True),
        ("sub-01_ses-1 sub-01_ses-2", True),
        ("12_OD_2019-03-04 12_OD_2020-05-06", True),
        ("P01_OD P02_OS P03_OD", False),
        ("normal_01 glaucoma_01 eye001 eye002", False),
        ("scan1 scan2 OD_1 OD_2 left right", False),
        ("site1_m01 site1_m02 study_scan1 study_scan2", False),
    ],
)
def test_ids_that_look_like_one_person(ids, is_doubted):
    assert bool(nesting_of({name: {} for name in ids.split()}, None, {}).warnings) == is_doubted


def test_every_analysis_repeats_the_concerns_about_its_subjects_and_names_the_unit(atlas):
    subjects = {name: replace(fit, concerns=[]) for name, fit in atlas.subjects.items()}
    subjects["eye001"] = replace(subjects["eye001"], concerns=["eye001 fits badly."])
    atlas = replace(atlas, subjects=subjects, inputs=[{"id": "eye001", "signal": "RNFL", "unit": "µm"}])
    halves = atlas.template.points[:, 1] > 0
    for analysis in (
        lambda: linear_model(atlas, "group", permutations=99, tfce=False),
        lambda: regional_means(atlas, halves),
        lambda: regional_means(atlas, halves, test="group", permutations=99),
        lambda: principal_modes(atlas, 1),
        lambda: classify(atlas, "group"),
        lambda: deviation_maps(atlas, {"new": atlas.template.signal}),
    ):
        with pytest.warns(FshapeWarning) as issued:
            findings = analysis().findings()
        assert "eye001 fits badly." in set(findings.warnings) & {str(item.message) for item in issued}
        assert any(item.unit == "µm" and "RNFL" in item.label and "µm" in item.label for item in findings.maps)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)
        without = linear_model(atlas, "group", covariates={"eye001": {"group": ""}}, permutations=99, tfce=False)
    assert "eye001 fits badly." not in without.warnings

import numpy as np
import pytest
from scipy import stats

from fshape import Fshape, InputError, Settings, estimate_atlas, read_cohort
from fshape.oct.sectors import Compass
from fshape.stats import Sectors, regional_means
from Testing.shapes import sphere


def ring(rings=12, spokes=360):
    """From radius 1 to 3 around (5, 7), with each vertex's radius and its angle in degrees."""
    radius, angle = (
        item.ravel()
        for item in np.meshgrid(np.linspace(1, 3, rings), (np.arange(spokes) + 0.5) * 360 / spokes, indexing="ij")
    )
    inner = np.arange((rings - 1) * spokes)
    beside = inner - inner % spokes + (inner + 1) % spokes
    cells = np.vstack(
        [np.column_stack([inner, beside, inner + spokes]), np.column_stack([beside, beside + spokes, inner + spokes])]
    )
    points = radius[:, None] * np.column_stack([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) + [5, 7]
    return Fshape(points, cells), radius, angle


def test_means_are_weighted_by_area_and_skip_gaps():
    mesh, radius, angle = ring()
    values = [radius, np.where(angle < 45, np.nan, radius), np.where(angle < 135, np.nan, radius)]
    result = regional_means(values, (angle > 180).astype(int), mesh=mesh)
    assert result.names == ["label_0", "label_1"]
    np.testing.assert_allclose(result.areas, 4 * np.pi, rtol=1e-3)
    np.testing.assert_allclose(result.means, [[13 / 6] * 2, [13 / 6] * 2, [np.nan, 13 / 6]], rtol=3e-3)
    np.testing.assert_allclose(result.coverage[:, 0], [1, 0.75, 0.25])


@pytest.mark.parametrize(
    ("scheme", "temporal", "superior", "middles"),
    [
        ("quadrants", "x-", "y+", {"temporal": 180, "superior": 90, "inferior": 270}),
        ("quadrants", "+x", "-y", {"nasal": 180, "superior": 270}),
        ("garway-heath", "x-", "y+", {"superotemporal": 120, "superonasal": 80, "inferonasal": 290, "temporal": 185}),
        ("clock", "x-", "y+", {"hour_12": 90, "hour_9": 180, "hour_7": 240, "hour_1": 60}),
    ],
)
def test_sectors_lie_where_they_are_named(scheme, temporal, superior, middles):
    mesh, _, angle = ring()
    result = regional_means([angle], Sectors(scheme=scheme, temporal=temporal, superior=superior), mesh=mesh)
    means = dict(zip(result.names, result.means[0], strict=True))
    assert {name: means[name] for name in middles} == pytest.approx(middles, abs=0.5)
    assert f"temporal toward {temporal}" in result.summary


def test_a_narrow_window_does_not_bias_a_mean():
    mesh, radius, _ = ring(spokes=36)
    levels = np.array([0.0, 5, 0, 5, -3, 8])
    values = np.where(np.outer(np.arange(6) > 1, radius > 2.5), np.nan, 200 - 50 * radius + levels[:, None])
    result = regional_means(values, np.zeros(len(radius), int), mesh=mesh)
    assert 0.5 < result.coverage[2, 0] < 0.7
    np.testing.assert_allclose(result.means[:, 0], 200 - 50 * 13 / 6 + levels, atol=0.2)


def test_sector_means_get_welchs_intervals_and_a_printed_table():
    mesh, _, angle = ring(4, 72)
    rng, is_ill = np.random.default_rng(0), np.arange(24) < 12
    values = (
        100
        + rng.normal(0, 3, (24, 1))
        + rng.normal(0, 8, (24, len(angle)))
        - 15 * np.outer(is_ill, abs(angle - 270) < 45)
    )
    options = {"covariates": {"group": np.where(is_ill, "glaucoma", "normal")}, "units": "µm", "measure": "RNFL"}
    result = regional_means(values, Sectors(temporal="x-", superior="y+"), test="group", mesh=mesh, **options)
    found, ill, well = result.test.contrast, result.means[is_ill], result.means[~is_ill]
    expected = stats.ttest_ind(ill, well)  # with groups of equal size, Welch's t is Student's
    np.testing.assert_allclose([found.lower, found.upper], expected.confidence_interval())
    np.testing.assert_allclose(found.p, expected.pvalue, atol=0.04)
    findings = result.findings()
    assert findings.headline == f"RNFL is lower in glaucoma than in normal: inferior (−{-found.effect[3]:.1f} µm)."
    table = findings.tables[0]
    assert "µm" in table.title and table.rows[3][:2] == (
        "inferior",
        f"{well[:, 3].mean():.1f} ({well[:, 3].std(ddof=1):.1f}), 12",
    )
    assert table.rows[3][3].replace("−", "-") == f"{found.effect[3]:.1f} ({found.lower[3]:.1f} to {found.upper[3]:.1f})"
    with pytest.raises(InputError, match="--test"):
        regional_means(values, angle > 180, mesh=mesh, adjust="group", **options)


@pytest.mark.parametrize(("temporal", "superior", "first", "turn"), [("x-", "y+", 180, -1), ("+x", "y+", 0, 1)])
def test_a_profile_runs_from_temporal_through_superior(temporal, superior, first, turn):
    mesh, radius, angle = ring(40, 180)
    circle = Compass.from_directions(mesh, temporal, superior).circle()
    np.testing.assert_allclose(circle.weights @ radius, 1.73, atol=0.01)
    expected = np.cos(np.radians(first + turn * circle.angles - 30))
    np.testing.assert_allclose(circle.weights @ np.cos(np.radians(angle - 30)), expected, atol=0.01)


def test_radii_choose_a_ring():
    mesh, radius, _ = ring(rings=41)
    result = regional_means([radius], Sectors(temporal="x-", superior="y+", radii=(1.62, 1.78)), mesh=mesh)
    np.testing.assert_allclose(result.means, 1.7, atol=2e-3)


def test_labels_that_the_subjects_carry(atlas):
    result = regional_means(atlas, "half")
    assert np.mean((result.region == 1) == (atlas.template.points[:, 1] > 0.15)) > 0.93
    lower, upper = result.means[1::2].mean(axis=0) / result.means[::2].mean(axis=0)
    assert lower < upper - 0.05


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (Sectors(temporal=None, superior="y+"), "--temporal"),
        (Sectors(temporal="x-", superior="x+"), "same axis"),
        (Sectors(temporal="x-", superior="z+"), "spreads along x and y"),
        (Sectors(temporal="x-", superior="y+", radii=(20, 30)), "is empty"),
        (Sectors(temporal="x-", superior="y+", radii=(2, 1)), "inner one"),
        ("nothing", "no.* labels 'nothing'|have labels 'nothing'"),
        ("measured", "whole numbers"),
        ([1, 2], "one whole number for each"),
    ],
)
def test_refusals(atlas, regions, message):
    with pytest.raises(InputError, match=message):
        regional_means(atlas, regions)


def test_a_sheet_without_a_hole_needs_a_centre():
    from Testing.stats.simulation import grid

    with pytest.raises(InputError, match="--centre"):
        regional_means(np.ones((1, 100)), Sectors(temporal="x-", superior="y+"), mesh=grid())
    result = regional_means(
        [grid().points[:, 0]], Sectors(temporal="x-", superior="y+", centre=(4.5, 4.5, 0)), mesh=grid()
    )
    assert result.means[0, 0] < 3 < 6 < result.means[0, 2]


def test_a_layer_is_averaged_over_its_own_patches(tmp_path):
    """Two caps of a ball: one 2 mm thick on its left, and one 1 mm thick on its right."""
    points, cells = sphere()
    thickness = 2.0 * (points[:, 0] > 0.6) + 1.0 * (points[:, 0] < -0.7)
    balls = [Fshape(points * [20 + k, 15, 10], cells, thickness, signal_name="thickness") for k in range(3)]
    for k, ball in enumerate(balls):
        ball.is_anatomical = True
        ball.save(tmp_path / f"{k}.vtp")
    balls = read_cohort(tmp_path).shapes
    atlas = estimate_atlas(balls, Settings(align="none", stages=1, iterations=5, threads=1))

    patches, everywhere = regional_means(atlas, "layer"), regional_means(atlas, np.zeros(len(atlas.template.points)))

    assert patches.names == ["left layer", "right layer"] and patches.whole.names == ["whole layer"]
    np.testing.assert_allclose(patches.means, [[2, 1]] * 3, rtol=0.3)  # less at their edges
    assert everywhere.means.max() < 0.6 and "Bare surface counts as 0" in everywhere.summary
    assert "Bare" not in patches.summary


def test_the_counts_of_a_change_leave_out_an_organ_with_one_visit():
    mesh, _, angle = ring(4, 24)
    knee, years = np.arange(15) // 2, np.array([0, 4] * 8)[:15]
    values = np.random.default_rng(0).normal(2, 0.05, (15, len(angle))) - 0.1 * years[:, None]
    covariates = {"knee": knee, "years": years}
    result = regional_means(
        values, angle > 180, mesh=mesh, test="years", organ="knee", covariates=covariates, units="mm"
    )
    printed, tests = (dict(zip(item.columns, item.rows[0], strict=True)) for item in result.findings().tables[:2])
    assert (printed["n"], tests["subjects"], tests["persons"]) == ("14 scans of 7 persons", 14, 7)
    assert printed["unit of the effect"] == "mm a year"
    assert float(printed["mean (SD) at the first visit"].split()[0]) == pytest.approx(2, abs=0.01)
    assert "rests on 14 scans of 7 persons, since 15 has no other visit" in result.summary

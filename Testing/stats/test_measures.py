"""Measures against closed forms, Procrustes and PCA against SciPy and scikit-learn, and tests against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial import procrustes
from scipy.spatial.transform import Rotation
from sklearn.decomposition import PCA

import fshape
from fshape import Fshape, InputError, Settings, combine, estimate_atlas
from fshape.cli.main import main
from fshape.formats.tables.rows import read_table
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.topology import without_unused
from fshape.results.sizes import sizes_of
from fshape.stats import measures, principal_modes
from Testing.shapes import blob, changed, joined, sheet, sphere
from Testing.stats import simulation

QUICK = Settings(threads=1, template_vertices=400)


def ball(radius, count=3000, thickness=2.0):
    points, cells = sphere(count)
    return Fshape(radius * points, cells, np.full(count, thickness), signal_name="thickness (mm)")


def cut(shape, is_kept):
    used, cells = without_unused(shape.cells[is_kept[shape.cells].all(axis=1)])
    return Fshape(shape.points[used], cells, shape.signal[used], signal_name=shape.signal_name, partial=True)


def sizes(shape, is_cut=False, unit="mm"):
    return sizes_of(Mesh(shape.points + 500, shape.cells, shape.signal[:, None]), is_cut, True, unit)


def test_a_ball_and_the_layer_on_it_however_it_is_wound():
    shape = ball(20)
    shape.cells[::3] = shape.cells[::3, ::-1]
    expected = {"area": 4 * np.pi * 20**2, "volume": 4 / 3 * np.pi * 20**3, "mean_signal": 2}
    expected["layer_volume"] = 4 / 3 * np.pi * (22**3 - 20**3)
    for cells in (shape.cells, shape.cells[:, ::-1]):
        assert sizes(changed(shape, cells=cells)) == pytest.approx(expected, rel=0.003)


def test_a_cavity_is_taken_away_and_a_second_piece_added():
    large, small = ball(20), ball(10)
    for shift, sign in ((3, -1), (50, 1)):
        volume = sizes(joined(large, changed(small, points=small.points + shift)))["volume"]
        assert volume == pytest.approx(4 / 3 * np.pi * (20**3 + sign * 10**3), rel=0.003)


def test_an_open_surface_has_a_volume_only_where_a_scan_cut_it():
    shape = ball(20, 20_000)
    belt = cut(shape, np.abs(shape.points[:, 2]) < 10.25)
    assert "volume" not in sizes(belt)
    assert sizes(belt, is_cut=True)["volume"] == pytest.approx(np.pi * (20**2 * 20 - 2 * 10**3 / 3), rel=0.01)
    tilted = sheet(10, lambda x, y: x / 2, lambda x, y: 100 + 20 * y)
    assert sizes(tilted, is_cut=True, unit="µm")["layer_volume"] == pytest.approx(4 * 0.1)


@pytest.fixture(scope="module")
def atlas():
    """Twelve bodies of any size, pose and side, in two groups of which one is longer."""
    rng, shapes, rows = np.random.default_rng(0), {}, {}
    for k in range(12):
        body, is_left = blob(k, 500), k % 3 == 0
        points = 20 * np.exp(0.1 * rng.normal()) * body.points * [1 - 2 * is_left, 1, 1 + 0.2 * (k % 2)]
        side, turn = "left" if is_left else "right", Rotation.from_rotvec(0.1 * rng.normal(size=3))
        shapes[f"s{k}"] = Fshape(turn.apply(points) + k, body.cells, body.signal, side=side)
        shapes[f"s{k}"].landmarks = {f"p{at}": shapes[f"s{k}"].points[at] for at in (5, 90, 200, 260, 330, 480)}
        rows[f"s{k}"] = {"group": ("normal", "long")[k % 2], "side": side, "age": 50 + k * k % 7}
    return shapes, estimate_atlas(shapes, QUICK, covariates=rows)


def test_measures_are_the_scans_own_also_from_a_folder(atlas, tmp_path):
    shapes, fitted = atlas
    fitted.save(tmp_path / "atlas")
    assert main(["measure", str(tmp_path / "atlas"), "--test", "group", "-o", str(tmp_path / "out")]) == 0
    for row in read_table(tmp_path / "out/measures.csv"):
        corners = shapes[row["id"]].points[shapes[row["id"]].cells]
        area = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2
        assert [float(row["volume"]), float(row["area"])] == pytest.approx(
            [abs(np.linalg.det(corners).sum()) / 6, area]
        )
    assert float(next(row for row in read_table(tmp_path / "out/tests.csv") if row["measure"] == "shape")["p"]) < 0.01
    short, long = (
        np.ptp(fshape.read(tmp_path / f"out/mean_{name}.vtp", False).points, axis=0) for name in ("normal", "long")
    )
    assert (long[2] / long[1]) / (short[2] / short[1]) == pytest.approx(1.2, abs=0.04)
    values = read_table(tmp_path / "out/values.csv")[3]
    np.testing.assert_allclose([*map(float, list(values.values())[1:])], fitted.subjects["s3"].measured, rtol=1e-6)
    lines = (tmp_path / "out/coordinates.tps").read_text().splitlines()
    count = int(lines[0].removeprefix("LM3="))
    assert len(lines) == 12 * (count + 2) and lines[count + 1] == "ID=s0"
    size = float(read_table(tmp_path / "out/measures.csv")[0]["centroid_size"])
    assert np.linalg.norm(np.loadtxt(lines[1 : count + 1])) == pytest.approx(size)


def test_an_atlas_of_an_earlier_release_is_measured_on_its_template_and_says_so(atlas):
    fitted = atlas[1]
    earlier = measures(
        replace(fitted, subjects={name: replace(fit, sizes={}) for name, fit in fitted.subjects.items()})
    )
    assert "kept no sizes" in earlier.summary
    np.testing.assert_allclose(earlier.values[""]["volume"], measures(fitted).values[""]["volume"], rtol=0.02)


@pytest.mark.parametrize("landmarks", [False, True])
def test_procrustes_coordinates_are_scipys_and_have_no_side(atlas, landmarks):
    fitted = atlas[1]
    found = measures(fitted, landmarks=landmarks, test="side")
    mean, carried = found.coordinates.mean(axis=0), fshape.carry(fitted)
    for (name, fit), own in zip(fitted.subjects.items(), found.coordinates, strict=True):
        points = np.array(list(carried[name].values())) if landmarks else fit.deformed.points
        expected = procrustes(mean, points)[1]  # which mirrors where that fits better
        np.testing.assert_allclose(own, expected / np.linalg.norm(expected), atol=1e-8)
    assert found.shape.p > 0.1


def test_each_measures_test_is_a_regression_with_sandwich_errors(atlas):
    fitted = atlas[1]
    found = measures(fitted, test="group", adjust="age")
    rows = list(fitted.covariates.values())
    design = sm.add_constant([[row["group"] == "long", float(row["age"])] for row in rows])
    for row in found.tests[1:]:
        assert row["effect"] == pytest.approx(sm.OLS(found.values[""][row["measure"]], design).fit().params[1])
    weights = vertex_areas(fitted.template.points, fitted.template.cells)
    columns = (found.coordinates * np.sqrt(weights)[:, None]).reshape(12, -1).T
    fits = [sm.OLS(column, design).fit(cov_type="HC2") for column in columns]
    assert (
        pytest.approx(sum(fit.params[1] ** 2 for fit in fits) / sum(fit.bse[1] ** 2 for fit in fits)) == found.shape.F
    )


def test_allometry_is_found_where_it_was_planted_and_only_there():
    def p(strength):
        scales = np.exp(np.linspace(-0.3, 0.3, 12))[[3, 9, 0, 6, 11, 1, 8, 4, 10, 2, 7, 5]]
        bodies = [blob(k, 200, signal=False) for k in range(12)]
        shapes = [
            changed(body, points=body.points * s * [1, 1, s**strength]) for body, s in zip(bodies, scales, strict=True)
        ]
        return measures(estimate_atlas(shapes, replace(QUICK, template_vertices=200)), test="size").shape.p

    assert p(0.5) < 0.01 < 0.05 < p(0)


@pytest.mark.parametrize("design", [*simulation.ALIKE, *simulation.UNLIKE], ids=lambda design: design.__name__)
def test_the_whole_shape_test_holds_its_level(design):
    """At a true 5%, 12 of 100 happen once in 200 tries. The benchmark has a thousand studies of each."""
    assert np.sum(simulation.whole_p(design, 100, 199) <= 0.05) < 12


def test_the_whole_shape_test_finds_an_effect():
    assert np.mean(simulation.whole_p(simulation.two_eyes_mixed, 20, 199, effect=1.5) <= 0.05) > 0.8


def test_partial_scans_are_measured_where_all_were_scanned_and_a_lesion_is_denuded():
    shapes = {}
    for k, height in enumerate((6, 9, 12, 15)):
        whole = ball(20, 2500)
        x, _, z = whole.points.T
        whole.signal[(z > 0) | ((z < -18) & (k == 3))] = 0
        whole.points[:, 0] += 3 * np.exp(-((x - 20) ** 2) / 30)  # so that it has a pose
        shapes[f"s{k}"] = cut(whole, z < height)
    found = measures(estimate_atlas(shapes, Settings(threads=1)))
    own, expected = found.values[""], sizes(shapes["s0"], is_cut=True)
    assert "cover what all of them share" in found.summary
    for name in ("volume", "area"):
        np.testing.assert_allclose(own[name], own[name][0], rtol=0.015)
        assert 0.9 < own[name][0] / expected[name] < 1.005  # the template's cells end within the narrowest scan
    np.testing.assert_allclose(own["layer_volume"][:3], expected["layer_volume"], rtol=0.01)
    assert own["denuded_share"][3] == pytest.approx(0.1, abs=0.025) and own["denuded_share"][:3].max() < 0.01


def test_structures_get_a_row_each_and_a_bent_joint_is_no_shape():
    def joint(k):
        small = blob(k + 20, 200, signal=False)
        points = Rotation.from_euler("x", 40 * (k % 2), degrees=True).apply(0.5 * small.points + [0, 0, -2])
        return combine({"large": blob(k, 200)} | ({"small": changed(small, points=points)} if k else {}))

    rows = {str(k + 1): {"bent": k % 2} for k in range(11)}
    fitted = estimate_atlas(list(map(joint, range(11))), replace(QUICK, template_vertices=200), covariates=rows)
    found = measures(fitted, test="bent")
    assert (
        found.shape.p > 0.1
        and np.isnan(found.values["small"]["volume"][0])
        and "mean_signal" not in found.values["small"]
    )
    assert len(found.findings().tables[1].rows) == 22
    assert len(principal_modes(fitted).procrustes.at(1, 2).points) == len(fitted.template.points)


def test_what_cannot_be_measured_is_said(atlas):
    plates = estimate_atlas([sheet(8, signal=lambda x, y, k=k: 2 + k + x) for k in range(3)], QUICK)
    assert "no volume of the shape, since its surface is not closed" in measures(plates).summary
    assert "at least 5 organs" in principal_modes(estimate_atlas([blob(k, 100) for k in range(3)], QUICK)).summary
    with pytest.raises(InputError, match="no points to carry"):
        measures(plates, landmarks=True)
    with pytest.raises(InputError, match="not matched to this atlas's template"):
        principal_modes(atlas[1], new=plates)


def test_the_usual_modes_are_a_pca_of_the_exported_coordinates(atlas, tmp_path):
    fitted = atlas[1]
    found, modes = measures(fitted), principal_modes(fitted, new=fitted)
    rows = found.coordinates.reshape(12, -1) * found.values[""]["centroid_size"].mean() / np.sqrt(len(found.labels))
    pca = PCA(11, whiten=True, svd_solver="full").fit(rows)
    np.testing.assert_allclose(modes.procrustes.explained, pca.explained_variance_ratio_, atol=1e-9)
    np.testing.assert_allclose(np.abs(modes.procrustes.scores), np.abs(pca.transform(rows)), atol=1e-5)
    for kind, scores in modes.new_scores.items():
        np.testing.assert_allclose(scores, getattr(modes, kind).scores, atol=1e-4)
    for count in (1, 4):
        held = [(PCA(count, svd_solver="full").fit(np.delete(rows, k, axis=0)), rows[k : k + 1]) for k in range(12)]
        errors = [np.linalg.norm(own.inverse_transform(own.transform(row)) - row) for own, row in held]
        assert modes.quality["generalisation"][count - 1] == pytest.approx(np.mean(errors))
    draws = pca.mean_ + np.outer(
        np.random.default_rng(1).normal(size=2000), np.sqrt(pca.explained_variance_[0]) * pca.components_[0]
    )
    nearest = np.min([np.linalg.norm(draws - row, axis=1) for row in rows], axis=0).mean()
    assert modes.quality["specificity"][0] == pytest.approx(nearest, rel=0.05)
    modes.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the usual PCA" in page and "in the model" in page and "at +2 SD" in page and page.count("<circle") == 3 * 24

from dataclasses import replace

import numpy as np
import pytest
from sklearn.decomposition import PCA

from fshape import InputError, Settings, estimate_atlas
from fshape.mesh.geometry import vertex_areas
from fshape.stats import principal_modes
from fshape.stats.inner_products import shape_products
from Testing.shapes import loop


@pytest.fixture(scope="module")
def modes(atlas):
    return principal_modes(atlas)


@pytest.fixture(scope="module")
def geodesics(atlas):
    """The atlas as if each subject's shape were the end of its geodesic and no more."""
    fits = {
        name: replace(fit, deformation=replace(fit.deformation, alignment=fit.deformation.placement))
        for name, fit in atlas.subjects.items()
    }
    return replace(atlas, subjects=fits)


def test_size_is_a_mode_though_it_cost_the_fit_nothing():
    radii = np.array([0.8, 0.9, 1.0, 1.1, 1.25])
    circles = estimate_atlas([loop(40, (radius, radius)) for radius in radii], Settings(threads=1))
    found = principal_modes(circles).shape
    assert max(fit.quality["shape_length"] for fit in circles.subjects.values()) < 0.02
    assert abs(np.corrcoef(found.scores[:, 0], radii)[0, 1]) > 0.99
    sizes = sorted(np.linalg.norm(found.at(1, step).points, axis=1).mean() for step in (-1, 1))
    assert sizes == pytest.approx(radii.mean() + np.array([-1, 1]) * radii.std(ddof=1), abs=0.01)


def test_the_metric_of_shape_is_the_fits_own(geodesics):
    atlas = geodesics
    lengths = [fit.quality["shape_length"] for fit in atlas.subjects.values()]
    np.testing.assert_allclose(np.sqrt(np.diag(shape_products(atlas))), lengths, rtol=1e-3)


def test_modes_of_signal_are_principal_components_by_area(atlas, modes):
    roots = np.sqrt(vertex_areas(atlas.template.points, atlas.template.cells))
    weighted = np.array([fit.residual for fit in atlas.subjects.values()]) * roots
    expected = PCA(3, whiten=True, svd_solver="full").fit(weighted)
    np.testing.assert_allclose(modes.signal.explained[:3], expected.explained_variance_ratio_)
    np.testing.assert_allclose(np.abs(modes.signal.scores[:, :3]), np.abs(expected.transform(weighted)), atol=1e-8)
    step = (modes.signal.at(1, 1).signal - modes.signal.at(1, 0).signal) * roots
    np.testing.assert_allclose(np.abs(step), np.abs(expected.components_[0]) * expected.explained_variance_[0] ** 0.5)


def test_scores_and_modes_lead_to_a_subject(geodesics):
    atlas, modes = geodesics, principal_modes(geodesics)
    fit, mean, step = atlas.subjects[modes.ids[3]], modes.both.at(1, 0), 0.02  # so small that the flow is linear
    moved = [modes.both.at(mode, step * score) for mode, score in enumerate(modes.both.scores[3], 1)]
    signal = mean.signal + sum(shape.signal - mean.signal for shape in moved) / step
    np.testing.assert_allclose(signal, fit.deformed.signal, atol=1e-9)
    centre = np.mean([item.deformation.momenta for item in atlas.subjects.values()], axis=0)
    toward = replace(fit.deformation, momenta=centre + step * (fit.deformation.momenta - centre))
    shift, true_shift = (
        sum(shape.points - mean.points for shape in moved),
        toward.flow(atlas.template.points) - mean.points,
    )
    assert np.linalg.norm(shift - true_shift) < 0.01 * np.linalg.norm(true_shift)


def test_each_kind_moves_only_its_own_part(modes):
    np.testing.assert_array_equal(modes.shape.at(1, 2).signal, modes.shape.at(1, -2).signal)
    np.testing.assert_array_equal(modes.signal.at(1, 2).points, modes.signal.at(1, -2).points)
    assert np.abs(modes.shape.at(1, 2).points - modes.shape.at(1, -2).points).max() > 0.05
    assert 0 < modes.both.explained @ modes.both.shape_share < 1


def test_refusals(atlas, modes):
    with pytest.raises(InputError, match="Too few subjects"):
        principal_modes(replace(atlas, subjects=dict(list(atlas.subjects.items())[:2])))
    with pytest.raises(InputError, match="no mode 0"):
        modes.shape.at(0, 1)

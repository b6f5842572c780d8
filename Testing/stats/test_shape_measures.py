from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from fshape import Fshape, InputError, Settings, estimate_atlas
from fshape.stats import Sectors, classify, linear_model, principal_modes, project, regional_means
from fshape.stats.data.domain import vertex_normals
from fshape.stats.data.sample import sample_of
from Testing.stats.simulation import grid

ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), np.zeros(48)])
LOOP = np.column_stack([np.arange(48), np.roll(np.arange(48), 1)])
QUICK = Settings(stages=2, iterations=30, threads=1)


def scrambled(cells):
    return np.random.default_rng(0).permuted(cells, axis=1)


def test_normals_ignore_winding():
    sphere = np.random.default_rng(0).normal(size=(500, 3))
    sphere /= np.linalg.norm(sphere, axis=1)[:, None]
    for points, cells, expected, side in [
        (sphere + 5, ConvexHull(sphere).simplices, sphere, "outward"),
        (CIRCLE + 5, LOOP, CIRCLE, "outward"),
        (grid().points[:, [0, 2, 1]], grid().cells, [0, 1, 0], "toward +y (LPS)"),
    ]:
        normals, words = vertex_normals(Fshape(points, scrambled(cells)))
        assert words == side
        assert np.sum(normals * expected, axis=1).min() > 0.97


def test_a_curve_in_space_has_no_normal():
    with pytest.raises(InputError, match="log_area_ratio"):
        vertex_normals(Fshape(CIRCLE + np.outer(ANGLES, [0, 0, 1]), LOOP[1:]))


def test_displacements_are_in_the_templates_frame(atlas):
    fit = atlas.subjects["eye001"]
    linear = 2 * Rotation.random(random_state=0).as_matrix() @ np.diag([-1, 1, 1])
    pose = replace(fit.deformation.placement, linear=linear, offset=np.ones(3))
    moved = replace(
        fit,
        deformed=Fshape(pose(fit.deformed.points), fit.deformed.cells, arrays=fit.deformed.arrays),
        deformation=replace(fit.deformation, alignment=pose.after(fit.deformation.alignment)),
    )
    values = sample_of(replace(atlas, subjects={"eye001": moved}), "displacement", all_channels=True).values[0]
    expected = fit.deformed.arrays["displacement"] @ fit.deformation.alignment.linear
    np.testing.assert_allclose(values, expected, atol=1e-5)


def rings(with_signal):
    """Every second one is 10% wider, and in its second channel 1 higher on the side of +y."""
    rng, shapes = np.random.default_rng(0), {}
    for k in range(14):
        points = CIRCLE * [1.3, 1, 1] * (1 + 0.1 * (k % 2) + 0.005 * rng.normal())
        signal = np.column_stack([3 * CIRCLE[:, 0], k % 2 * (CIRCLE[:, 1] > 0) + 0.05 * rng.normal(size=48)])
        shapes[f"r{k}"] = Fshape(points, LOOP, signal if with_signal else None)
    rows = {name: {"size": "large" if k % 2 else "normal"} for k, name in enumerate(shapes)}
    return shapes, estimate_atlas(shapes, replace(QUICK, align="translation"), covariates=rows)


def test_curves_without_a_signal(tmp_path):
    shapes, atlas = rings(with_signal=False)
    with pytest.raises(InputError, match=r"no signal.*normal_displacement"):
        linear_model(atlas, "size", measure="measured")
    outward, stretch = (
        linear_model(atlas, "size", measure=name, permutations=199) for name in (None, "log_area_ratio")
    )
    assert "displacement along the normal" in outward.summary
    assert outward.contrast.significant.all()
    assert outward.contrast.effect.mean() == pytest.approx(0.115, abs=0.02)
    assert stretch.contrast.effect.mean() == pytest.approx(np.log(1.1), abs=0.015)
    assert "positive outward" in outward.summary
    told = classify(atlas, "size")
    assert {name: item.auc for name, item in told.classifiers.items()} == {"shape": 1}
    modes = principal_modes(atlas)
    assert modes.signal is None and modes.both is None and modes.shape.explained[0] > 0.95
    new = project(atlas, {"new": shapes["r1"]})
    assert (new.subjects["new"].flag == 1).all()
    for index, result in enumerate([outward, told, modes, new]):
        result.save(tmp_path / str(index))
        assert "data:image/png" in (tmp_path / str(index) / "report.html").read_text(encoding="utf-8")


def test_curves_with_two_channels(tmp_path):
    _, atlas = rings(with_signal=True)
    with pytest.raises(InputError, match="--channel, from 1 to 2"):
        linear_model(atlas, "size")
    found, above = linear_model(atlas, "size", channel=2, permutations=199).contrast, atlas.template.points[:, 1]
    assert found.significant[above > 0.3].all() and not found.significant[above < -0.3].any()
    means = regional_means(atlas, Sectors(temporal="x-", superior="y+"), channel=2)
    assert dict(zip(means.names, means.means[1], strict=True))["superior"] == pytest.approx(1, abs=0.1)
    told = classify(atlas, "size")
    assert told.classifiers["signal"].auc == 1
    assert told.classifiers["signal"].patterns["signal"][above > 0.3, 1].mean() == pytest.approx(0.5, abs=0.05)
    for index, result in enumerate([atlas, told, principal_modes(atlas, 1)]):
        result.save(tmp_path / str(index))
        assert "channel" in (tmp_path / str(index) / "report.html").read_text(encoding="utf-8")

"""Cleaning, alignment and the starting template."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import Fshape, Settings, register
from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh
from fshape.mesh.topology import edges, topology
from fshape.prepare.clean import clean
from fshape.prepare.start import starting_template
from fshape.synthetic import synthetic_eyes
from Testing.shapes import blob, changed, loop, sheet

ALIGN_ONLY = Settings(iterations=0, stages=1, threads=1)


def torus(around=40, across=14):
    i, j = np.divmod(np.arange(around * across), across)
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    points = np.column_stack([(2 + np.cos(v) / 2) * np.cos(u), (2 + np.cos(v) / 2) * np.sin(u), np.sin(v) / 2])
    a, b, c, d = ((i + di) % around * across + (j + dj) % across for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
    return Fshape(points, np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])]))


def test_cleaning_counts_its_repairs_and_remembers_each_vertex():
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0], [9, 9, 9]]
    cleaned = clean(Fshape(points, [[0, 1, 2], [3, 4, 2], [2, 1, 0], [1, 3, 4]], [0, 1, 2, 3, 4, 5]), "a")
    assert cleaned.repairs == {"unused points": 1, "duplicate points": 1, "duplicate cells": 1, "cells of no size": 1}
    assert cleaned.stand_in.tolist() == [0, 1, 2, 1, 3, 3]
    assert cleaned.mesh.signal.ravel().tolist() == [0, 2, 2, 4]


@pytest.mark.parametrize(
    "shape",
    [blob(0, 3000), blob(0, 80), torus(), synthetic_eyes(1, 600)["eye001"].shape, loop(500, (2, 1))],
    ids=["fine", "coarse", "torus", "sheet with a hole", "curve"],
)
def test_the_start_is_even_and_keeps_shape_and_topology(shape):
    points, cells = starting_template(Mesh(shape.points, shape.cells, np.zeros(0)), 1200, 0.05)
    lengths = norm(np.subtract(*points[edges(cells).ends.T]))
    assert topology(cells) == topology(shape.cells)
    assert len(points) == pytest.approx(1200, rel=0.06)
    assert lengths.std() < 0.2 * lengths.mean()
    assert Locator(shape.points, shape.cells).closest(points).distances.max() < 0.05


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_nearly_symmetric_sheet_is_not_turned(seed):
    def ripples(rng):
        return sheet(20, lambda x, y: 0.1 * (x**2 + y**2) + 0.03 * np.sin(x * rng.normal(2) + y * rng.normal(2)))

    rng = np.random.default_rng(seed)
    source, target = ripples(rng), ripples(rng)
    target = changed(target, points=Rotation.from_rotvec([0.2, -0.1, 0]).apply(target.points) + 40)
    assert norm(register(source, target, ALIGN_ONLY).deformed.points - target.points).max() < 0.1


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_solid_is_found_in_any_pose(seed):
    source, other = blob(0), blob(seed + 1, bumps=0.02)
    target = changed(other, points=Rotation.random(random_state=seed).apply(other.points) - 100)
    assert norm(register(source, target, ALIGN_ONLY).deformed.points - target.points).mean() < 0.15

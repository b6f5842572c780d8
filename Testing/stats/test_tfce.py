import networkx as nx
import numpy as np
import pytest

from fshape import Fshape
from fshape.stats.data.domain import Domain
from fshape.stats.linear.correction import enhance
from Testing.stats import simulation
from Testing.stats.simulation import fields, grid


def by_definition(t, domain, step=0.01):
    graph, scores = nx.Graph(domain.edges.tolist()), np.zeros(len(t))
    for height in np.arange(step / 2, np.abs(t).max(), step):
        for sign in (-1, 1):
            for region in map(list, nx.connected_components(graph.subgraph(np.flatnonzero(sign * t > height)))):
                scores[region] += domain.areas[region].sum() * height**2 * step
    return scores


def test_enhancement_is_the_integral_on_an_uneven_mesh():
    domain = Domain.from_template(Fshape(grid().points ** 1.5, grid().cells))
    maps = np.round(1.5 * fields(np.random.default_rng(0), 3), 1)
    maps += 1e-6 * np.sign(maps)  # just above a step
    np.testing.assert_allclose(
        enhance(maps, domain.edges, domain.areas), [by_definition(t, domain) for t in maps], rtol=3e-3
    )


@pytest.mark.parametrize("height", [0.0, 3.0, 50.0, 5000.0])
def test_a_plateau_on_a_curve(height):
    domain = Domain.from_template(Fshape(np.column_stack([[0, 1, 3, 7], np.zeros(4)]), [[0, 1], [1, 2], [2, 3]]))
    scores = enhance(np.full((1, 4), -height), domain.edges, domain.areas)
    np.testing.assert_allclose(scores, 7 * height**3 / 3, rtol=0.15)


def test_a_seam_of_repeated_vertices_cuts_no_region():
    whole = grid(3)
    domain = Domain.from_template(Fshape(whole.points[whole.cells.ravel()], np.arange(whole.cells.size).reshape(-1, 3)))
    scores = enhance(np.full((1, whole.cells.size), 3.001), domain.edges, domain.areas)
    np.testing.assert_allclose(scores, 4 * 3**3 / 3)


def test_false_alarms_are_as_rare_as_stated():
    assert 3 <= simulation.false_alarms(simulation.missing, 200, 39, "p_tfce", mesh=grid()) <= 19


def test_a_broad_faint_effect_is_found_where_the_maximum_finds_less():
    x = np.arange(30) < 15
    values = np.random.default_rng(0).normal(size=(30, 100)) + 0.8 * x[:, None] * (np.arange(100) < 60)
    found = simulation.analyse(values, {"x": x}, mesh=grid(), permutations=199, correction="tfce").contrast
    assert found.significant[:60].sum() > 3 * (found.p_fwer <= 0.05).sum()

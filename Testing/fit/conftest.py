import pytest

from fshape import Settings, estimate_atlas, register
from Testing.shapes import blob


@pytest.fixture(scope="session")
def pair():
    return blob(0), blob(1, 500)


@pytest.fixture(scope="session")
def match(pair):
    return register(*pair, Settings(threads=1))


@pytest.fixture(scope="session")
def blobs():
    return {f"s{seed}": blob(seed, 300 + 20 * seed) for seed in range(4)}


@pytest.fixture(scope="session")
def atlas(blobs):
    return estimate_atlas(blobs, Settings(threads=1, iterations=20, template_vertices=500))

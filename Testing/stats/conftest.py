import pytest

from fshape import Settings, estimate_atlas
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import shapes_of
from Testing.stats.eyes import groups_of


@pytest.fixture(scope="session")
def eyes():
    eyes = synthetic_eyes(24, 400)
    for eye in eyes.values():
        eye.shape.arrays["half"] = (eye.shape.arrays["anatomy"][:, 1] > 0).astype(int)
    return eyes


@pytest.fixture(scope="session")
def atlas(eyes):
    rows = {name: row | {"age": 50 + 7 * k % 23} for k, (name, row) in enumerate(groups_of(eyes).items())}
    return estimate_atlas(shapes_of(eyes), Settings(stages=2, iterations=8, threads=1), covariates=rows)


@pytest.fixture(scope="session")
def atlas_folder(atlas, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "atlas"
    atlas.save(folder)
    return folder

import numpy as np
import pytest

from fshape import Study
from fshape.formats.tables.rows import write_table
from Testing.shapes import loop

TEXT = """# My study
cohort = "cohort.csv"
reference = "normal"
units = "mm"

[atlas]  # a short fit
iterations = 4
stages = 2
threads = 1

[analyses.groups]
command = "stats"
test = "group"
permutations = 199
"""


def curve(k):
    return loop(40 + k, (1 + k / 40, 1), lambda angle: 3 + np.sin(angle + k / 30) - 0.4 * (k % 2) + 0.01 * k)


def write_cohort(folder, count=10, **ages):
    rows = [(f"s{k}", f"s{k}.vtp", ("normal", "ill")[k % 2], ages.get(f"s{k}", 50 + k * k % 7)) for k in range(count)]
    write_table(folder / "cohort.csv", ("id", "file", "group", "age"), rows)
    for k in range(count):
        curve(k).save(folder / f"s{k}.vtp")


@pytest.fixture
def cohort():
    return write_cohort


@pytest.fixture
def study(tmp_path):
    """Ten curves in two groups, not yet run."""
    (folder := tmp_path / "study").mkdir()
    write_cohort(folder)
    (folder / "study.toml").write_text(TEXT)
    return Study(folder)

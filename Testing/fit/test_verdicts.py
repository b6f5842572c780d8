"""A warning is for what would change a result, and is said once for all scans that share its cause."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from fshape import FshapeWarning, Settings, estimate_atlas, extract, read_cohort
from fshape._util.arrays import norm, unit
from fshape.concerns import MOST_NAMED, WORDING, Concern, messages
from fshape.mesh.topology import topology
from fshape.results.subject import worst_first
from fshape.synthetic import synthetic_bones
from Testing.accuracy import shapes_of
from Testing.labels.phantoms import radius, save, scan
from Testing.shapes import blob, changed


def test_scans_with_one_cause_share_a_message():
    found = [Concern("bulge", name, "femur", size, "mm") for name, size in (("a", 3.04), ("b", 6.2), ("a", 3.04))]
    first, second = messages([*found, Concern("bulge", "c", "tibia", 4, "mm")])
    assert first.startswith("2 scans (b, a): the femur has a bulge or dent of up to 6.2 mm ")
    assert second.startswith("c: the tibia has a bulge or dent of 4 mm ")
    (many,) = messages(Concern("pose", f"s{k}") for k in range(MOST_NAMED + 3))
    assert " and 3 more): " in many


@pytest.mark.parametrize("kind", WORDING)
def test_every_wording_is_complete_and_keeps_a_name_as_text(kind):
    (message,) = messages([Concern(kind, "{a}", "{b}", 2.0, "mm", "{c}")])
    assert "{" not in message.replace("{a}", "").replace("{b}", "").replace("{c}", "") and message.endswith(".")


def test_a_leak_is_named():
    bones = shapes_of(synthetic_bones(12, 2500))
    points = bones["bone005"].points
    place = points[norm(points - [0, -15, 5]).argmin()]
    bulge = 6 * np.exp(-((norm(points - place) / 6) ** 2))[:, None] * unit((place - points.mean(axis=0)) * [1, 1, 0.3])
    with pytest.warns(FshapeWarning, match=r"^bone005: .* bulge or dent of [3-7].* mm"):
        atlas = estimate_atlas(
            bones | {"bone005": changed(bones["bone005"], points=points + bulge)}, Settings(threads=1)
        )
    assert [name for name, fit in atlas.subjects.items() if fit.verdict != "ok"] == ["bone005"]


def test_worst_first_does_not_follow_size():
    def order(sizes):
        shapes = {f"s{k}": changed(blob(k, 300), points=size * blob(k, 300).points) for k, size in enumerate(sizes)}
        settings = Settings(align="similarity", stages=2, iterations=10, threads=1)
        return worst_first(estimate_atlas(shapes, settings, template=blob(9, 300)).subjects)

    alike = order(np.ones(6))
    reversing = order([1 + 0.4 * alike.index(f"s{k}") for k in range(6)])
    assert spearmanr(range(6), [alike.index(name) for name in reversing]).statistic > 0.9


def test_a_handle_more_or_less_is_no_concern(tmp_path):
    places, matrix = scan(28, (1, 1, 1))
    for k, width in enumerate((0, 0, 3, 0)):
        solid = (radius(places * [1, 1, 2]) < 12 + k / 4) & (radius(places[..., :2]) >= width)
        extract(save(tmp_path / "a.nrrd", solid, matrix)).save(tmp_path / f"{k}.vtp")
    cohort = read_cohort(sorted(tmp_path.glob("*.vtp")), False)
    assert [topology(shape.cells).euler for shape in cohort.shapes.values()] == [2, 2, 0, 2] and not cohort.warnings

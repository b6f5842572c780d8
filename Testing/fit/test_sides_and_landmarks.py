"""Left and right are not exchanged unasked, and one bad landmark spoils no other."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import FshapeWarning, Settings, carry, estimate_atlas, read, read_landmarks, register
from fshape._util.arrays import norm
from fshape.prepare.landmarks import misplaced
from fshape.results.methods import methods_paragraphs
from fshape.stats import linear_model, principal_modes
from Testing.shapes import blob, changed
from Testing.specimens import specimens

QUICK = Settings(threads=1, stages=2, iterations=10)
SPOTS = dict(zip(("tip", "crest", "heel", "ridge", "back", "base"), (5, 60, 130, 171, 230, 290), strict=True))


def marked(seed):
    shape = blob(seed, 300)
    return changed(shape, landmarks={label: shape.points[at] for label, at in SPOTS.items()})


def test_a_snout_that_leans_the_other_way_is_not_mirrored(data):
    folder = data / "troubles/snout"
    match = register(read(folder / "a.vtp"), read(folder / "b.vtp"), Settings(threads=1))
    assert not match.quality["mirrored"]
    assert carry(match, folder / "a.mrk.json")["deformed"]["left cheek"][0] == pytest.approx(11.5, abs=0.5)


@pytest.mark.parametrize(("first", "second"), [(0, 0), (0, 1), (2, 3)])
def test_skulls_that_are_bent_to_opposite_sides_are_not_mirrored(data, first, second):
    def bent(shape, by):
        centred = shape.points - shape.points.mean(axis=0)
        _, across, along = np.linalg.eigh(centred.T @ centred)[1].T
        ahead = centred @ along * np.sign(np.mean((centred @ along) ** 3))
        lean = np.outer(np.clip(ahead / ahead.max(), 0, 1) ** 2, across * np.sign(across @ [1, 0.3, 0.2]))
        return changed(shape, points=shape.points + by * lean)

    skulls = specimens(data, "skulls")
    match = register(bent(skulls[first].shape, 2), bent(skulls[second].shape, -2), QUICK)
    assert not match.quality["mirrored"]


@pytest.mark.filterwarnings("ignore:.*so few")
def test_whatever_uses_a_mirrored_match_says_so(caplog):
    shapes = {f"s{seed}": changed(marked(seed), side="right") for seed in range(6)}
    shapes["s2"] = changed(shapes["s2"], points=shapes["s2"].points * [-1, 1, 1], landmarks={}, side="left")
    atlas = estimate_atlas(shapes, QUICK, covariates={name: {"x": k % 2} for k, name in enumerate(shapes)})
    with caplog.at_level(logging.WARNING, "fshape"):
        carry(atlas)
    for text in (caplog.text, linear_model(atlas, "x", permutations=9).summary, principal_modes(atlas).summary):
        assert "s2: matched as a mirror image" in text


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"tip": [-1, -1, -1]}, ["tip"]),
        ({"tip": [-999, -999, -999]}, ["tip"]),
        ({"tip": [0, 0, 0]}, ["tip"]),
        ({"tip": marked(2).landmarks["back"], "back": marked(2).landmarks["tip"]}, ["tip", "back"]),
    ],
)
def test_a_bad_point_is_named_and_left_out(fault, named):
    shapes = {f"s{seed}": marked(seed) for seed in range(4)}
    truth = shapes["s2"].landmarks
    with pytest.warns(FshapeWarning) as issued:
        atlas = estimate_atlas(shapes | {"s2": changed(shapes["s2"], landmarks=truth | fault)}, QUICK)
    assert [str(item.message).split("'")[:2] for item in issued] == [["s2: the landmark ", label] for label in named]
    for name, points in carry(atlas).items():
        assert max(norm(points[label] - shapes[name].landmarks[label]) for label in SPOTS) < 0.1


@pytest.mark.parametrize("kind", ["teeth", "femurs", "skulls"])
def test_real_landmarks_are_all_kept_and_a_swap_among_them_is_found(data, kind):
    points = np.array([item.landmarks for item in specimens(data, kind)])
    for count in (2, 3, len(points)):
        for start in range(len(points) - count + 1):
            assert not misplaced(points[start : start + count]).any()
    pair = [0, norm(points[1] - points[1, 0]).argmax()]
    points[1, pair] = points[1, pair[::-1]]
    points[1] = Rotation.random(random_state=0).apply(points[1])
    assert np.argwhere(misplaced(points)).tolist() == [[1, at] for at in pair]


def test_the_methods_say_how_many_shapes_had_landmarks():
    def methods(having):
        shapes = [marked(seed) if seed < having else blob(seed, 300) for seed in range(3)]
        atlas = estimate_atlas(shapes, replace(QUICK, stages=1, iterations=1))
        return " ".join(methods_paragraphs(atlas, atlas.template, len(shapes)))

    assert "landmarks" not in methods(1)
    assert "guided by landmarks in 2 of the 3 shapes" in methods(2)
    assert "guided by landmarks" in methods(3) and " of the 3" not in methods(3)


def test_points_that_were_not_placed_are_named(data, caplog):
    folder = data / "troubles/preview"
    match = register(read(folder / "a.vtp"), read(folder / "b.vtp"), QUICK)
    assert np.isfinite(list(read_landmarks(folder / "all_preview.mrk.json").values())).all()
    carried = carry(match, folder / "one_edited.mrk.json")["deformed"]
    assert np.isfinite(list(carried.values())).all(axis=1).sum() == 1
    assert "not carried: 'crest', 'heel', 'ridge', 'back'" in caplog.text

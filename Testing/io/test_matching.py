"""Landmarks are matched between shapes, and structures joined into one."""

import numpy as np
import pytest

from fshape import Fshape, FshapeWarning, InputError, combine
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import matched_landmarks
from Testing.specimens import specimens

CORNERS = np.array([[3, 0, 0], [0, 2, 0], [0, 0, 1], [0, 0, 0]]) + np.array([10.0, 20, 30])
FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
GAP = np.full(3, np.nan)


def marked(labels, points=CORNERS, signal=None, **options):
    return Fshape(CORNERS, FACES, signal, landmarks=dict(zip(labels.split(), points, strict=False)), **options)


def matched(*shapes):
    return matched_landmarks({f"shape {number}": HeldShape.from_shape(shape) for number, shape in enumerate(shapes)})


def test_names_match_in_any_order_and_case_and_some_may_be_missing():
    labels, points = matched(marked("tip side top"), marked("Top tip", CORNERS[[2, 0]]), marked(""))
    assert labels == ["tip", "side", "top"]
    np.testing.assert_array_equal(points, [CORNERS[:3], [CORNERS[0], GAP, CORNERS[2]], [GAP] * 3])
    assert matched(marked(""), marked(""))[1].shape == (2, 0, 3)


def test_automatic_labels_match_by_order():
    unplaced = [CORNERS[0], GAP, CORNERS[2]]
    labels, points = matched(marked("F-2 F-3 F-5"), marked("F-1 F-2 F-3", unplaced), marked("tip side top"))
    assert labels == ["tip", "side", "top"]
    np.testing.assert_array_equal(points, [CORNERS[:3], unplaced, CORNERS[:3]])
    with pytest.warns(FshapeWarning, match="matched by order"):
        np.testing.assert_array_equal(matched(marked("tip side"), marked("Spitze Seite"))[1], [CORNERS[:2]] * 2)


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        (["F-1 F-2 F-3", "F-1 F-3"], "there are 2 and 3"),
        (["F-1 F-2 F-3", "F-2 F-1 F-3"], "another order"),
        (["a b c", "a c d", "F-1 F-2 F-3"], "another order"),
        (["a b", "a b", "c d"], "any of the landmarks of shape 2"),
    ],
)
def test_lists_that_leave_a_doubt_are_refused(lists, message):
    with pytest.raises(InputError, match=message):
        matched(*map(marked, lists))


def test_landmarks_off_their_shape_are_refused():
    with pytest.raises(InputError, match=r"shape 1 .* RAS was read as LPS"):
        matched(marked("a b c"), marked("a b c", CORNERS * [-1, -1, 1]))
    with pytest.raises(InputError, match="a missing one is left empty"):
        matched(marked("a b c d", [*CORNERS[:3], (1, 2, 3)]))


@pytest.mark.parametrize("kind", ["teeth", "femurs", "skulls"])
def test_real_landmarks_pass_and_fail_in_the_other_system(data, kind):
    for specimen in specimens(data, kind)[:3]:
        specimen.shape.landmarks = {str(number): point for number, point in enumerate(specimen.landmarks)}
        np.testing.assert_array_equal(matched(specimen.shape)[1][0], specimen.landmarks)
        specimen.shape.landmarks = {label: point * [-1, -1, 1] for label, point in specimen.shape.landmarks.items()}
        with pytest.raises(InputError, match="RAS was read as LPS"):
            matched(specimen.shape)


def test_structures_are_joined():
    femur = marked("F-1", signal=[1, 2, 3, 4], signal_name="thickness (mm)", arrays={"zone": [1, 1, 2, 2]}, side="L")
    tibia = marked("F-1 F-2", partial=True, arrays={"depth": [0.5] * 4})
    knee = combine({"femur": femur, "tibia": tibia})
    assert (knee.structures, knee.side, knee.partial, knee.signal_unit) == (("femur", "tibia"), "left", True, "mm")
    np.testing.assert_array_equal(knee.cells[4:], np.add(FACES, 4))
    np.testing.assert_array_equal(knee.signal, [1, 2, 3, 4, *[np.nan] * 4])
    np.testing.assert_array_equal(knee.arrays["zone"], [1, 1, 2, 2, *[-1] * 4])
    np.testing.assert_array_equal(knee.arrays["structure"], [0] * 4 + [1] * 4)
    labels, points = matched(knee, combine({"tibia": marked("case-1 case-2")}))
    assert labels == ["femur: F-1", "tibia: F-1", "tibia: F-2"]
    np.testing.assert_array_equal(points[1], [GAP, *CORNERS[:2]])
    with pytest.raises(InputError, match="left for 'femur', right for 'tibia'"):
        combine({"femur": femur, "tibia": marked("", side="R")})

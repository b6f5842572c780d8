import numpy as np
import pytest

from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.prepare.align_visits import align_visits
from fshape.prepare.observations import Observation
from fshape.prepare.samples import PosePrior
from fshape.synthetic.follow_up import synthetic_follow_ups


@pytest.mark.parametrize("kind", ["sector", "wedge"])
def test_a_loss_does_not_drag_the_later_visit(kind):
    """A shift of 20 µm would show as about 1 µm of change on a bundle's flank."""
    visits = synthetic_follow_ups(4, (0, 4), 2500, kind=kind)
    for person in ("p002", "p004"):
        first, later = (visits[f"{person}_OD_v{number}"].shape for number in (1, 2))
        ((motion, _),) = align_visits([(Observation.from_shape("", shape), PosePrior()) for shape in (first, later)])
        inner = norm(first.arrays["anatomy"]) < 2
        found = Locator(later.points, later.cells).closest(motion(first.points[inner]))
        assert np.mean(norm(found.interpolate(later.arrays["anatomy"]) - first.arrays["anatomy"][inner])) < 0.005

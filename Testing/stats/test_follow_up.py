import numpy as np
from scipy.interpolate import griddata

from fshape.synthetic.follow_up import NOISE, synthetic_follow_ups


def test_visits_show_one_anatomy_less_the_planted_loss():
    visits = synthetic_follow_ups(2, (0, 5), 2500, both_eyes=True)
    assert len(visits) == 8 and visits["p002_OS_v2"].shape.side == "left"
    for eye, is_losing in (("p001_OD", False), ("p002_OS", True)):
        first, last = visits[f"{eye}_v1"], visits[f"{eye}_v2"]
        before = griddata(first.shape.arrays["anatomy"], first.shape.signal, last.shape.arrays["anatomy"])
        assert NOISE < np.nanstd(before - last.shape.signal - 5 * last.loss_per_year) < 2 * NOISE
        assert (5 * last.loss_per_year.max() > 10 * NOISE) == is_losing
        assert np.abs(first.shape.points.mean(axis=0) - last.shape.points.mean(axis=0)).max() > 0.02

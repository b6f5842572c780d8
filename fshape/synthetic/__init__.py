"""Generated cohorts whose true correspondence is known."""

from fshape.synthetic.bones import Bone, synthetic_bones
from fshape.synthetic.eyes import (
    BUNDLE_ANGLES,
    DISC_OFFSET,
    DISC_RADIUS,
    THINNING,
    Eye,
    defect,
    synthetic_eye,
    synthetic_eyes,
    vessels,
)
from fshape.synthetic.knees import Knee, synthetic_knees

__all__ = [
    "BUNDLE_ANGLES",
    "DISC_OFFSET",
    "DISC_RADIUS",
    "THINNING",
    "Bone",
    "Eye",
    "Knee",
    "defect",
    "synthetic_bones",
    "synthetic_eye",
    "synthetic_eyes",
    "synthetic_knees",
    "vessels",
]

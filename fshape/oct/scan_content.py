"""What a file of OCT layers holds, in the same terms for every format."""

from dataclasses import dataclass

from fshape._util.arrays import Array


@dataclass(frozen=True)
class ScanFile:
    """Arrays by name, and what the file says of them."""

    arrays: dict[str, Array]
    spacing: tuple[float, ...] | None = None  # in mm: between B-scans, between A-scans, in depth
    side: str | None = None
    flip: bool = False
    turn: float = 0.0
    are_boundaries: bool = False  # so none is a thickness
    is_circle: bool = False  # one B-scan, which runs anticlockwise from the right until it is flipped and turned

"""The maps of fits and of analyses as pictures, and the names of their directions."""

from collections.abc import Iterator, Mapping

import numpy as np

from fshape._util.arrays import Array
from fshape.figures.picture import Frame, Picture, body_frame, eye_frame, opposite
from fshape.figures.scales import limits_for
from fshape.results.record import Run
from fshape.results.subject import SubjectFit
from fshape.shape import Fshape

MOST_TILT = np.radians(30)  # of the template against its scans; at 45°, two names would fit a side equally


def frame_of(run: Run, template: Fshape, fits: Mapping[str, SubjectFit], is_anatomical: bool = False) -> Frame:
    """An eye's, if the fit was told. The body's, if the scans came from oriented images and lie as the template."""
    if run.settings.right_eye:
        temporal, superior = run.settings.right_eye
        return eye_frame(opposite(temporal) if template.side == "left" else temporal, superior)
    is_known = all(item.get("is_anatomical") for item in run.inputs if item["id"] in fits)
    tilts = [fit.deformation.alignment.rotation.magnitude() for fit in fits.values()]
    if is_anatomical or (is_known and np.median(tilts) < MOST_TILT):
        return body_frame(template.side, any(fit.deformation.placement.is_mirror for fit in fits.values()))
    return {}


def channels(values: Array | None) -> list[Array]:
    return [] if values is None else list(values.reshape(len(values), -1).T)


def signal_pictures(run: Run, maps: Mapping[str, Array | None], kind: str = "plain") -> Iterator[Picture]:
    """By caption. Each channel has one scale for all."""
    split = {caption: channels(values) for caption, values in maps.items() if values is not None}
    limits = [limits_for(kind, own) for own in zip(*split.values(), strict=False)]
    for caption, own in split.items():
        for index, values in enumerate(own):
            yield Picture(
                values, caption + f", channel {index + 1}" * (len(own) > 1), kind, limits[index], run.signal_unit
            )


def labelled(name: str, fit: SubjectFit | None) -> str:
    """A scan's id, for a picture in which it lies as the template does."""
    return f"{name} (mirrored)" if fit and fit.deformation.placement.is_mirror else name


def mirror_note(template: Fshape, fits: Mapping[str, SubjectFit]) -> list[str]:
    count = sum(fit.deformation.placement.is_mirror for fit in fits.values())
    side = f"the {template.side} side" if template.side else "the template's side"
    return [f"All pictures show {side}. Drawn as mirror images: {count} of the {len(fits)} scans."] * bool(count)


def array_picture(shape: Fshape, name: str) -> Picture | None:
    """Of any array with one value a vertex, on the scale that its name and values suggest."""
    is_signal = name == shape.signal_name and shape.signal is not None
    if (values := shape.signal if is_signal else shape.arrays.get(name)) is None or values.size > len(values):
        return None
    is_signed = bool((values < 0).any() and (values > 0).any()) and not (is_signal or name == "measured")
    kind = "p" if name.split("_")[0] in ("p", "q") else "signed" if is_signed else "plain"
    return Picture(
        values.ravel(), name, kind if values.dtype.kind == "f" else "labels", unit=shape.signal_unit * is_signal
    )

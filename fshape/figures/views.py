"""From which sides a shape is seen, and what those sides are called."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.errors import InputError
from fshape.figures.picture import DIRECTIONS, Frame, opposite
from fshape.figures.raster import Raster, Solid, rasterise
from fshape.mesh.geometry import moments
from fshape.shape import STRUCTURE, Fshape

GLANCE = 48  # pixels, of the views among which the best are chosen
WORTH_A_VIEW = 0.25  # of what the first view shows
EDGE_ON = 1.5  # a view misses the signal if another shows so many times as much of it
_NOTHING = Solid(np.zeros((0, 3)), np.zeros((0, 3), np.int64), np.zeros((0, 3)), False, False, False)


@dataclass(frozen=True)
class View:
    """One structure, by itself since another would hide it, from one side."""

    solid: Solid
    structure: str
    ways: tuple[str, str, str]  # the directions that point right, up, and at the viewer

    @property
    def axes(self) -> Array:
        return np.array([_vector(way) for way in self.ways])

    @property
    def extent(self) -> Values:
        return np.asarray(np.ptp(self.solid.bounds(self.axes), axis=0))

    def raster(self, size: float) -> Raster:
        """Whose longer side has so many pixels."""
        return rasterise(self.solid, self.axes, (self.extent.max() or 1.0) / size)

    def mirrored(self) -> "View":
        """As the other side of the body would look, such as a left eye for the template of a right one."""
        return replace(self, ways=(opposite(self.ways[0]), *self.ways[1:]))

    def title(self, frame: Frame) -> str:
        if self.solid.is_sheet and "temporal" in frame.values():
            return self.structure
        side = f"{frame[self.ways[2]]} view" if self.ways[2] in frame else f"from {spelt(self.ways[2])}"
        return f"{self.structure}, {side}" if self.structure else side

    def edges(self, frame: Frame) -> dict[str, str]:
        """What lies toward each edge of the picture."""
        right, up, _ = self.ways
        ways = {"right": right, "top": up, "left": opposite(right), "bottom": opposite(up)}
        return {edge: frame.get(way, spelt(way)) for edge, way in ways.items() if way in frame or way in (right, up)}


def titles(views: Sequence[View], frame: Frame) -> list[str]:
    """Two opposite views of one shape look like a left and a right one, so the later ones say what they are."""
    return ["the same, " * bool(index and not view.structure) + view.title(frame) for index, view in enumerate(views)]


def spelt(direction: str) -> str:
    return direction.replace("-", "−")


def solids_of(shape: Fshape) -> dict[str, Solid]:
    """By structure. That of a plain shape is ""."""
    index = shape.arrays[STRUCTURE][shape.cells[:, 0]] if shape.structures else np.zeros(len(shape.cells))
    parts = {name: shape.cells[index == k] for k, name in enumerate(shape.structures or [""])}
    return {name: Solid.of(shape.points, cells) for name, cells in parts.items() if len(cells)}


def named_views(shape: Fshape, frame: Frame, names: Sequence[str]) -> list[View]:
    """A side holds for every structure, unless it names one: "femur:inferior"."""
    known = {name: way for way, name in frame.items()} | {text: way for way in DIRECTIONS for text in (way, way[::-1])}
    solids, asked = solids_of(shape), [name.rpartition(":")[::2] for name in names]
    if strangers := [part for part, _ in asked if part and part not in solids]:
        raise InputError(f"There is no structure {strangers[0]!r}. Use {', '.join(solids) or 'the side alone'}.")
    if unknown := [side for _, side in asked if side.casefold() not in known]:
        raise InputError(
            f"There is no view {unknown[0]!r}. Use {', '.join([*frame.values(), *DIRECTIONS])}."
            + " If the scans lie as the patient did, --anatomical gives the sides their names." * (not frame)
        )
    return [
        _view(solid, part, known[side.casefold()], frame)
        for part, solid in solids.items()
        for own, side in asked
        if own in ("", part)
    ]


def best_views(shape: Fshape, frame: Frame, most: int, values: Array | None = None) -> list[View]:
    """Up to so many of each structure: those that show most of these values, or else of its signal."""
    found, interest = [], _interest(shape, values)
    for name, solid in solids_of(shape).items():
        if solid.is_sheet:
            found.append(_from_above(solid, name, frame))
            continue
        # As a multiple of the mean, so that one small spot outweighs all of the bare surface.
        unseen, glances = interest / (interest[solid.cells].mean() or 1.0) + 0.02, _glances(solid, name, frame)
        gains: list[float] = []
        while len(gains) < most:
            scores = [_gain(raster, unseen) for _, raster in glances]
            if len(gains) > 1 and max(scores) < WORTH_A_VIEW * gains[0]:
                break
            view, raster = glances.pop(int(np.argmax(scores)))
            unseen[raster.corners[~raster.is_inside]] *= 0.1
            found.append(view)
            gains.append(max(scores))
    return found


def whole_views(shape: Fshape, frame: Frame) -> list[View]:
    """Each structure from two opposite sides, which leave next to nothing hidden, unless they miss its signal."""
    found, evenly, interest = list[View](), np.ones(len(shape.points)), _interest(shape, None)
    for name, solid in solids_of(shape).items():
        if solid.is_sheet:
            found.append(_from_above(solid, name, frame))
            continue
        glances = _glances(solid, name, frame)
        pair = max((glances[k : k + 2] for k in (0, 2, 4)), key=lambda two: sum(_gain(own, evenly) for _, own in two))
        lesser, greater = sorted(_gain(own, evenly) for _, own in pair)
        if lesser < WORTH_A_VIEW * greater:  # a cap, such as a tooth's crown, has only its inside on the far side
            pair = sorted(glances, key=lambda glance: -_gain(glance[1], evenly))[:2]
        faced, second = (max(own, key=lambda glance: _gain(glance[1], interest)) for own in (glances, pair))
        if _gain(faced[1], interest) > EDGE_ON * _gain(second[1], interest):
            pair = [faced, second]
        found += [view for view, _ in pair]
    return found


def same_views(shape: Fshape, views: Sequence[View]) -> list[View]:
    """Of another shape with these structures, or some of them."""
    solids = solids_of(shape)
    return [replace(view, solid=solids.get(view.structure, _NOTHING)) for view in views]


def _interest(shape: Fshape, values: Array | None) -> Values:
    if (values := shape.signal if values is None else values) is None:
        return np.ones(len(shape.points))
    return np.asarray(np.abs(np.nan_to_num(values.reshape(len(values), -1)[:, 0], posinf=0, neginf=0)))


def _glances(solid: Solid, name: str, frame: Frame) -> list[tuple[View, Raster]]:
    views = [_view(solid, name, way, frame) for way in ("z+", "z-", "y-", "y+", "x+", "x-")]
    pixel = (max(view.extent.max() for view in views[::2]) or 1.0) / GLANCE
    return [(view, rasterise(solid, view.axes, pixel)) for view in views]


def _gain(raster: Raster, interest: Values) -> float:
    """A look into an opening counts against a view."""
    shown = raster.sample(interest, True)
    return float(shown[~raster.is_inside].sum() * (1 - raster.is_inside.sum() / max(len(shown), 1)) ** 2)


def _from_above(solid: Solid, name: str, frame: Frame) -> View:
    """Along the axis in which it is thinnest."""
    spreads = np.diag(moments(solid.points, solid.cells)[1])
    return _view(solid, name, "zyx"[int(np.argmin(spreads[::-1]))] + "+", frame)


def _view(solid: Solid, name: str, toward: str, frame: Frame) -> View:
    """Right is up × toward, so no view is a mirror image."""
    ways = {name: way for way, name in frame.items()}
    up = next(way for way in (ways.get("superior"), ways.get("anterior"), "z+", "y+") if way and way[0] != toward[0])
    right = next(way for way in DIRECTIONS if _vector(way) @ np.cross(_vector(up), _vector(toward)) > 0)
    return View(solid, name, (right, up, toward))


def _vector(direction: str) -> Values:
    return np.asarray(np.eye(3)["xyz".index(direction[0])] * float(direction[1] + "1"))

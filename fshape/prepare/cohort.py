"""Brings shapes into one frame, in units of their own size and of their signal's spread."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fshape.arrays import Array
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh, cell_areas, moments, radius, vertex_areas
from fshape.parallel import parallel_map
from fshape.prepare.align import Sketch, align, align_cohort
from fshape.prepare.clean import Cleaned, clean
from fshape.prepare.placement import Placement
from fshape.prepare.start import most_typical
from fshape.shape import Fshape

SNAP = 2.0**22


def snapped(values: Array) -> Array:
    """Rounded to about float32's precision, so that the same data in other units gives the very same numbers."""
    return np.round(values * SNAP) / SNAP


@dataclass(frozen=True)
class Units:
    length: float
    signal_mean: float
    signal_spread: float


@dataclass(frozen=True)
class Member:
    shape: Fshape
    cleaned: Cleaned
    mesh: Mesh  # in the common frame
    placement: Placement  # from the common frame to the shape's own coordinates

    def moved(self, pose: Placement) -> "Member":
        mesh = self.mesh._replace(points=snapped(pose(self.mesh.points)))
        return Member(self.shape, self.cleaned, mesh, self.placement.after(pose.inverse()))


def describe(name: str, shape: Fshape) -> str:
    """How a message names a shape."""
    return shape.origin.path if shape.origin else name


def check_alike(shapes: Mapping[str, Fshape], signals: bool = True) -> None:
    for name, shape in shapes.items():
        if not isinstance(shape, Fshape):
            raise InputError(f"{name} is a {type(shape).__name__}, not an Fshape. Load files with fshape.read first.")
    (first_name, first), *others = ((describe(name, shape), shape) for name, shape in shapes.items())
    for name, shape in others:
        if shape.kind != first.kind:
            raise InputError(f"{name} is a {shape.kind}, but {first_name} is a {first.kind}. Give shapes of one kind.")
        if signals and (shape.signal is None) != (first.signal is None):
            with_one, without = (first_name, name) if shape.signal is None else (name, first_name)
            raise InputError(
                f"{with_one} has a signal, but {without} has none. Give each a signal, or fit without (--no-signal)."
            )
    for name, shape in shapes.items():
        if signals and shape.signal is not None and np.isnan(shape.signal[shape.cells]).any():
            raise InputError(f"{describe(name, shape)}: the signal '{shape.signal_name}' has NaN values. Fill them.")


def in_common_units(shapes: Mapping[str, Fshape], mode: str) -> tuple[list[Member], Units]:
    """Unless `mode` is "none", each shape is also centred on itself."""
    cleaned = parallel_map(lambda item: clean(item[1], describe(*item)), shapes.items())
    meshes = [item.mesh for item in cleaned]
    centroids = np.array([moments(mesh.points, mesh.cells)[0] for mesh in meshes])
    if mode == "none":
        centroids[:] = centroids.mean(axis=0)
    sizes = np.array([_size(mesh) for mesh in meshes])
    units = Units(float(np.exp(np.log(sizes).mean())), *_signal_statistics(meshes))
    if mode != "similarity":
        sizes[:] = units.length
    placements = [Placement(size * np.eye(3), centroid) for size, centroid in zip(sizes, centroids, strict=True)]
    return [_member(*parts, units) for parts in zip(shapes.values(), cleaned, placements, strict=True)], units


def visitor(shape: Fshape, name: str, host: Member, units: Units, mode: str) -> Member:
    """A further shape, laid on a member of the cohort without changing the cohort's frame or units."""
    cleaned = clean(shape, describe(name, shape))
    if mode == "none":
        return _member(shape, cleaned, host.placement, units)
    size = _size(cleaned.mesh) if mode == "similarity" else units.length
    centred = Placement(size * np.eye(3), moments(cleaned.mesh.points, cleaned.mesh.cells)[0])
    return laid_on(_member(shape, cleaned, centred, units), host, mode)


def laid_on(moving: Member, fixed: Member, mode: str) -> Member:
    return moving if mode == "none" else moving.moved(align(Sketch.of(moving.mesh), Sketch.of(fixed.mesh), mode))


def aligned(members: list[Member], mode: str) -> tuple[list[Member], int]:
    """The members in their mean pose, and the index of the most typical one."""
    typical = most_typical([member.mesh for member in members])
    if mode == "none":
        return members, typical
    poses = align_cohort(parallel_map(lambda member: Sketch.of(member.mesh), members), typical, mode)
    return [member.moved(pose) for member, pose in zip(members, poses, strict=True)], typical


def _member(shape: Fshape, cleaned: Cleaned, placement: Placement, units: Units) -> Member:
    points, cells, signal = cleaned.mesh
    signal = signal if shape.signal is None else (signal - units.signal_mean) / units.signal_spread
    return Member(shape, cleaned, Mesh(snapped(placement.inverse()(points)), cells, snapped(signal)), placement)


def _size(mesh: Mesh) -> float:
    """The radius; for a long, thin surface that of a square of its area, which is nearer to the size of its detail."""
    size = radius(mesh.points, mesh.cells)
    if mesh.cells.shape[1] == 2:
        return size
    return min(size, float(np.sqrt(cell_areas(mesh.points, mesh.cells).sum() / 5)))


def _signal_statistics(meshes: list[Mesh]) -> tuple[float, float]:
    """Mean and standard deviation by area, with each shape counting equally."""
    areas = [vertex_areas(mesh.points, mesh.cells) for mesh in meshes]
    weights = np.concatenate([area / area.sum() for area in areas])
    values = np.concatenate([mesh.signal for mesh in meshes])
    mean = float(np.average(values, weights=weights))
    spread = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    return mean, spread if spread > 1e-9 * abs(mean) else abs(mean) or 1.0

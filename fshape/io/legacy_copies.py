"""Copies of a result's meshes as legacy `.vtk`, for older tools."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fshape.io.folder import OutputFolder
from fshape.io.meshes import open_mesh
from fshape.shape import write


@contextmanager
def legacy_copies(folder: OutputFolder, names: Iterable[str]) -> Iterator[None]:
    """Around a block that writes these files. The copies' names are claimed before it, and filled after it."""
    copies = {name: name.removesuffix(".vtp") + ".vtk" for name in names if name.endswith(".vtp")}
    folder.reserve(copies.values())
    yield
    for name, copy in copies.items():
        file = open_mesh(folder.new(name))
        write(file.shape(file.active), folder.new(copy))

"""Copies of a result's meshes as legacy `.vtk`, for older tools."""

from collections.abc import Iterable

from fshape.io.folder import OutputFolder
from fshape.io.meshes import open_mesh, write


def legacy_names(names: Iterable[str]) -> list[str]:
    return [name.removesuffix(".vtp") + ".vtk" for name in names if name.endswith(".vtp")]


def write_legacy_copies(folder: OutputFolder, names: Iterable[str]) -> None:
    """Beside each of these new files that is a mesh."""
    for path in (folder.new(name) for name in names if name.endswith(".vtp")):
        file = open_mesh(path)
        write(file.shape(file.active), path.with_suffix(".vtk"))

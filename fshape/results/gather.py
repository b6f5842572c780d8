"""Brings fits from their workers: into memory, or into a result folder, from which they are read on use."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from fshape._util.workers import Handle, Workers
from fshape.errors import InputError
from fshape.io.folder import OutputFolder
from fshape.io.meshes import open_mesh
from fshape.results.deformation import JointDeformation
from fshape.results.layout import subject_file
from fshape.results.subject import SubjectFit
from fshape.shape import Fshape, vtp_bytes


@dataclass(frozen=True)
class StoredMesh:
    folder: OutputFolder
    name: str
    sha256: str
    has_signal: bool
    structures: tuple[str, ...]


class StoredFit(SubjectFit):
    """A fit whose `deformed` stays in its result folder."""

    @property
    def deformed(self) -> Fshape:
        return _read(self._source) if isinstance(self._source, StoredMesh) else self._source

    @deformed.setter
    def deformed(self, source: Fshape | StoredMesh) -> None:
        self._source = source


def gathered_fits(
    fits: Mapping[str, Handle[SubjectFit]], template: Fshape, workers: Workers, folder: OutputFolder | None
) -> dict[str, SubjectFit]:
    """The workers encode the files and the client writes them, so that no folder need be shared."""
    found, place = {}, folder and OutputFolder(folder.path.absolute())
    outcomes = workers.stream(_own_parts, [(fit, place is not None) for fit in fits.values()])
    for name, parts in zip(fits, outcomes, strict=True):
        if isinstance(deformation := parts["deformation"], JointDeformation):
            parts["deformation"] = replace(deformation, points=template.points, labels=template.arrays["structure"])
        if place:
            content, sha256 = parts["deformed"]
            place.new(subject_file(name)).write_bytes(content)
            parts["deformed"] = StoredMesh(
                place, subject_file(name), sha256, template.signal is not None, template.structures
            )
        found[name] = (StoredFit if place else SubjectFit)(**parts, _template=template)
    return found


def _own_parts(fit: SubjectFit, is_encoded: bool) -> dict[str, Any]:
    """Its fields without the template, of which each would bring a copy."""
    parts = {name: value for name, value in vars(fit).items() if name != "_template"}
    if isinstance(fit.deformation, JointDeformation):
        parts["deformation"] = replace(fit.deformation, points=np.zeros((0, 3)), labels=np.zeros(0, np.int64))
    if is_encoded:
        content = vtp_bytes(fit.deformed)
        parts["deformed"] = content, hashlib.sha256(content).hexdigest()
    return parts


@lru_cache(maxsize=1)  # callers take several arrays of one subject in a row
def _read(mesh: StoredMesh) -> Fshape:
    path = mesh.folder.path / mesh.name
    for file in (mesh.folder.staging / mesh.name, path):
        if file.is_file():
            shape = open_mesh(file).shape(mesh.has_signal and "signal")
            if shape.origin and shape.origin.sha256 == mesh.sha256:
                shape.structures = mesh.structures
                return shape
    raise InputError(f"{path} was moved or replaced after this atlas was written. Open its folder with fshape.load.")

"""Reads and writes shapes."""

import hashlib
from pathlib import Path

from fshape.errors import InputError
from fshape.io.vtk_files import read_polydata, write_vtp
from fshape.shape import Fshape, Origin

SUFFIXES = (".vtk", ".vtp")


def read(path: str | Path, signal: str | bool | None = None) -> Fshape:
    """Reads a surface or curve.

    `signal` names the point array to use; False means none. Left out, a file's only scalar array is used.
    """
    path = Path(path)
    try:
        content = path.read_bytes()
        points, cells, arrays = read_polydata(path)
        scalars = [name for name, values in arrays.items() if values.ndim == 1]
        if signal is None and len(scalars) > 1:
            raise InputError(f"it has several arrays: {', '.join(scalars)}. Choose one with --signal.")
        name = signal if isinstance(signal, str) else scalars[0] if scalars and signal is None else None
        if name is not None and name not in arrays:
            raise InputError(f"it has no array '{name}'. Choose one of: {', '.join(scalars)}.")
        values = None if name is None else arrays.pop(name)
        shape = Fshape(points, cells, values, arrays=arrays, signal_name=name or "signal")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    shape.origin = Origin(str(path), hashlib.sha256(content).hexdigest())
    return shape


def write(shape: Fshape, path: str | Path) -> None:
    write_vtp(shape, Path(path))

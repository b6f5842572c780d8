"""Result folders, to be compared bit by bit."""

import json

import numpy as np

from fshape.io.folder import SEAL


def contents(folder):
    """All that a result holds. An archive's own bytes have the time in them."""
    found = {file.relative_to(folder): file.read_bytes() for file in [*folder.rglob("*.vtp"), *folder.glob("*.csv")]}
    for file in folder.glob("*.npz"):
        with np.load(file) as archive:
            found |= {(file.name, name): values.tobytes() for name, values in archive.items()}
    return found | {SEAL: json.loads((folder / SEAL).read_bytes())}


def all_results(study):
    """The bytes of each file in a study's results, but for its log and its private folders."""
    files = {path.relative_to(study).as_posix(): path for path in (study / "results").rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if ".fshape" not in name and path.name != "log.txt"}

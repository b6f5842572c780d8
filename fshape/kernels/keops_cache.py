"""KeOps compiles into one folder for all processes, and two that do so at once corrupt it."""

import os
from contextlib import AbstractContextManager
from pathlib import Path

from fshape._util.locking import taking_turns


def compiling() -> AbstractContextManager[None]:
    return taking_turns(Path(os.environ.get("KEOPS_CACHE_FOLDER") or Path.home() / ".cache") / "fshape-keops.lock")

"""What a front end needs to watch a command in another process. It loads at once, unlike `frontend`."""

from fshape._util.locking import try_lock
from fshape.progress import seconds_left

__all__ = ["seconds_left", "try_lock"]

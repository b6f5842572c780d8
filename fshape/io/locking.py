"""A lock on a file that the system releases when its process ends, however that happens."""

import errno
import sys
from typing import BinaryIO


def try_lock(file: BinaryIO) -> bool:
    """False if another holds it. A file system without locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
    return True

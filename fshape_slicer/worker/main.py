"""The script that a worker process runs, with its mailbox as the only argument."""

import _thread
import importlib.util
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fshape_slicer.worker.mailbox import Mailbox

WATCH_INTERVAL = 0.1  # seconds


def main(folder: Path) -> int:
    order = json.loads((folder / "order.json").read_bytes())
    if sys.path and Path(sys.path[0]).resolve() == Path(__file__).resolve().parent:
        del sys.path[0]  # the files beside this one would hide standard modules
    sys.path[:0] = order["packages"]
    for package in ("fshape", "fshape_slicer"):
        _import_from(Path(__file__).resolve().parents[2], package)

    from fshape.cli.supervise import try_lock
    from fshape_slicer.worker.mailbox import Mailbox

    mailbox = Mailbox(folder)
    with mailbox.worker_lock.open("ab") as lock:
        try_lock(lock)
        mailbox.post(pid=os.getpid())
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a process started in the background ignores it
        threading.Thread(target=_watch, args=(mailbox, order["has_locks"]), daemon=True).start()
        from fshape_slicer.worker.tasks import run_steps

        return run_steps(order["steps"], mailbox)


def _import_from(root: Path, package: str) -> None:
    """The root stays off the path, since it may hold packages that were built for another Python."""
    spec = importlib.util.spec_from_file_location(package, root / package / "__init__.py")
    assert spec and spec.loader
    sys.modules[package] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[package])


def _watch(mailbox: "Mailbox", has_locks: bool) -> None:
    """Ends this process when it is cancelled or its Slicer has gone: as Ctrl-C would, and then by force."""
    from fshape.cli.main import INTERRUPTED
    from fshape_slicer.worker.mailbox import GRACE, is_held

    while not mailbox.cancel.exists() and (not has_locks or is_held(mailbox.slicer_lock)):
        time.sleep(WATCH_INTERVAL)
    _thread.interrupt_main()
    time.sleep(GRACE)
    os._exit(INTERRUPTED)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))

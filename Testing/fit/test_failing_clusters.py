"""Each way in which a cluster fails ends in one message. Schedulers and workers are real, and on this computer."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import fshape
from fshape._util.workers import workers_for
from fshape.cli.main import main
from Testing.fit.test_long_runs import BRIEFLY, CURVES, at_report
from Testing.folders import contents
from Testing.waiting import until

distributed = pytest.importorskip("distributed")
WATCH = "fshape._util.cluster_watch"
HERE = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
ATLAS = ["atlas", "0.vtp", "1.vtp", "2.vtp", *BRIEFLY]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a scheduler or a worker, which may lack Fshape. Returns its process."""
    monkeypatch.chdir(tmp_path)
    for number, shape in enumerate(CURVES):
        shape.save(f"{number}.vtp")
    started = []

    def start(role, has_fshape=True):
        script = "import sys; sys.modules['fshape'] = None; " * (not has_fshape)
        script += f"from distributed.cli.dask_{role} import main; main()"
        flags = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file scheduler.json"
        flags += " --port 0" if role == "scheduler" else " --no-nanny --nthreads 1"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([sys.executable, "-c", script, *flags.split()], **quiet))
        until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().strip().endswith("}"))
        with distributed.Client(address(), set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == len(started) - 1)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def address():
    return json.loads(Path("scheduler.json").read_text())["address"]


def only_message(capfd, progress=None):
    capfd.readouterr()
    assert main([*ATLAS, "--scheduler", address(), "-o", "there"], progress) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("error: ") and line.endswith("the same command with --resume goes on from here.")
    return line


def test_no_workers_and_then_one_without_fshape(start, capfd, monkeypatch):
    start("scheduler")
    with monkeypatch.context() as patch:
        patch.setattr(f"{WATCH}.PATIENCE", 3)
        assert "has no workers" in only_message(capfd)
    worker = start("worker", has_fshape=False)
    assert "lacks a package (No module named 'fshape" in only_message(capfd)
    assert worker.poll() is None


def test_a_worker_without_fshape_that_joins_late_is_noticed(start):
    start("scheduler")
    start("worker")
    with workers_for(address(), 1) as workers:
        (held,) = workers.keep(int, [("60",)])
        assert workers.fetch(abs, [(held,)]) == [60]
        start("worker", has_fshape=False)
        with pytest.raises(fshape.FshapeError, match=r"lacks a package.*if it has a checkpoint"):
            workers.fetch(time.sleep, [(held,)] * 4)


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"])
def test_a_run_that_lost_its_scheduler_resumes(start, capfd, monkeypatch, blow):
    """The scheduler itself needs no Fshape."""
    scheduler, _ = start("scheduler", has_fshape=False), start("worker")

    def strike():
        monkeypatch.setattr(f"{WATCH}.PATIENCE", 1)
        scheduler.send_signal(getattr(signal, blow))

    assert "no longer answers" in only_message(capfd, at_report(2, strike))
    assert Path("there/.fshape/checkpoint.npz").exists()
    assert main([*ATLAS, "-o", "there", "--resume"]) == main([*ATLAS, "-o", "here"]) == 0
    assert contents(Path("there")) == contents(Path("here"))


def test_a_worker_that_keeps_dying():
    with (
        distributed.LocalCluster(n_workers=1, scheduler_kwargs={"allowed_failures": 1}, **HERE) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        workers_for(client, 1) as workers,
        pytest.raises(fshape.FshapeError, match=r"died again and again.*more memory"),
    ):
        workers.fetch(os._exit, [(1,)])


def test_workers_in_a_queue_are_waited_for(monkeypatch):
    monkeypatch.setattr(f"{WATCH}.PATIENCE", 3)
    monkeypatch.setattr(distributed.LocalCluster, "plan", {"a job in the queue"})
    with (
        distributed.LocalCluster(n_workers=0, **HERE) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        workers_for(client, 1) as workers,
        pytest.warns(fshape.FshapeWarning, match="have not started yet") as caught,
    ):
        threading.Thread(target=lambda: (until(lambda: len(caught)), cluster.scale(1)), daemon=True).start()
        assert workers.fetch(abs, [(-1,)]) == [1]

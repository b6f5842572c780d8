"""Checkpoints and clusters change nothing in a result."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from fshape import InputError, Settings, estimate_atlas
from Testing.shapes import changed, loop

CURVES = [loop(40 + k, (1 + k / 8, 1), lambda angle, k=k: np.sin(angle + k / 9)) for k in range(5)]
SETTINGS = Settings(threads=1, iterations=15)


def assert_same(atlas, other):
    assert atlas.history == other.history
    for one, two in zip(atlas.subjects.values(), other.subjects.values(), strict=True):
        np.testing.assert_array_equal(one.deformed.points, two.deformed.points)
        np.testing.assert_array_equal(one.residual, two.residual)


def at_report(number, action):
    reports = iter(range(1, 10**6))
    return lambda progress: action() if progress.preview and next(reports) == number else None


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("given", [{}, {"method": "free"}, {"optimizer": "descent"}, {"model": "metamorphosis"}])
def test_a_run_interrupted_again_and_again_ends_as_an_unbroken_one(tmp_path, given):
    settings, file = replace(SETTINGS, **given), tmp_path / "checkpoint.npz"
    for _ in range(5):
        with pytest.raises(KeyboardInterrupt):
            estimate_atlas(CURVES, settings, checkpoint=file, progress=at_report(3, interrupt))
    reports = []
    resumed = estimate_atlas(CURVES, replace(settings, threads=2), checkpoint=file, progress=reports.append)
    assert next(report.message for report in reports if report.preview) == "Stage 3 of 3"
    assert_same(resumed, estimate_atlas(CURVES, settings))


def test_a_checkpoint_of_other_work_is_refused(tmp_path):
    file = tmp_path / "checkpoint.npz"
    with pytest.raises(KeyboardInterrupt):
        estimate_atlas(CURVES, SETTINGS, checkpoint=file, progress=at_report(2, interrupt))
    with pytest.raises(InputError, match="the setting data_weight"):
        estimate_atlas(CURVES, replace(SETTINGS, data_weight=9), checkpoint=file)
    with pytest.raises(InputError, match="the input 5"):
        estimate_atlas([*CURVES[:4], changed(CURVES[4], signal=-CURVES[4].signal)], SETTINGS, checkpoint=file)
    file.write_bytes(file.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        estimate_atlas(CURVES, SETTINGS, checkpoint=file)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_a_cluster_gives_the_local_result(client):
    assert_same(estimate_atlas(CURVES, SETTINGS, scheduler=client.scheduler.address), estimate_atlas(CURVES, SETTINGS))


def test_a_worker_may_be_killed(client):
    victim = next(iter(client.run(os.getpid).values()))
    kill = at_report(8, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)))
    assert_same(estimate_atlas(CURVES, SETTINGS, scheduler=client, progress=kill), estimate_atlas(CURVES, SETTINGS))
    assert victim not in client.run(os.getpid).values()

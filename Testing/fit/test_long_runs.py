"""Checkpoints and clusters change nothing in a result."""

import gc
import os
import signal
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fshape import FshapeWarning, InputError, Settings, combine, estimate_atlas, load, read_cohort
from fshape._util.workers import workers_for
from fshape.cli.main import main
from fshape.formats.landmarks import write_landmarks
from fshape.io.entries import Entry
from fshape.results.load import read_result
from fshape.stats import deviation, project
from Testing.folders import contents
from Testing.shapes import changed, loop

CURVES = [loop(40 + k, (1 + k / 8, 1), lambda angle, k=k: np.sin(angle + k / 9)) for k in range(5)]
SETTINGS = Settings(threads=1, iterations=15)
BRIEF = Settings(threads=1, iterations=2, stages=1)
BRIEFLY = ["--threads", "1", "--iterations", "2", "--stages", "1"]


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


@pytest.fixture
def table(tmp_path, monkeypatch):
    """A cohort with visits, landmarks and a gap in one signal, by paths that are relative and so unknown to workers."""
    monkeypatch.chdir(tmp_path)
    rows = ["id,file,landmarks,eye"]
    for k, shape in enumerate(CURVES):
        changed(shape, signal=np.where((k == 2) & (shape.points[:, 1] > 0.9), np.nan, shape.signal)).save(f"{k}.vtp")
        write_landmarks({"apex": shape.points[0]}, Path(f"{k}.mrk.json"))
        rows.append(f"s{k},{k}.vtp,{k}.mrk.json,e{max(k, 1)}")
    Path("cohort.csv").write_text("\n".join(rows) + "\n")
    return "cohort.csv"


def test_a_cluster_gives_the_local_result(client):
    assert_same(estimate_atlas(CURVES, SETTINGS, scheduler=client.scheduler.address), estimate_atlas(CURVES, SETTINGS))


def test_the_commands_leave_the_subjects_to_the_workers(client, table, monkeypatch):
    atlas, on_cluster = ["atlas", table, "--organ", "eye", *BRIEFLY, "-o"], ["--scheduler", client.scheduler.address]
    project = ["project", "here", "0.vtp", "3.vtp", "-o"]
    assert main([*atlas, "here"]) == main([*project, "new_here"]) == 0
    assert main([*project, "new_there", *on_cluster]) == 0
    assert contents(Path("new_there")) == contents(Path("new_here"))
    with monkeypatch.context() as patch:
        patch.delattr(Entry, "open")
        assert main([*atlas, "there", *on_cluster]) == 0
    assert contents(Path("there")) == contents(Path("here"))
    assert main([*atlas, "there", "--resume", *on_cluster]) == 0


def test_structures_on_a_cluster(client, tmp_path):
    inner = [changed(shape, points=0.5 * shape.points) for shape in CURVES]
    subjects = [combine({"outer": CURVES[k]} | ({"inner": inner[k]} if k else {})) for k in range(3)]
    local = estimate_atlas(subjects, BRIEF, output=tmp_path / "here")
    spread = estimate_atlas(subjects, BRIEF, output=tmp_path / "there", scheduler=client)
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
    np.testing.assert_array_equal(*(atlas.subjects["1"].geodesic(0.5).points for atlas in (spread, local)))


def test_a_written_result_outlives_its_client_and_notices_a_replaced_file(client, table):
    address = client.scheduler.address
    atlas = estimate_atlas(read_cohort(table, scheduler=address).shapes, BRIEF, scheduler=address, output="atlas")
    atlas.save("atlas", overwrite=True)
    assert_same(atlas, estimate_atlas(read_cohort(table).shapes, BRIEF))
    assert_same(atlas, load("atlas"))
    os.replace("atlas/subjects/s1.vtp", "atlas/subjects/s0.vtp")
    with pytest.raises(InputError, match=r"s0\.vtp was moved or replaced"):
        atlas.subjects["s0"].geodesic(1)


def test_files_that_the_workers_cannot_see_are_read_by_the_client(client, table, monkeypatch):
    monkeypatch.setattr(Path, "cwd", lambda *_: Path("/a folder that only the client has"))
    with pytest.warns(FshapeWarning, match=r"A worker cannot see .*0\.vtp"):
        shapes = read_cohort(table, scheduler=client).shapes
    np.testing.assert_array_equal(shapes["s4"].points, CURVES[4].points)


def test_a_file_that_changes_after_its_check_is_refused(client, table):
    shapes = read_cohort(table, scheduler=client).shapes
    CURVES[0].save("3.vtp")
    with pytest.raises(InputError, match=r"^3\.vtp has changed"):
        estimate_atlas(shapes, BRIEF, scheduler=client)


def test_errors_are_those_of_a_local_run(client, table):
    def message(job, *arguments, **options):
        with pytest.raises(InputError) as caught:
            job(*arguments, **options)
        return str(caught.value)

    Path("1.vtp").write_bytes(b"")
    Path("3.mrk.json").unlink()
    assert message(read_cohort, table, scheduler=client) == message(read_cohort, table)
    shapes = [*CURVES, *(changed(shape, points=0 * shape.points) for shape in CURVES)]
    assert message(estimate_atlas, shapes, BRIEF, scheduler=client) == message(estimate_atlas, shapes, BRIEF)


def test_workers_with_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr("fshape._util.cluster.VERSION", "0.0")
    with pytest.raises(InputError, match=r"A worker has Fshape .*, but this computer has 0\.0"):
        estimate_atlas(CURVES, BRIEF, scheduler=client)


def test_a_workers_warning_reaches_the_user_once(client):
    with workers_for(client, 1) as workers, pytest.warns(FshapeWarning) as caught:
        handles = workers.keep(warnings.warn, [(text, FshapeWarning) for text in ("first", "second", "second")])
        for _ in range(2):
            workers.fetch(len, [(handles,)])
    assert [str(item.message) for item in caught if item.category is FshapeWarning] == ["first", "second", "second"]


def test_a_worker_may_be_killed(client, table):
    victim, shapes = next(iter(client.run(os.getpid).values())), read_cohort(table, scheduler=client).shapes
    kill = at_report(8, lambda: os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)))
    assert_same(estimate_atlas(shapes, SETTINGS, scheduler=client, progress=kill), estimate_atlas(shapes, SETTINGS))
    assert victim not in client.run(os.getpid).values()


def test_a_large_atlas_is_analysed_from_its_files(tmp_path):
    estimate_atlas(CURVES, BRIEF, output=tmp_path / "atlas")
    whole, lean = load(tmp_path / "atlas"), read_result(tmp_path / "atlas", most_held=1)
    assert_same(lean, whole)
    (tmp_path / "atlas/subjects/3.vtp").unlink()
    assert len(whole.subjects["3"].measured) == len(lean.subjects["1"].measured)
    with pytest.raises(InputError, match="moved or replaced"):
        assert lean.subjects["3"].measured is None


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")  # of fits that are cut short
def test_many_new_scans_are_projected_from_files_that_go_with_the_result(client, tmp_path, monkeypatch):
    atlas = estimate_atlas(CURVES, BRIEF)
    new = {f"new{k}": changed(CURVES[k], signal=0.9 * CURVES[k].signal) for k in range(3)}
    project(atlas, new, threads=1).save(tmp_path / "held")
    monkeypatch.setattr(deviation, "MOST_HELD", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = project(atlas, new, threads=1, scheduler=client)
    assert found.subjects["new0"] is not found.subjects["new0"]
    found.save(tmp_path / "lean")
    assert contents(tmp_path / "lean") == contents(tmp_path / "held")
    assert len(list(tmp_path.glob("fshape*/subjects/*.vtp"))) == 3
    del found
    gc.collect()
    assert not list(tmp_path.glob("fshape*"))

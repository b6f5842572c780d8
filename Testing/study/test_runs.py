"""A run makes what is stale and nothing else, and ends as a fresh one would."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fshape
from fshape import Fshape, FshapeWarning, InputError, Study
from fshape._util.arrays import norm, unit
from fshape.cli.main import main
from fshape.formats.landmarks import read_landmarks, write_landmarks
from fshape.formats.tables.rows import read_table, write_table
from fshape.formats.volumes import write_segmentation
from Testing.folders import all_results
from Testing.shapes import blob, changed, sphere

EVERYTHING = ["atlas", "table", "analysis groups", "report"]


def names(steps):
    return [step.name for step in steps]


def assert_as_if_fresh(study):
    folder = study.path.parent
    fresh = shutil.copytree(folder, folder.parent / "elsewhere/fresh", ignore=shutil.ignore_patterns("results"))
    Study(fresh).run()
    assert all_results(fresh) == all_results(folder)
    shutil.rmtree(fresh)


def test_each_amendment_redoes_only_what_it_bears_on(study, cohort):
    folder = study.path.parent
    assert names(study.stale()) == EVERYTHING and not study.results.exists()
    assert names(study.run()) == EVERYTHING and study.run() == []
    cohort(folder)
    assert study.stale() == []  # the files are newer, but the same

    cohort(folder, s3=99)
    steps = study.run()
    assert names(steps) == EVERYTHING[1:] and steps[0].why == "changed: the covariates of s3"
    assert fshape.load(study.results / "atlas").covariates["s3"]["age"] == "99"
    study.set("analyses.adjusted", {"command": "stats", "test": "group", "adjust": ["age"], "permutations": 199})
    assert names(study.run()) == ["analysis adjusted", "report"]
    cohort(folder, 11, s3=99)
    assert "new: s10" in study.run()[0].why
    study.exclude("s4", "it moved")
    assert "gone: s4" in study.run()[0].why
    study.exclude("s4", "the patient moved")
    assert names(study.run()) == ["table", "report"]
    assert_as_if_fresh(study)

    moved = shutil.move(folder, folder.with_name("moved"))
    assert Study(moved).stale() == []


def test_an_exclusion_leaves_the_template_and_is_reported_and_logged(study):
    study.run()
    study.exclude("s4", "it <b>moved</b>")
    study.set("analyses.again", {"command": "stats", "test": "group", "adjust": ["age"], "permutations": 199})
    study.run()
    atlas = fshape.load(study.results / "atlas")
    assert "s4" not in atlas.subjects and atlas.template.arrays["coverage"].max() == 9
    assert not (study.results / "atlas/subjects/s4.vtp").exists()
    assert main(["report", str(study.results / "atlas")]) == 0  # the result itself knows of the exclusion
    page = (study.results / "atlas/report.html").read_text(encoding="utf-8")
    assert "s4: it &lt;b&gt;moved" in page and "Of 10 scans, 1 was excluded" in page
    assert page.count("Standard errors were sandwich") == 1 and " mm in space" in page
    study.include("s4")
    study.run()
    log = (study.results / "log.txt").read_text(encoding="utf-8")
    assert "s4 is excluded: it <b>moved</b>. This came after the results of: groups." in log
    assert "s4 is no longer excluded" in log and log.count(f", Fshape {fshape.__version__}") == 3


def test_only_what_a_run_wrote_is_removed_and_what_was_lost_is_made_again(study):
    study.set("analyses.shape", {"command": "modes", "count": 1})
    study.run()
    before, atlas = all_results(study.path.parent), study.results / "atlas"
    (atlas / "groups/stats.vtp").unlink()
    assert names(study.run()) == ["analysis groups", "report"]
    (atlas / "subjects/s1.vtp").write_bytes(b"")
    assert study.run()[0].why == "edited or removed: atlas/subjects/s1.vtp"
    assert all_results(study.path.parent) == before
    (atlas / "groups/mine.txt").write_text("mine")
    study.set("analyses", None)
    assert names(study.run()) == ["remove", "report"]
    assert os.listdir(atlas / "groups") == ["mine.txt"] and not (atlas / "shape").exists()


def test_a_damaged_or_misleading_ledger_removes_nothing_outside(study):
    study.run()
    ledger = study.results / ".fshape/study.json"
    stray = {"surface x": {"files": {"../cohort.csv": ""}}, "analysis ../..": {"files": {}}}
    ledger.write_text(json.dumps(json.loads(ledger.read_text()) | stray))
    assert names(study.run()) == ["remove"] and (study.path.parent / "cohort.csv").exists()
    ledger.write_text("[")
    with pytest.raises(InputError, match="a result that this study did not write"):
        study.run()


def test_an_interrupted_run_goes_on_by_itself(study):
    said = []

    def stop(step):
        said.append(step.message)
        if step.message == "atlas: Stage 2 of 2" and "atlas: Stage 1 of 2" in said:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.run(progress=stop)
    said.clear()
    assert names(study.run(progress=stop)) == EVERYTHING and "atlas: Stage 1 of 2" not in said
    assert_as_if_fresh(study)

    study.exclude("s0", "odd")
    said.clear()
    with pytest.raises(KeyboardInterrupt):
        study.run(progress=stop)
    study.include("s0")  # the earlier result is whole, and up to date again
    assert study.stale() == []
    study.exclude("s1", "odd")  # and the checkpoint of another fit is no obstacle
    study.run()
    assert_as_if_fresh(study)


def test_an_analysis_that_fails_leaves_no_old_result_and_stops_no_other(study):
    study.set("analyses.shape", {"command": "modes", "count": 1})
    study.run()
    study.set("analyses.groups.measure", "nothing")
    study.exclude("s0", "odd")
    with pytest.raises(InputError, match=r"\[analyses.groups\]: .*no array 'nothing'"):
        study.run()
    assert not (study.results / "atlas/groups").exists() and names(study.stale()) == ["analysis groups", "report"]


def test_a_cluster_gives_the_same_study(study):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        assert main(["run", str(study.path), "--scheduler", cluster.scheduler_address]) == 0
    assert_as_if_fresh(study)


def write_balls(folder, which, names=None):
    radius = norm(np.moveaxis(np.indices((26, 26, 26)), 0, -1) / [1, 0.8, 0.9] - [12, 15, 14])
    for k in which:
        labels = np.where(radius < 7 + k / 4, 1, 2 * (radius < 9.5 + k / 4)).astype(np.uint8)
        own = names or {1: "bone", 2: "cartilage"}
        write_segmentation(folder / f"b{k}.seg.nrrd", labels, np.eye(4), own)


def test_one_more_scan_makes_one_surface(tmp_path, capsys):
    (folder := tmp_path / "study/scans").mkdir(parents=True)
    write_balls(folder, range(3))
    study = Study.create(folder, folder.parent)
    study.set("extract.segment", [1])
    study.set("atlas", {"iterations": 2, "stages": 1, "template_vertices": 200})
    study.run()
    write_balls(folder, [3], {2: "bone", 1: "cartilage"})
    study.set("extract.thickness_of", None)
    study.exclude("b3", "for now")
    study.run()
    study.include("b3")
    with pytest.raises(InputError, match="Give the segment by its name"):  # as a fresh run would say
        study.run()
    write_balls(folder, [3])
    assert main(["run", str(study.path), "--dry-run"]) == 0
    assert "surfaces: b3 (it is new)\natlas: " in capsys.readouterr().out
    (made, *_) = study.run()
    assert [line.split(":")[0] for line in made.summary.splitlines()] == ["b3"]
    study.exclude("b0", "cut off")
    (folder / "b0.seg.nrrd").write_bytes(b"an excluded scan is not read")
    assert names(study.run()) == ["remove", "atlas", "table", "report"]
    assert [row["id"] for row in read_table(study.results / "surfaces/cohort.csv")] == ["b1", "b2", "b3"]
    assert_as_if_fresh(study)


def small_study(folder, shapes, text=""):
    for name, shape in shapes.items():
        shape.save(folder / f"{name}.vtp")
    write_table(folder / "c.csv", ["file"], [[f"{name}.vtp"] for name in shapes])
    (folder / "study.toml").write_text(f'cohort = "c.csv"\n{text}\n[atlas]\ntemplate_vertices = 300\nthreads = 1\n')
    return Study(folder)


def test_a_side_and_landmarks_correct_one_scan_through_a_refit(tmp_path):
    ball, turn = Fshape(*sphere(300)), Rotation.from_rotvec([1.9, -0.7, 1.1])
    study = small_study(tmp_path, {f"s{k}": ball for k in range(4)})
    places = unit(np.random.default_rng(0).normal(size=(4, 3)))
    for name, own in (("s0", places), ("s1", turn.apply(places))):
        write_landmarks(dict(zip("abcd", own, strict=True)), tmp_path / f"{name}.mrk.json")
    with pytest.raises(InputError, match="well matched scan too"):
        study.set("corrections.s1.landmarks", "s1.mrk.json")
    with pytest.raises(InputError, match="needs the other scans' too"):
        study.set("corrections.s2.side", "left")
    study.set("side", "right")
    study.set("corrections.s0", {"landmarks": "s0.mrk.json", "reference": True})
    study.set("corrections.s1.landmarks", "s1.mrk.json")
    study.set("corrections.s2.side", "left")
    study.exclude("s3", "a refit")
    study.run()
    atlas = fshape.load(study.results / "atlas")
    first, turned, left = (fit.deformed.points for fit in atlas.subjects.values())
    assert norm(turn.apply(first) - turned).max() < 0.1 and norm(first * [-1, 1, 1] - left).max() < 0.1
    assert atlas.covariates["s2"]["side"] == "left"


@pytest.mark.filterwarnings("ignore:.*so few")
def test_what_was_drawn_on_a_template_survives_a_refit(tmp_path):
    turn = Rotation.from_rotvec([0.3, 1.2, -0.4])
    shapes = {f"s{k}": changed(blob(k), points=turn.apply(blob(k).points) + 5) if k > 2 else blob(k) for k in range(5)}
    study = small_study(tmp_path, shapes)
    study.run()
    before = fshape.load(study.results / "atlas")
    drawn = before.template
    drawn.arrays["zone"] = (drawn.points[:, 1] > 0.3).astype(np.int32) + 1
    drawn.save(tmp_path / "drawn.vtp")
    write_landmarks({"tip": drawn.points[50]}, tmp_path / "tip.mrk.json")
    study.set("analyses.zones", {"command": "regions", "labels": "zone", "labels_from": "drawn.vtp"})
    study.set("analyses.tip", {"command": "carry", "points": "tip.mrk.json"})
    with pytest.warns(FshapeWarning, match="moves with each refit"):
        study.run()
    means = read_table(study.results / "atlas/zones/means.csv")[-1]
    study.set("analyses.tip.drawn_on", "drawn.vtp")
    for name in ("s0", "s1"):
        study.exclude(name, "so that the template turns")
    study.run()
    assert norm(fshape.load(study.results / "atlas").template.points.mean(axis=0) - drawn.points.mean(axis=0)) > 2
    tip = read_landmarks(study.results / "atlas/tip/s4.mrk.json")["tip"]
    assert norm(tip - before.subjects["s4"].deformed.points[50]) < 0.08
    after = read_table(study.results / "atlas/zones/means.csv")[-1]
    assert float(after["label_2"]) == pytest.approx(float(means["label_2"]), rel=0.03)


def test_a_fixed_atlas_serves_new_scans_with_visits(study, cohort, tmp_path):
    study.run()
    normal = fshape.load(study.results / "atlas")
    (folder := tmp_path / "patients").mkdir()
    rows = [(f"p{k}_{year}", f"p{k}_{year}.vtp", f"p{k}", year) for k in range(7) for year in (0, 2)]
    for number, (_, file, _, year) in enumerate(rows):
        first = fshape.read(study.path.parent / f"s{number // 2}.vtp")
        changed(first, signal=first.signal + 0.03 - (0.1 + number / 2000) * year).save(folder / file)
    write_table(folder / "c.csv", ("id", "file", "eye", "years"), rows)
    (folder / "study.toml").write_text(
        'cohort = "c.csv"\norgan = "eye"\n[atlas]\nfixed = "../study/results/atlas"\n'
        '[analyses.loss]\ncommand = "stats"\ntest = "years"\n[analyses.normal]\ncommand = "project"\ngroup = "group"\n'
    )
    patients = Study(folder)
    with pytest.raises(InputError, match="brings its own settings"):
        patients.set("atlas.data_weight", 5)
    patients.run()
    atlas = fshape.load(patients.results / "atlas")
    np.testing.assert_array_equal(atlas.template.points, normal.template.points)
    effect = fshape.read(patients.results / "atlas/loss/stats.vtp", "effect").signal
    np.testing.assert_allclose(effect, -0.1035, atol=0.003)
    assert len(read_table(patients.results / "atlas/normal/subjects.csv")) == 14
    assert "unchanged template of an atlas of 10" in (patients.results / "atlas/report.html").read_text("utf-8")

    # What the command `project` writes is as good.
    new = str(tmp_path / "new")
    assert main(["project", str(study.results / "atlas"), str(folder / "c.csv"), "--organ", "eye", "-o", new]) == 0
    assert main(["stats", new, "--test", "years", "-o", f"{new}/loss"]) == 0
    np.testing.assert_allclose(fshape.read(f"{new}/loss/stats.vtp", "effect").signal, effect)
    assert main(["modes", new, "-o", f"{new}/modes"]) == 0
    assert main(["regions", new, "--labels", "coverage", "--test", "years", "-o", f"{new}/regions"]) == 0

    study.exclude("s0", "odd")
    study.run()
    assert patients.stale()[0].why == "changed: the key fixed"


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
def test_scans_that_needed_different_time_steps_load_as_they_were(study, tmp_path, model):
    shapes = fshape.read_cohort(study.path.parent / "cohort.csv").shapes
    atlas = fshape.estimate_atlas(shapes, fshape.Settings(model=model, threads=1, iterations=20, align="none"))
    scans = {"near": shapes["s0"], "far": changed(shapes["s0"], points=shapes["s0"].points * [2.2, 0.5, 1])}
    with pytest.warns(FshapeWarning):
        new = fshape.estimate_atlas(scans, template=atlas, output=tmp_path / "new")
    assert len({fit.deformation.steps for fit in new.subjects.values()}) == 2
    for name, fit in fshape.load(tmp_path / "new").subjects.items():
        np.testing.assert_allclose(fit.geodesic(0.5).points, new.subjects[name].geodesic(0.5).points, atol=1e-6)


def test_a_run_can_stop_before_any_test_and_leaves_no_outdated_report(study):
    assert [step.name for step in study.run(until="atlas")] == ["atlas", "table"]
    assert not (study.results / "atlas/groups").exists() and study.run(until="atlas") == []
    study.run()
    study.set("edits.s1.group", "normal")
    assert [step.name for step in study.run(until="analyses")] == ["table", "analysis groups"]
    assert not (study.results / "atlas/report.html").exists() and [step.name for step in study.stale()] == ["report"]
    assert fshape.load(study.results / "atlas").covariates["s1"]["group"] == "normal"
    with pytest.raises(InputError, match="cannot stop after 'report'"):
        study.run(until="report")


def test_a_table_that_a_spreadsheet_holds_is_named_before_any_work(study, cohort, monkeypatch):
    def open_unless_locked(path, mode="r", *arguments, opener=Path.open, **keywords):
        if path.name == "regions.csv" and mode == "r+b":
            raise PermissionError(13, "used by another process")
        return opener(path, mode, *arguments, **keywords)

    study.run()
    cohort(study.results.parent, count=11)
    monkeypatch.setattr(Path, "open", open_unless_locked)
    with pytest.raises(InputError, match=r"regions\.csv cannot be replaced\. Close it"):
        study.run()
    assert len(fshape.load(study.results / "atlas").subjects) == 10

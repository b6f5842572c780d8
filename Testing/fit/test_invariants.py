"""What holds because there is one pipeline, over the combinations of its features."""

import csv
import json
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fshape
from fshape import InputError, Settings, combine, distance, estimate_atlas, register
from fshape._util.arrays import norm
from fshape.cli.main import main
from fshape.stats import project
from Testing.shapes import blob, changed, joined, loop, sheet, turned

QUICK = Settings(threads=1, stages=2, iterations=6, template_vertices=200)
TURN = Rotation.from_rotvec([1.9, -0.7, 1.1])
SPOTS = {"tip": 5, "crest": 60, "heel": 130, "ridge": 171}
FEATURES = {
    "plain": set(),
    "sides and visits": {"sides", "visits"},
    "landmarks and similarity": {"landmarks", "similarity"},
    "structures": {"structures"},
    "all": {"structures", "sides", "visits", "landmarks", "similarity"},
}
each_combination = pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)


def mirrored(shape, **parts):
    landmarks = {label: point * [-1, 1, 1] for label, point in shape.landmarks.items()}
    return changed(shape, points=shape.points * [-1, 1, 1], landmarks=landmarks, **parts)


def subject(seed, features):
    shape = blob(seed, 200)
    if "landmarks" in features:
        shape = changed(shape, landmarks={label: shape.points[at] for label, at in SPOTS.items()})
    if "structures" in features:
        small = blob(seed + 10, 150)
        shape = combine({"large": shape, "small": changed(small, points=0.4 * small.points + [0.5, 0.2, -1.6])})
    if "sides" in features:
        shape = mirrored(shape, side="left") if seed % 2 else changed(shape, side="right")
    return shape


def cohort(features):
    """Shapes, settings and organs."""
    shapes, organs = {f"s{seed}": subject(seed, features) for seed in range(3)}, {}
    if "visits" in features:
        shapes["again"] = changed(shapes["s1"], signal=0.9 * shapes["s1"].signal, side=None)
        organs = {"s1": "one", "again": "one"}
    return shapes, replace(QUICK, align="similarity" if "similarity" in features else "rigid"), organs


def matched_to(atlas, shapes):
    return estimate_atlas(shapes, Settings(threads=1), template=atlas)


def assert_same(fits, others, tolerance=0):
    for name, fit in fits.items():
        assert fit.verdict == others[name].verdict
        np.testing.assert_allclose(fit.deformed.points, others[name].deformed.points, rtol=0, atol=tolerance)
        for key in ("measured", "residual", "log_area_ratio", "displacement"):
            np.testing.assert_allclose(fit.deformed.arrays[key], others[name].deformed.arrays[key], 0, tolerance)


@pytest.mark.parametrize(
    "features",
    [item for item in FEATURES.values() if "structures" not in item],
    ids=lambda item: "-".join(sorted(item)),
)
def test_one_structure_equals_a_plain_shape(features):
    shapes, settings, organs = cohort(features)
    named = {name: combine({"bone": shape}) for name, shape in shapes.items()}
    atlases = [estimate_atlas(item, settings, organs=organs) for item in (shapes, named)]
    assert_same(atlases[0].subjects, atlases[1].subjects, 1e-12)
    assert atlases[0].settings == atlases[1].settings and atlases[0].template.side == atlases[1].template.side
    assert_same(*({"pair": register(item["s0"], item["s1"], settings)} for item in (shapes, named)), 1e-12)
    pairs = zip(atlases, (shapes, named), strict=True)
    new = (matched_to(atlas, {"new": item["s1"]}) for atlas, item in pairs)
    assert_same(*(item.subjects for item in new), 1e-12)


@each_combination
def test_projecting_a_member_reproduces_it(features):
    shapes, settings, organs = cohort(features)
    atlas = estimate_atlas(shapes, replace(settings, stages=None, iterations=None), organs=organs)
    again = matched_to(atlas, {name: shapes[name] for name in ("s0", "s1")})
    for name, fit in again.subjects.items():
        member = atlas.subjects[name]
        assert fit.quality["mirrored"] == member.quality["mirrored"] and fit.verdict == "ok"
        assert norm(fit.deformed.points - member.deformed.points).mean() < 0.04  # a sixth of an edge


@each_combination
def test_replayed_settings_change_nothing(features, tmp_path):
    shapes, settings, organs = cohort(features)
    atlas = estimate_atlas(shapes, settings, organs=organs, output=tmp_path)
    assert_same(atlas.subjects, estimate_atlas(shapes, fshape.load(tmp_path).settings, organs=organs).subjects)
    match = register(shapes["s0"], shapes["s1"], settings)
    assert_same({"pair": match}, {"pair": register(shapes["s0"], shapes["s1"], match.settings)})


def resumed(job, file):
    """The job's result, after an interruption at every third iteration, and the iterations of all its runs."""
    steps = count(1)

    def progress(step):
        if step.preview and next(steps) % 3 == 0:
            raise KeyboardInterrupt

    while True:
        try:
            return job(checkpoint=file, progress=progress), next(steps) - 1
        except KeyboardInterrupt:
            pass


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
@pytest.mark.parametrize("kind", ["pair", "visits", "odd scan"])
def test_an_interrupted_run_resumes_every_structure(kind, tmp_path):
    def scan(k):
        outer = loop(40 + k, (1 + k / 20, 1), lambda angle: np.sin(angle + k / 9))
        inner = changed(outer, points=0.5 * outer.points)
        noise = np.random.default_rng(0).permutation(inner.signal)
        return combine({"outer": outer, "inner": changed(inner, signal=noise) if k == 4 else inner})

    shapes, settings = [scan(k) for k in range(5 if kind == "odd scan" else 3)], replace(QUICK, template_vertices=60)

    def job(**keywords):
        if kind == "pair":
            return {"pair": register(*shapes[:2], settings, **keywords)}
        atlas = estimate_atlas(shapes, settings, organs={"1": "a", "2": "a"} if kind == "visits" else {}, **keywords)
        assert any("too unlike" in note for note in atlas.notes) == (kind == "odd scan")
        return atlas.subjects

    steps = []
    unbroken = job(progress=steps.append)
    fits, iterations = resumed(job, tmp_path / "checkpoint.npz")
    assert_same(fits, unbroken)
    assert iterations == sum(step.preview is not None for step in steps)  # none was done twice


def test_every_structure_has_a_preview():
    shapes, settings, _ = cohort({"structures"})
    seen = []
    atlas = estimate_atlas(shapes, settings, progress=lambda step: step.preview and seen.append(step.preview()))
    assert seen[0].structures == ("large",) and seen[-1].structures == ("large", "small")
    assert norm(seen[-1].points - atlas.template.points).max() < 0.05


@pytest.mark.parametrize("backend", ["keops"], indirect=True)
def test_an_atlas_and_a_projection_on_keops_agree_with_those_on_numba(backend):
    shapes, settings, organs = cohort({"structures", "visits"})
    atlases = [estimate_atlas(shapes, replace(settings, backend=name), organs=organs) for name in ("numba", "keops")]
    assert_same(*(atlas.subjects for atlas in atlases), 5e-3)
    scan = {"new": subject(7, {"structures"})}
    new = [project(atlases[0], scan, backend=name).fits for name in ("numba", "keops")]
    assert [item.settings.backend for item in new] == ["numba", "keops"]
    assert_same(*(item.subjects for item in new), 5e-3)


def test_the_settings_of_a_mirrored_pair_do_not_mirror_the_next(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        subject(seed, {"sides"}).save(f"{seed}.vtp")
    assert main(["register", "0.vtp", "1.vtp", "-o", "first", "--iterations", "2"]) == 0
    record = json.loads((tmp_path / "first/result.json").read_text())
    assert record["quality"]["mirrored"] and record["outcome"]["is_mirrored"] and record["settings"]["mirror"] is None
    # The first two releases stored the outcome among the settings.
    earlier = {name: value for name, value in record.items() if name != "outcome"}
    (tmp_path / "earlier.json").write_text(json.dumps(earlier | {"settings": record["settings"] | {"mirror": True}}))
    for file in ("first/result.json", "earlier.json"):
        assert main(["register", "0.vtp", "2.vtp", "-o", "next", "--overwrite", "--settings", file]) == 0
        assert not fshape.load("next").quality["mirrored"]


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
def test_a_projection_keeps_to_what_the_atlas_was_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shapes = [changed(blob(seed, 200), side="right") for seed in range(4)]
    mirrored(blob(5, 200), side="left").save("left.vtp")
    for mirror in (False, None):
        estimate_atlas(shapes, replace(QUICK, mirror=mirror), output=f"{mirror}")
        assert (
            main(["project", f"{mirror}", "left.vtp", "-o", f"{mirror}/new", "--threads", "1", "--backend", "numpy"])
            == 0
        )
        with (tmp_path / f"{mirror}/new/subjects.csv").open(encoding="utf-8-sig") as table:
            assert next(csv.DictReader(table))["mirrored"] == str(int(mirror is None))

    plate = sheet(12, signal=lambda x, y: 2 + x + y**2)
    plates = [changed(plate, signal=plate.signal + k / 9, partial=True) for k in range(4)]
    narrow = {"narrow": changed(plates[0], points=plate.points * [0.7, 1, 1])}
    for partial, least in ((False, 0.99), (None, 0)):
        overlap = (
            project(estimate_atlas(plates, replace(QUICK, partial=partial)), narrow)
            .fits.subjects["narrow"]
            .quality["overlap"]
        )
        assert least < overlap and (overlap < 0.9) == (partial is None)


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
def test_a_projected_structure_is_judged_against_the_cohorts(tmp_path):
    estimate_atlas([subject(seed, {"structures"}) for seed in range(5)], QUICK, output=tmp_path)
    new = subject(6, {"structures"})
    is_small = new.arrays["structure"] == 1
    centre = new.points[is_small].mean(axis=0)
    new.points[is_small] = centre + (new.points[is_small] - centre) * [2.2, 0.8, 0.5]
    doubts = project(fshape.load(tmp_path), {"new": new}).fits.subjects["new"].doubts
    assert ("deformation", "small", "times the usual") in [(item.kind, item.structure, item.unit) for item in doubts]


def test_a_whole_structure_stays_whole_beside_a_partial_one(tmp_path):
    def scan(width):
        plate = changed(sheet(14), points=sheet(14).points * [width, 1, 1] + [0, 0, 1])
        return combine({"cut": changed(sheet(12, lambda x, y: 0.3 * x**2), partial=True), "plate": plate})

    for suffix in ("vtp", "vtk"):
        scan(1.3).save(tmp_path / f"wide.{suffix}")
        target = fshape.read(tmp_path / f"wide.{suffix}", False)
        assert target.whole == ("plate",)
    deformed = register(scan(1), target, Settings(threads=1)).deformed
    assert np.ptp(deformed.points[deformed.arrays["structure"] == 1, 0]) == pytest.approx(2.6, rel=0.02)


def test_similarity_removes_the_size_of_the_whole_and_not_of_a_part():
    source = subject(0, {"structures"})
    is_small, points = source.arrays["structure"] == 1, source.points.copy()
    points[is_small] += 0.4 * (points[is_small] - points[is_small].mean(axis=0))
    match = register(source, changed(source, points=3 * points), replace(QUICK, align="similarity"))
    small, large = (match.deformed.arrays["log_area_ratio"][rows].mean() for rows in (is_small, ~is_small))
    assert small - large == pytest.approx(2 * np.log(1.4), abs=0.02) and abs(large) < 0.1


@pytest.mark.parametrize("degrees", [50, 110])
def test_a_bent_joint_moves_neither_match(degrees):
    source, target = (subject(seed, {"structures"}) for seed in (0, 1))
    is_small, pivot, points = source.arrays["structure"] == 1, [0.3, 0, -1], target.points.copy()
    turn = Rotation.from_euler("x", degrees, degrees=True)
    points[is_small] = turn.apply(points[is_small] - pivot) + pivot
    straight, bent = (
        register(source, item, Settings(threads=1)).deformed.points for item in (target, changed(target, points=points))
    )
    bent[is_small] = turn.inv().apply(bent[is_small] - pivot) + pivot
    assert norm(bent - straight).mean() < 0.02


def test_a_later_visits_side_and_landmarks_count():
    shapes, settings, organs = cohort({"sides", "landmarks", "visits"})
    shapes["again"].side, shapes["s1"].side, shapes["s1"].landmarks = "left", None, {}
    for name in ("s0", "s2"):
        shapes[name].landmarks.pop("tip")
    atlas = estimate_atlas(shapes, settings, organs=organs)
    assert [fit.quality["mirrored"] for fit in atlas.subjects.values()] == [0, 1, 0, 1] and not atlas.notes
    tip = atlas.subjects["again"].warp([atlas.template.landmarks["tip"]])
    assert norm(tip - shapes["again"].landmarks["tip"]) < 0.02


def test_a_starting_templates_landmarks_pose_it_and_stay_on_it():
    shapes, settings, _ = cohort({"landmarks"})
    start = turned(blob(9, 200), TURN)
    start.landmarks = {label: start.points[at] for label, at in (SPOTS | {"own": 99}).items()}
    for subjects in (shapes, cohort(set())[0]):
        template = estimate_atlas(subjects, settings, template=start).template
        assert norm(template.landmarks["own"] - template.points[99]) < 0.01
        assert max(norm(template.landmarks[label] - template.points[at]) for label, at in SPOTS.items()) < 0.15


def test_the_distance_compares_each_structure_with_its_own_kind():
    first, second = blob(0, 200), changed(blob(1, 200), points=blob(1, 200).points + 3)
    widths = {"geometry_width": 0.3, "signal_width": 1.0, "normal_width": 1.0}
    pair, swapped = combine({"a": first, "b": second}), combine({"b": first, "a": second})
    assert distance(pair, swapped, **widths) == pytest.approx(2 * distance(first, second, **widths))
    with pytest.raises(InputError, match=r"different structures \(a, b and none\)"):
        distance(pair, first)


def test_a_structure_has_a_signal_in_all_subjects_or_in_none():
    full, half = (combine({"a": blob(0, 100), "b": blob(1, 100, signal=has)}) for has in (True, False))
    for job in (lambda: register(full, half), lambda: estimate_atlas([half, full])):
        with pytest.raises(InputError, match=r"has a signal on the b, but .* has none"):
            job()
    full.signal = np.column_stack([full.signal, half.signal])
    with pytest.raises(InputError, match="a channel of the b is NaN everywhere"):
        register(full, full)


def test_a_projected_scan_does_not_depend_on_those_beside_it():
    def with_piece(seed):
        piece = blob(0, 30)
        return joined(blob(seed, 200), changed(piece, points=0.07 * piece.points + [0, 0, -1.7]))

    atlas = estimate_atlas(cohort(set())[0], QUICK)
    scans = {f"n{seed}": with_piece(seed) for seed in (4, 5, 6)}
    together, alone = (matched_to(atlas, item) for item in (scans, {"n4": scans["n4"]}))
    assert_same(alone.subjects, together.subjects)

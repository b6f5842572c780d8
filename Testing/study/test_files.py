"""The study file: its faults, edits by program, and the first draft."""

import numpy as np
import pytest

from fshape import FshapeWarning, InputError, Study
from fshape.cli.main import build_parser, main
from fshape.formats.tables.rows import write_table
from fshape.study.design import read_design
from fshape.study.file import StudyFile
from fshape.study.sections import analysis_commands, read_section
from fshape.synthetic import synthetic_eyes
from Testing.shapes import changed

FAULTY = """cohort = "cohort.csv"
persn = "id"
organ = "grup"
[atlas]
iteration = 4
stages = "two"
align = "rigd"
template = "nowhere.vtp"
output = "../elsewhere"
scheduler = "tcp://127.0.0.1:1"
[exclude]
S3 = "moved"
s4 = true
[analyses.one]
command = "stats"
test = "group:agee"
tfce = "no"
[analyses."../out"]
command = "stat"
[analyses.subjects]
command = "regions"
radii = [1]
"""


def test_all_faults_come_at_once_with_their_lines_and_the_nearest_names(study):
    study.path.write_text(FAULTY)
    with pytest.raises(InputError) as caught:
        study.run()
    expected = [
        (2, "Did you mean 'person'?"),
        (3, "no column 'grup'. Did you mean 'group'?"),
        (5, "Did you mean 'iterations'?"),
        (6, "Write a whole number"),
        (7, "Did you mean 'rigid'?"),
        (8, "nowhere.vtp does not exist"),
        (9, "no key 'output'"),
        (10, "fshape run --scheduler"),
        (12, "no scan 'S3'. Did you mean 's3'?"),
        (13, "Write the reason"),
        (16, "no column 'agee'. Did you mean 'age'?"),
        (17, "Write true or false"),
        (18, "cannot name an analysis's folder"),
        (19, "Did you mean 'stats'?"),
        (20, "cannot name an analysis's folder"),
        (20, "needs the key labels or sectors"),
        (22, "a list of 2 values"),
    ]
    for said, (line, words) in zip(str(caught.value).splitlines(), expected, strict=True):
        assert f"study.toml, line {line}: " in said and words in said
    assert not study.results.exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('cohort = "cohort.csv"\n\n[atlas\n', "line 3: it is not valid TOML"),
        ('cohort = "C:\\data\\c.csv"\n', "line 1: it is not valid TOML .* write / in paths"),
        ('cohort = "cohort.csv"\n[atlas]\nstages = 1\nstages = 2\n', "line 4: it is not valid TOML"),
        ('version = 2\ncohort = "cohort.csv"\nnew = 1\n', "line 1: version 2 is unknown here. Update Fshape[^\n]*$"),
        ('[atlas]\ncohort = "cohort.csv"\n', "above the first section"),
        ('cohort = "none.csv"\n', "line 1: none.csv does not exist"),
        ('cohort = "cohort.csv"\natlas = 3\n', "line 2: atlas is a section"),
        ('cohort = "cohort.csv"\nreference = "norml"\n', "line 2: .* Did you mean 'normal'"),
        ('cohort = "cohort.csv"\n\n[atlas]\nstages = 99\n', "line 4: The setting stages cannot be 99"),
        ('cohort = "cohort.csv"\ntemporal = "x-"\n', "line 2: Give both temporal and superior"),
        ('cohort = "cohort.csv"\n[atlas]\nsignal = "a"\nno_signal = true\n', "line 4: .* exclude each other"),
        ('cohort = "cohort.csv"\n[extract]\n[surface]\n', "line 3: .* not by both"),
        ('cohort = "cohort.csv"\n[analyses.a]\ncommand = "atlas"\n', "line 3: there is no analysis 'atlas'"),
        ('cohort = "cohort.csv"\n[analyses.a]\ncommand = "project"\n', "line 2: project needs new scans"),
    ],
)
def test_a_fault_is_named_before_any_work(study, text, words):
    study.path.write_text(text)
    with pytest.raises(InputError, match=words):
        Study(study.path).stale()


@pytest.mark.parametrize(
    ("command", "values", "flags"),
    [
        ("extract", {"segment": "a=1,7", "thickness-of": [2, "4"]}, "x --segment a=1,7 --thickness-of 2 4"),
        ("surface", {"disc": -1, "spacing": [0.1, 2], "flip": True}, "x --disc -1 --spacing 0.1 2 --flip"),
        ("atlas", {"deformation_width": [4, 2], "mirror": False}, "x --deformation-width 4,2 --no-mirror"),
        ("stats", {"test": "a", "adjust": "b", "alpha": 0.01}, "x --test a --adjust b --alpha 0.01"),
    ],
)
def test_a_section_is_its_commands_flags(study, command, values, flags):
    section = read_section(file := StudyFile(study.path), (command,), command, values)
    file.refuse_faults()
    expected = vars(build_parser().parse_args([command, *flags.split(), "-o", "out"]))
    given = {name: expected[name] for name in ("inputs", "result", "output", "run") if name in expected}
    assert vars(section.arguments(**given)) == expected
    assert analysis_commands() == ["carry", "classify", "measure", "modes", "project", "regions", "stats"]


def test_what_is_said_once_reaches_the_analyses_that_it_bears_on(study, monkeypatch):
    study.set("analyses.age", {"command": "stats", "test": "age", "measure": "log_area_ratio"})
    monkeypatch.chdir(study.path.parent)
    analyses = read_design(StudyFile(study.path)).analyses
    assert {"reference": "normal", "units": "mm"}.items() <= analyses["groups"].given.items()
    assert not {"reference", "units"} & analyses["age"].given.keys()


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_an_edit_keeps_the_comments_and_a_bad_one_changes_nothing(study, start, ending):
    study.path.write_bytes(before := start + study.path.read_bytes().replace(b"\r", b"").replace(b"\n", ending))
    for bad in (lambda: study.exclude("s99", "odd"), lambda: study.exclude("s1", ""), lambda: study.set("x", object())):
        with pytest.raises(InputError):
            bad()
    assert study.path.read_bytes() == before
    study.exclude("s1", reason := 'a "quote"\n[atlas]')
    study.set("atlas.stages", 1)
    assert study.path.read_bytes().startswith(before.replace(b"stages = 2", b"stages = 1"))
    assert StudyFile(study.path).values["exclude"] == {"s1": reason}


def test_a_first_draft_finds_the_columns_and_runs_as_it_is(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = []
    for k, (name, eye) in enumerate(synthetic_eyes(12, 300).items()):
        is_left, arrays = k % 3 == 0, {"thickness": eye.shape.signal, "noise": np.arange(len(eye.shape.points)) / 7}
        changed(eye.shape, points=eye.shape.points * [1 - 2 * is_left, 1, 1], signal=None, arrays=arrays).save(
            f"{name}.vtp"
        )
        rows.append(
            [f"{name}.vtp", f"p{min(k, 10 - k % 2)}" if k > 9 else f"p{k}", "OS" if is_left else "OD", "ab"[k % 2]]
        )
    write_table("my scans.csv", ["file", "Patient", "Eye", "Diagnosis"], rows)
    assert main(["init", "my scans.csv"]) == 0
    values = StudyFile(tmp_path / "study.toml").values
    assert (values["person"], values["side"], values["atlas"]) == ("Patient", "Eye", {"signal": "thickness"})
    assert "organ" not in values and values["analyses"] == {"groups": {"command": "stats", "test": "Diagnosis"}}
    assert main(["run"]) == 0 and (tmp_path / "results/atlas/groups/stats.vtp").exists()
    assert main(["init", "."]) == 2 and "study.toml exists" in capsys.readouterr().err
    assert Study.create(".", "inner").stale()[0].name == "atlas"


def test_a_draft_does_not_guess_a_grids_spacing(tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", np.full((20, 20), 90.0))
    with pytest.warns(FshapeWarning, match="do not state .* their spacing"):
        study = Study.create(tmp_path, tmp_path)
    with pytest.raises(InputError, match=r"a\.npy"):
        study.run()


@pytest.mark.parametrize("tutorial", ["scans", "knees", "specimens"])
def test_each_tutorial_has_a_sound_study_file(tmp_path, tutorial):
    assert main(["sample", tutorial, "-o", str(tmp_path)]) == 0
    assert len([step for step in Study(tmp_path).stale() if step.name.startswith("analysis")]) > 0

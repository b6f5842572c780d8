"""A study as the panel starts, changes and sees it."""

import numpy as np
import pytest

from fshape import InputError, Study
from fshape.study.desk import Desk
from Testing.labels.phantoms import CENTRE, capped_ball, radius, save, scan


def cells(study, name):
    return next(row for row in Desk(study.path).overview()[0]["scans"] if row["id"] == name)


def test_a_second_table_and_edits_add_to_the_cohorts_table_and_leave_it_alone(study):
    folder, before = study.path.parent, (study.path.parent / "cohort.csv").read_bytes()
    (folder / "clinic.csv").write_text("ID;Age;dose\ns1;70;1,5\ns2;71;2,5\nstranger;1;1\n")
    Desk(study.path).add([folder / "clinic.csv"])
    study.set("edits.s2", {"AGE": 72, "dose": "n/a", "site": "north"})
    assert cells(study, "s1")["cells"] == {"group": "ill", "age": "70", "dose": "1.5", "site": ""}
    assert cells(study, "s2")["cells"] == {"group": "normal", "age": "72", "dose": "", "site": "north"}
    assert (
        "stranger" in Desk(study.path).overview()[0]["warnings"][0] and (folder / "cohort.csv").read_bytes() == before
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("edits.s1.age", "61,5", "the age of s1 cannot be '61,5'"),
        ("edits.s1.file", "other.vtp", "cannot be edited here"),
        ("edits.s1.side", "left", "'s0' has no side, and others have"),
        ("edits.s1.side", "upper", "upper"),
        ("edits.s11.age", 3, "no scan 's11'"),
        ("edits.s1", 3, r"write \[edits.s1\]"),
        ("covariates", "absent.csv", "does not exist"),
    ],
)
def test_a_faulty_edit_is_refused_from_python_and_reported_to_the_panel(study, key, value, message):
    with pytest.raises(InputError, match=message):
        study.set(key, value)
    Desk(study.path).amend([(key.split("."), value)])
    found = Desk(study.path).overview()[0]
    assert len(found["scans"]) == 10 and len(found["faults"]) == 1 and found["stale"] is None


def test_a_scans_mark_changes_with_what_its_match_depends_on(study):
    first = cells(study, "s1")["mark"]
    study.exclude("s0", "it moved")
    study.set("edits.s1.age", 99)
    assert cells(study, "s1")["mark"] == first
    study.set("atlas.iterations", 5)
    assert cells(study, "s1")["mark"] != first


def test_a_study_starts_from_a_folders_table_or_from_files_and_takes_more(study, tmp_path):
    folder = study.path.parent
    Desk(tmp_path / "a/study.toml").start([folder])
    found = Desk(tmp_path / "a/study.toml").overview()[0]
    assert found["values"]["cohort"] == "../study/cohort.csv" and "analyses" not in found["values"]
    with pytest.raises(InputError, match="Add rows there"):
        Desk(tmp_path / "a/study.toml").add([folder / "s0.vtp"])
    (folder / "ages.csv").write_text("id,age\ns0,5\n")
    Desk(tmp_path / "b/study.toml").start([folder / "s0.vtp", folder / "ages.csv", folder / "s1.vtp"])
    Desk(tmp_path / "b/study.toml").add([folder / "s2.vtp", folder / "s1.vtp"])
    (folder / "others.csv").write_text("id,age\nx,5\n")
    for misfit, message in (("others.csv", "none of the subjects' ids"), ("cohort.csv", "is no scan like")):
        with pytest.raises(InputError, match=message):
            Desk(tmp_path / "b/study.toml").add([folder / misfit])
    found = Desk(tmp_path / "b/study.toml").overview()[0]
    assert {row["id"]: row["cells"]["age"] for row in found["scans"]} == {"s0": "5", "s1": "", "s2": ""}
    assert [step.name for step in Study(tmp_path / "b").stale()] == list(found["stale"])


def test_a_segmentation_is_shown_with_all_its_segments_where_they_lie(tmp_path):
    places, matrix = scan(26, (0.8, 0.8, 1))
    Desk(tmp_path / "s.toml").start([save(tmp_path / f"{name}.nrrd", capped_ball(places), matrix) for name in "ab"])
    found, picture = Desk(tmp_path / "s.toml").overview("b")
    assert (found["maker"], found["shown"], found["choices"]) == ("extract", "b", {"segments": ["1", "2"]})
    assert picture.regions == ["1", "2"]
    assert np.median(radius(picture.shape.points[picture.shape.signal == 1] - CENTRE)) == pytest.approx(8, abs=0.3)
    assert "choices" not in Desk(tmp_path / "s.toml").overview(known_file=found["first_file"])[0]

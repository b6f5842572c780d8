import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import fshape
from fshape.cli.main import main
from fshape.stats import linear_model, principal_modes
from fshape.synthetic import synthetic_eyes
from Testing.stats.simulation import fields, grid

QUICK = ("--permutations", "99")


def run(*arguments):
    return main([str(argument) for argument in arguments])


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def record_of(folder):
    """Also checks that all that it lists is there."""
    record = json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert all(item["array"] in fshape.read(folder / item["file"], False).arrays for item in record["maps"])
    assert all((folder / item["file"]).is_file() for item in [*record["tables"], {"file": "report.html"}])
    return record


def test_stats_names_its_test_everywhere(atlas, atlas_folder, tmp_path, capsys):
    assert (
        run("stats", atlas_folder, "--test", "group", "--adjust", "age", "--units", "µm", "-o", tmp_path, *QUICK) == 0
    )
    expected = linear_model(atlas, "group", adjust="age", permutations=99).contrast
    arrays = fshape.read(tmp_path / "stats.vtp", False).arrays
    for name in ("effect", "se", "lower", "upper", "t", "p", "p_fwer", "p_tfce", "q_fdr"):
        np.testing.assert_allclose(arrays[name], getattr(expected, name))
    first = rows(tmp_path / "regions.csv")[0]
    assert float(first["area"]) == pytest.approx(expected.regions[0].area)
    assert int(first["vertices"]) == np.count_nonzero(arrays["region"] == 1)
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / "stats.vtp"))
    reader.Update()
    notes = [reader.GetOutput().GetFieldData().GetAbstractArray(name).GetValue(0) for name in ("title", "summary")]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, str(record_of(tmp_path)), str(first), str(notes), report):
        assert all(words in text for words in ("group", "glaucoma minus normal", "age", "thickness", "µm"))


def test_a_later_table_adds_groups_that_stay_text(atlas, atlas_folder, tmp_path):
    levels = ["normal", "=1+1", "<b>../x"]
    lines = [f"{name};{levels[k % 3] if k else 'n/a'}" for k, name in enumerate(atlas.subjects)]
    (tmp_path / "later.csv").write_text("\n".join(["ID;stage", *reversed(lines)]))
    assert (
        run(
            "stats",
            atlas_folder,
            "--test",
            "stage",
            "--covariates",
            tmp_path / "later.csv",
            "-o",
            tmp_path / "o",
            *QUICK,
        )
        == 0
    )
    assert record_of(tmp_path / "o")["left_out"] == {"eye001": "no value for 'stage'"}
    assert {"effect_=1+1", "p_fwer_<b>../x"} <= set(fshape.read(tmp_path / "o/stats.vtp", False).arrays)
    assert {"id": "eye001", "included": "no", "reason": "no value for 'stage'"} in rows(tmp_path / "o/subjects.csv")
    assert "<b>../x" not in (tmp_path / "o/report.html").read_text(encoding="utf-8")


def test_editing_the_atlass_own_table_is_noticed(atlas_folder, tmp_path, capsys):
    table = Path(shutil.copytree(atlas_folder, tmp_path / "atlas")) / "subjects.csv"
    table.write_text(table.read_text().replace("eye002,glaucoma", "eye002,normal"))
    assert run("stats", table.parent, "--test", "group", "-o", tmp_path / "a", *QUICK) == 0
    assert "was edited ('group' of eye002)" in capsys.readouterr().err
    assert run("stats", table.parent, "--test", "group", "--covariates", table, "-o", tmp_path / "b", *QUICK) == 0
    assert "13 in 'normal'" in capsys.readouterr().out


def test_plain_arrays(tmp_path, capsys):
    values = fields(np.random.default_rng(0), 12)
    np.save(tmp_path / "values.npy", values)
    grid().save(tmp_path / "mesh.vtp")
    (tmp_path / "table.csv").write_text("group\n" + "a\nb\n" * 6)
    command = ["stats", tmp_path / "values.npy", "--test", "group", "--covariates", tmp_path / "table.csv", *QUICK]
    assert (
        run(*command, "-o", tmp_path / "a") == run(*command, "--mesh", tmp_path / "mesh.vtp", "-o", tmp_path / "b") == 0
    )
    assert "paired with the table by the order of its rows" in capsys.readouterr().out
    effect = values[1::2].mean(axis=0) - values[::2].mean(axis=0)
    np.testing.assert_allclose([float(row["effect"]) for row in rows(tmp_path / "a/vertices.csv")], effect)
    np.testing.assert_allclose(fshape.read(tmp_path / "b/stats.vtp", "effect").signal, effect)


def test_an_array_that_claims_too_much_is_refused(tmp_path, capsys):
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)})
    assert run("stats", tmp_path / "huge.npy", "--test", "group", "-o", tmp_path / "o") == 2
    assert "huge.npy: it is cut off or damaged" in capsys.readouterr().err


def test_change_over_time_from_the_command_line(atlas, atlas_folder, tmp_path, capsys):
    lines = [
        f"{name},{k % 12},{'ab'[k % 2]},{999 if k == 0 else 2 * (k // 12)}" for k, name in enumerate(atlas.subjects)
    ]
    (tmp_path / "visits.csv").write_text("\n".join(["id,patient,arm,years", *lines]))
    flags = ["--test", "arm:years", "--person", "patient", "--covariates", tmp_path / "visits.csv", "--missing", "999"]
    flags += ["--temporal", "x-", "--superior", "y+", *QUICK]
    assert run("stats", atlas_folder, *flags, "--no-tfce", "-o", tmp_path / "a") == 0
    assert record_of(tmp_path / "a")["left_out"] == {"eye001": "no value for 'years'"}
    change = (atlas.subjects["eye014"].measured - atlas.subjects["eye002"].measured) / 2
    np.testing.assert_allclose(fshape.read(tmp_path / "a/organs.vtp", "1").signal, change, atol=1e-8)
    assert len(rows(tmp_path / "a/organs.csv")) == 11
    assert run("regions", atlas_folder, "--sectors", "quadrants", *flags, "-o", tmp_path / "b") == 0
    assert {"a: slope (95% CI)", "corrected p"} < set(rows(tmp_path / "b/table.csv")[0]) and record_of(tmp_path / "b")
    of_a, of_b, difference = (
        [float(row["effect"]) for row in rows(tmp_path / "b/tests.csv") if words in row["contrast"]]
        for words in ("slope in a", "slope in b", "b minus a")
    )
    np.testing.assert_allclose(np.subtract(of_b, of_a), difference, atol=1e-9)


def test_regions_from_sectors_and_from_drawn_labels(atlas, atlas_folder, tmp_path):
    assert (
        run(
            "regions",
            atlas_folder,
            "--sectors",
            "quadrants",
            "--temporal",
            "x-",
            "--superior",
            "y+",
            "-o",
            tmp_path / "a",
        )
        == 0
    )
    table = rows(tmp_path / "a/means.csv")
    inferior = {
        group: np.mean([float(row["inferior"]) for row in table if row["group"] == group])
        for group in ("normal", "glaucoma")
    }
    assert inferior["glaucoma"] < 0.9 * inferior["normal"]
    assert record_of(tmp_path / "a")["regions"] == ["temporal", "superior", "nasal", "inferior"]
    drawn = tmp_path / "a/regions.vtp"
    assert run("regions", atlas_folder, "--labels", "region", "--labels-from", drawn, "-o", tmp_path / "b") == 0
    assert [float(row["label_4"]) for row in rows(tmp_path / "b/means.csv")] == pytest.approx(
        [float(row["inferior"]) for row in table]
    )


def test_modes_play_from_the_files_alone(atlas, atlas_folder, tmp_path):
    assert run("modes", atlas_folder, "--count", "1", "-o", tmp_path) == 0
    sequences, modes = record_of(tmp_path)["sequences"], principal_modes(atlas)
    assert [item["name"] for item in sequences] == ["shape_1", "signal_1", "both_1", "procrustes_1"]
    for file, step in zip(sequences[2]["files"], sequences[2]["steps"], strict=True):
        frame, expected = fshape.read(tmp_path / file), modes.both.at(1, step)
        np.testing.assert_allclose(
            np.column_stack([frame.points, frame.signal]),
            np.column_stack([expected.points, expected.signal]),
            atol=1e-6,
        )
    np.testing.assert_allclose([float(row["both_1"]) for row in rows(tmp_path / "scores.csv")], modes.both.scores[:, 0])


def test_project_reads_the_atlass_signal_and_the_new_table(atlas_folder, tmp_path):
    for name, eye in synthetic_eyes(2, 400, seed=9, thinning=0.5).items():
        eye.shape.arrays["quality"] = np.ones(len(eye.shape.points))
        eye.shape.save(tmp_path / f"{name}.vtp")
    (tmp_path / "new.csv").write_text("file,age\neye001.vtp,60\neye002.vtp,61\n")
    before = {path: path.read_bytes() for path in atlas_folder.rglob("*.*") if path.is_file()}
    assert run("project", atlas_folder, tmp_path / "new.csv", "--adjust", "age", "-o", tmp_path / "o") == 0
    assert all(path.read_bytes() == content for path, content in before.items())
    assert "not for diagnosis" in record_of(tmp_path / "o")["summary"][0]
    normal, thinned = rows(tmp_path / "o/subjects.csv")
    assert thinned["age"] == "61" and float(thinned["share_below"]) > float(normal["share_below"]) + 0.1
    laid = fshape.read(tmp_path / "o/subjects/eye002.vtp", False).arrays
    np.testing.assert_allclose(laid["measured"] - laid["expected"], laid["deviation"])


def test_project_takes_a_signal_from_its_own_file(atlas_folder, tmp_path):
    shape = synthetic_eyes(2, 400, seed=9, thinning=0.5)["eye002"].shape
    fshape.Fshape(shape.points, shape.cells).save(tmp_path / "new.vtp")
    np.save(tmp_path / "thickness.npy", shape.signal)
    inputs = tmp_path / "new.vtp", "--signal-file", tmp_path / "thickness.npy"
    assert run("project", atlas_folder, *inputs, "-o", tmp_path / "o") == 0
    assert float(rows(tmp_path / "o/subjects.csv")[0]["share_below"]) > 0.1


def test_the_report_gathers_the_analyses_inside_a_result(atlas_folder, tmp_path, capsys):
    folder = Path(shutil.copytree(atlas_folder, tmp_path / "atlas"))
    assert run("classify", folder, "--test", "group", "-o", folder / "told") == 0
    assert [row["features"] for row in rows(folder / "told/performance.csv")] == ["signal", "shape", "both"]
    assert record_of(folder / "told")["positive"] == "glaucoma"
    other = linear_model(
        fields(np.random.default_rng(0), 12), "x", covariates={"x": range(12)}, mesh=grid(), permutations=99
    )
    other.save(folder / "other")
    assert run("report", folder) == 0
    assert "belongs to another fit" in capsys.readouterr().err
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "glaucoma against normal" in page and "Test of x" not in page
    assert run("report", folder, folder / "other") == 2
    (tmp_path / "mine.html").write_text("mine")
    assert run("report", folder, "-o", tmp_path / "mine.html") == 2
    assert (tmp_path / "mine.html").read_text() == "mine"
    assert run("modes", folder / "told", "-o", tmp_path / "o") == 2
    assert "output of 'fshape classify'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["stats", "--test", "diagnosis"], "no column 'diagnosis'"),
        (["stats", "--test", "group", "--measure", "thick"], "no array 'thick'"),
        (["stats", "--test", "group", "--covariates", "absent.csv"], "absent.csv"),
        (["regions", "--sectors", "clock"], "--temporal"),
        (["regions", "--labels", "half", "--temporal", "x-"], "go with --sectors"),
        (["modes", "--count", "0"], "'count' cannot be 0"),
        (["classify", "--test", "age"], "--positive"),
        (["project", "absent.vtp"], "absent.vtp"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(atlas_folder, tmp_path, capsys, arguments, message):
    assert run(arguments[0], atlas_folder, *arguments[1:], "-o", tmp_path / "o") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


def test_an_analysis_never_replaces_the_atlas(atlas_folder, capsys):
    assert run("modes", atlas_folder, "-o", atlas_folder, "--overwrite") == 2
    assert "holds a fit" in capsys.readouterr().err
    assert len(fshape.load(atlas_folder).subjects) == 24


def test_only_classification_needs_more_than_numpy_and_scipy(atlas_folder, tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['sklearn', 'numba', 'matplotlib', 'PIL', 'pandas']))\n"
        "from fshape.cli.main import main; atlas, out = sys.argv[1:]; test = [atlas, '--test', 'group', '-o', out]\n"
        "assert main(['classify', *test]) == 2\n"
        "assert main(['stats', *test, '--permutations', '99']) == 0\n"
        "assert main(['report', atlas, out, '-o', out + '.html']) == 0"
    )
    root = Path(fshape.__file__).parent.parent
    done = subprocess.run([sys.executable, "-c", script, atlas_folder, tmp_path / "o"], cwd=root, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"pip install scikit-learn" in done.stderr


def test_the_demo_ends_with_the_group_test_and_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("fshape.synthetic.synthetic_eyes", lambda count: synthetic_eyes(count, 400))
    (tmp_path / "quick.json").write_text('{"stages": 2, "iterations": 5}')
    assert run("demo", "-o", tmp_path / "demo", "--settings", tmp_path / "quick.json", "--threads", "1") == 0
    assert "report.html" in capsys.readouterr().out
    assert float(rows(tmp_path / "demo/stats/regions.csv")[0]["mean_effect"]) < 0
    page = (tmp_path / "demo/report.html").read_text(encoding="utf-8")
    assert "Atlas of 20 subjects" in page and "glaucoma minus normal" in page

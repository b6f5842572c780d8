"""Lists of points as people save them. Slicer's own files are read in Testing/slicer_extension."""

import numpy as np
import pytest

from fshape import InputError, read_cohort, read_landmarks
from fshape.formats.landmarks import write_tps
from Testing.shapes import loop

FCSV = "# Markups fiducial file version = 4.10\n{}a,-1.5,-2,3,0,0,0,1,1,1,0,apex,,\nb,-4,-5,6,0,0,0,1,1,1,0,base,,\n"
JSON = '{"markups": [{"coordinateSystem": "RAS", "controlPoints": [%s]}]}'

# The same three points as R 4.2 wrote them, with write.csv, write.csv2, write.table, geomorph and Morpho.
TPS = "LM3=3\n1.5 2 3\nNA NA NA\n4 -5 6e-05\nSCALE=1\nID=a\n\n"
TPS += "LM3=3\n0.75 1 1.5\nNA NA NA\n2 -2.5 3e-05\nSCALE=2\nID=b 2\n\n"
PTS = "Version 1.0\n3\nS0000 1.5   2     3    \nS0001 9999  9999  9999 \nS0002 4     -5    6e-05\n"
FROM_R = [
    ("a.csv", '"","V1","V2","V3"\n"1",1.5,2,3\n"2",NA,NA,NA\n"3",4,-5,6e-05\n', "1"),
    ("a.csv", '"";"V1";"V2";"V3"\n"1";1,5;2;3\n"2";NA;NA;NA\n"3";4;-5;6e-05\n', "1"),
    ("a.csv", '"X1","X2","X3"\n1.5,2,3\nNA,NA,NA\n4,-5,6e-05\n', "F-1"),
    ("a.csv", '"V1","V2","V3"\n"left tip",1.5,2,3\n"gap",NA,NA,NA\n"base",4,-5,6e-05\n', "left tip"),
    ("a.txt", '"V1" "V2" "V3"\n"1" 1.5 2 3\n"2" NA NA NA\n"3" 4 -5 6e-05\n', "1"),
    ("a.txt", '"V1" "V2" "V3"\n"left tip" 1.5 2 3\n"gap" NA NA NA\n"base" 4 -5 6e-05\n', "left tip"),
    ("a.tsv", "V1\tV2\tV3\nleft tip\t1.5\t2\t3\ngap\tNA\tNA\tNA\nbase\t4\t-5\t6e-05\n", "left tip"),
    ("a.tps", TPS, "F-1"),
    ("a.pts", PTS, "S0000"),
]


def read(tmp_path, text, name="points.csv", specimen=""):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_landmarks(tmp_path / name, specimen)


@pytest.mark.parametrize(
    "text",
    [
        "label,x,y,z\napex,1.5,2,3\nbase,4,5,6\n",
        "Name;R;A;S\napex;-1,5;-2;3\nbase;-4;-5;6\n",
        "Knee 7 (RAS)\n\nZ (mm),X (mm),Y (mm),Landmark\n3,-1.5,-2,apex\n6,-4,-5,base\n",
        "id,label,x,y,z,space\n7,apex,-1.5,-2,3,RAS\n7,base,4,5,6,LPS\n",
        "label,x,y,z\napex,1.5,2,3\nbase,4,5,6\n,,,\nTotal,5.5,7,9\n",
        "x,y,z,label\n1.5,2,3,apex\n4,5,6,base\n5.5,7,9,Total\n",
        ",x,y,z\napex,1.5,2,3\nbase,4,5,6\n",
        ",V1,V2,V3,\napex,1.5,2,3,\nbase,4,5,6,\n",
        "apex 1.5 2 3\nbase 4 5 6\n",
        FCSV.format("").replace("-", ""),
        FCSV.format("# CoordinateSystem = 0\n"),
        FCSV.format("# CoordinateSystem = LPS\n").replace("-", ""),
        "\ufeff" + JSON % '{"label": "apex", "position": [-1.5, -2, 3]}, {"label": "base", "position": [-4, -5, 6]}',
    ],
)
def test_every_form_gives_the_same_points_in_lps(tmp_path, text):
    assert {label: list(point) for label, point in read(tmp_path, text).items()} == {
        "apex": [1.5, 2, 3],
        "base": [4, 5, 6],
    }


def test_points_without_names_keep_their_order_and_their_gaps(tmp_path):
    for text in ("1,2,3\nNA,NA,NA\n4,5,6\n", "x,y,z\n1,2,3\n,,\n4,5,6\n,,\n", "label,x,y,z\nF,1,2,3\nF,,,\nF,4,5,6\n"):
        found = read(tmp_path, text)
        assert list(found) == ["F-1", "F-2", "F-3"]
        np.testing.assert_array_equal(list(found.values()), [[1, 2, 3], [np.nan] * 3, [4, 5, 6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("label,x,y,z\napex,1,2,\n", "line 2 .* three numbers"),
        ("label,x,y,z\napex,1,5,2,3\n", "line 2 .* three numbers"),
        ("label,x,y,z\na,1,2,3\nb,1,2,3\na,4,5,6\n", "'a' stands twice"),
        ("id,file\na,a.vtp\n", "no list of points"),
        ("V1,V2,V3,V4\n1,2,3,4\n", "which columns are the coordinates"),
        ("V1,V2,V3\n1,5,2,3\n4,5,6,7\n", "line 2 .* three numbers"),
        ("label,x,y,z\n", "no placed point"),
        (FCSV.format("# CoordinateSystem = 2\n"), "IJK"),
        (FCSV.format("")[:-24], "cut off"),
        (JSON % '{"position": [1, 2]}', "three coordinates"),
        (JSON[:30], "cut off"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"points\.csv: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(("name", "text", "first"), FROM_R)
def test_what_r_writes(tmp_path, name, text, first):
    found = read(tmp_path, text, name, "B 2")
    assert next(iter(found)) == first
    np.testing.assert_array_equal(list(found.values()), [[1.5, 2, 3], [np.nan] * 3, [4, -5, 6e-5]])


def test_a_plane_specimen_with_decimal_commas_and_a_curve(tmp_path):
    text = "lm=2\r\n1,5 2,0\r\n3,0 4,0\r\nCURVES=1\r\nPOINTS=1\r\n9,0 9,0\r\nIMAGE=C:\\scans\\{}.jpg\r\nSCALE=0,500\r\n"
    found = read(tmp_path, text.format("a").replace("1,5", "7,0") + text.format("b"), "all.TPS", "b")
    np.testing.assert_array_equal(list(found.values()), [[0.75, 1, 0], [1.5, 2, 0]])


def test_one_tps_file_serves_a_cohort(tmp_path):
    shapes = {name: loop(30, (size, 1)) for name, size in (("a", 1), ("b", 2))}
    for name, shape in shapes.items():
        shape.save(tmp_path / f"{name}.vtp")
    write_tps({name: shape.points[::10] for name, shape in reversed(shapes.items())}, tmp_path / "all.tps")
    (tmp_path / "cohort.csv").write_text("file,landmarks\na.vtp,all.tps\nb.vtp,all.tps\n")
    for name, shape in read_cohort(tmp_path / "cohort.csv").shapes.items():
        np.testing.assert_allclose(list(shape.landmarks.values()), shapes[name].points[::10], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "text", "specimen", "message"),
    [
        ("a.tps", TPS, "", r"2 specimens \('a', 'b 2'\)"),
        ("a.tps", TPS, "c", "none of its specimens .* is called 'c'"),
        ("a.tps", TPS.replace("b 2", "A"), "a", "2 of its specimens .* are called 'a'"),
        ("a.tps", TPS[:14], "", "should have 3 landmarks, and has 1"),
        ("a.tps", TPS.replace("LM3", "LM"), "a", "line 2 .* Give 2 numbers"),
        ("a.tps", TPS.replace("NA NA NA", "NA 1 2"), "a", "line 3 .* Give 3 numbers"),
        ("a.tps", TPS.replace("SCALE=1", "SCALE=0"), "a", "its scale is '0'"),
        ("a.tps", PTS, "", "does not begin with LM3="),
        ("a.pts", PTS[:38], "", "should have 3 points, and has 1"),
        ("a.pts", PTS[:-7], "", "line 5 .* Give 3 numbers"),
        ("a.pts", "1\n1 2 3 40 255 255 255\n", "", "line 2 .* Give 3 numbers"),
        ("a.pts", "index\n1\n1 2 3\n", "", "does not begin with the number"),
    ],
)
def test_a_faulty_file_for_morphometrics_is_named(tmp_path, name, text, specimen, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, text, name, specimen)

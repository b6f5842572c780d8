"""Lists of points as people save them. Slicer's own files are read in Testing/slicer_extension."""

import numpy as np
import pytest

from fshape import InputError, read_landmarks

FCSV = "# Markups fiducial file version = 4.10\n{}a,-1.5,-2,3,0,0,0,1,1,1,0,apex,,\nb,-4,-5,6,0,0,0,1,1,1,0,base,,\n"
JSON = '{"markups": [{"coordinateSystem": "RAS", "controlPoints": [%s]}]}'


def read(tmp_path, text, name="points.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_landmarks(tmp_path / name)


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

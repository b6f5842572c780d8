import csv

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fshape import FshapeWarning, InputError
from fshape.formats.tables.decimals import readings
from fshape.formats.tables.rows import read_table, write_table
from Testing.io.samples import workbook

CLEAN = "id,file,Site,age\n007,a b.vtk,Zürich,61.5\n1.10,c.vtk,Köln,-0.25\nNA,d.vtk,Bern,\n"
ROWS = list(csv.DictReader(CLEAN.splitlines()))
GERMAN = CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25")
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "stated delimiter": f"sep=;\n{GERMAN}".encode(),
    "title": f"Glaucoma study, 2024\n\n{GERMAN}".encode(),
    "padded title, empty rows and columns": f"Study,,,\n,,,\n{CLEAN},,,\n\n".replace("\n", ",\n").encode(),
    "headers and spaces": CLEAN.replace("id,file", "ID,File").replace(",", " , ").encode(),
    "quoted comma and minus": CLEAN.replace("61.5", '"61,5"').replace("-0.25", '"−0,25"').encode(),
    "n/a": CLEAN.replace("Bern,", "Bern,N/A").encode(),
    "workbook": workbook(
        [
            ["Study"],
            [],
            list(ROWS[0]),
            [7, "a b.vtk", "Zürich", 61.5],
            ["1.10", "c.vtk", "Köln", -0.25],
            ["NA", "d.vtk", "Bern"],
        ],
        {"A4": "000"},
    ),
}


def table(folder, content):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(folder / "t.csv")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(tmp_path, form):
    assert table(tmp_path, FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id;v\na;1,234\nb;2,5\n", ["1.234", "2.5"]),
        ("id;v;w\na;1,234;0,5\nb;2,345;1\n", ["1.234", "2.345"]),
        ("id;v\na;1.234,5\nb;2.345\n", ["1234.5", "2345"]),
        ('id,v\na,"1,234.5"\nb,"2,345"\n', ["1234.5", "2345"]),
        ("id,v\na,1.234\nb,007\n", ["1.234", "007"]),
        ("id;v\na;1 234,5\nb;1,5E-03\n", ["1234.5", "1.5E-03"]),
        ("id;v\na;1,5\nb;high\n", ["1,5", "high"]),
    ],
)
def test_numbers_are_read_as_the_table_shows(tmp_path, text, expected):
    assert [row["v"] for row in table(tmp_path, text)] == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id;v\na;1,234\nb;2,345\n", "'1,234' in the column 'v' could be 1.234 or 1234"),
        ("id;v\na;1.234\nb;2\n", "could be"),
        ('id,v\na,23.456\nb,"24,1"\n', "could be 23.456 or 23456"),
        ('id,v\na,"23,456"\nb,24.1\n', "could be 23.456 or 23456"),
        ("id;v\na;23.456\nb;24,1\n", "could be 23.456 or 23456"),
        ('id,v,w\na,23.456,"24,1"\n', "could be 23.456 or 23456"),
        (workbook([["id", "v"], ["a", 1]], second=[["ID", "v"], ["b", 2]]), "sheet 'More' has the same columns"),
        ("id,v\na,61,5\n", "line 2 has more cells"),
        ("id,v,w\na,1,2\nb,1", "line 3.* 2 of 3 cells"),
        ('id,v\na,"1\nb,2\n', "quotation mark"),
        ("id,v,ID\na,1,2\n", "two columns"),
        ("id,v\n", "no rows"),
        ("id,v\na,1\nid,v\nb,2\n", "repeats the header"),
        ("id,v\na,Zürich\n".encode() + b"b,K\xf6ln\n", "one known encoding"),
        (b"\xd0\xcf\x11\xe0", "old or locked"),
        (workbook([["id", "v"], ["a", "=1+1"]]), "formula in B2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"t.csv: .*{cause}"):
        table(tmp_path, content)


def test_a_value_is_not_taken_for_the_header(tmp_path):
    assert table(tmp_path, ",group\n1,ID\n2,control\n")[0] == {"column_1": "1", "group": "ID"}


def test_another_code_page_is_not_misread_in_silence(tmp_path):
    with pytest.warns(FshapeWarning, match="not Unicode"):
        table(tmp_path, "id,group\na,норма\n".encode("cp1251"))


def test_formulas_are_guarded_and_negative_numbers_are_not(tmp_path):
    cells = ["=1+1", "-2+3", "@a", "+x", "'=a", "-1.5", -2e-05, "a;=b"]
    write_table(tmp_path / "t.csv", ["=head", *"bcdefgh"], [cells])
    header, row = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert [header[0], *row] == ["'=head", "'=1+1", "'-2+3", "'@a", "'+x", "''=a", "-1.5", "-2e-05", "a;=b"]
    assert '"a;=b"' in (tmp_path / "t.csv").read_text()
    assert read_table(tmp_path / "t.csv") == [dict(zip(["=head", *"bcdefgh"], map(str, cells), strict=True))]


TEXTS = st.text("=+-@'\",;|\t\n .01aé眼", max_size=6).filter(lambda text: text == text.strip() and not readings(text))


@given(st.lists(st.tuples(TEXTS, st.floats(allow_nan=False, allow_infinity=False), TEXTS), min_size=1, max_size=4))
def test_what_is_written_reads_back_unchanged(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_table(path, ["a", "b", "c"], rows)
    assert [(row["a"], float(row["b"]), row["c"]) for row in read_table(path)] == rows


def test_a_cover_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on", "Monday"])
    sheet = book.create_sheet()
    for row in (["ID", "age"], ["007", 61]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx") == [{"id": "007", "age": "61"}]


def test_a_further_sheet_with_ids_is_named(tmp_path):
    with pytest.warns(FshapeWarning, match="'More' is not"):
        table(tmp_path, workbook([["id", "age"], ["a", 61]], second=[["id", "visit"], ["a", 2]]))


def test_a_cell_merged_over_both_eyes_holds_for_both(tmp_path):
    rows = [["Study"], ["id", "person", "age"], ["a", "p1", 61], ["b"], ["c", "p2"]]
    found = table(tmp_path, workbook(rows, merged=["A1:C1", "B3:B4", "C3:C4"]))
    assert [list(row.values()) for row in found] == [["a", "p1", "61"], ["b", "p1", "61"], ["c", "p2", ""]]


def test_a_number_in_a_workbook_stays_itself_beside_typed_text(tmp_path):
    found = table(tmp_path, workbook([["id", "v"], ["a", 23.456], ["b", "24,1"]]))
    assert [row["v"] for row in found] == ["23.456", "24.1"]

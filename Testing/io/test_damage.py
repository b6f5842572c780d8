"""Every parser gets cut-off and altered files. It reads them or raises InputError, within little memory."""

import base64
import re
import tracemalloc
import warnings
import zipfile
import zlib
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st

from fshape import FshapeWarning, InputError, read, read_landmarks
from fshape.formats import scanner, source
from fshape.formats.volumes import read_volume
from fshape.io.check import check_files
from fshape.io.entries import list_cohort
from fshape.oct.scans import ScanOptions, read_scan
from Testing.io import samples
from Testing.io.samples import POINTS, SIGNAL, TRIANGLES

MOST_MEMORY = 50 * 2**20
GRID = 100 + np.arange(30).reshape(6, 5) % 7
MAP = ScanOptions(thickness="", thickness_unit="um", spacing=(0.1, 0.1))
SCANS = {
    "map.npy": (samples.saved(np.save, GRID), MAP),
    "map.npz": (samples.saved(np.savez, map=GRID), MAP),
    "map.mat": (samples.saved(scipy.io.savemat, {"scan": {"maps": np.array([GRID, "a"], object)}}), MAP),
    "map.csv": (samples.lines(GRID / 4).replace(" ", ";").replace(".", ",").encode(), MAP),
    "map.xlsx": (samples.workbook(GRID.tolist()), MAP),
    "iowa.xml": (samples.iowa({"a": GRID, "b": 2 * GRID}, undefined=[(0, 0)]), ScanOptions(upper="a", lower="b")),
    "heidelberg.xml": (samples.heidelberg_xml(GRID, 2 * GRID), ScanOptions(upper="ILM", lower="RNFL")),
    "scan.vol": (samples.heidelberg_vol(GRID, 2 * GRID), ScanOptions(upper="ILM", lower="RNFL")),
}
TABLE = 'Title\nID;file;side;age\n007;"a;b.vtk";OS;61,5\n008;d\\c.vtk;OD;n/a\n'
TABLES = {
    "utf8.csv": TABLE.encode(),
    "utf16.csv": TABLE.encode("utf-16"),
    "table.xlsx": samples.workbook([["id", "file"], [7, "a.vtk"]]),
}
WORDS = (b"-1", b"0", b"1", b"2", b"4000000", b"2147483648", b"9" * 25, b"1e308", b"nan", b"inf", b"0.5", b"x", b"")
BYTES = (b"\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x00\x30\x00\x00", b"\n", b" ", b'"', b"<", b"-")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@st.composite
def altered(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        kind, at = draw(st.integers(0, 5)), draw(st.integers(0, max(len(content) - 1, 0)))
        words = list(re.finditer(rb"[\w.]+" if kind else rb"\d+", content))
        if kind < 2 and words:
            word = words[at % len(words)]
            content = content[: word.start()] + draw(st.sampled_from(WORDS)) + content[word.end() :]
        elif kind < 4:
            patch = draw(st.sampled_from(BYTES) | st.binary(min_size=1, max_size=4))
            content = content[:at] + patch + content[at + len(patch) :]
        else:
            content = content[:at] + content[max(0, at + draw(st.integers(-40, 40) | st.just(len(content)))) :]
    return content


def survives(path, content, reader):
    path.write_bytes(content)
    reader(path)  # the intact file must be read, and what it imports must not count as memory

    @settings(max_examples=settings().max_examples * 2)
    @given(altered(content))
    def attempt(damaged):
        path.write_bytes(damaged)
        tracemalloc.start()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FshapeWarning)
                reader(path)
        except InputError as error:
            assert path.name in str(error)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MOST_MEMORY

    attempt()


@pytest.mark.parametrize("name", samples.MESHES)
def test_altered_meshes(folder, name):
    path = samples.write_mesh(folder, name)
    survives(path, path.read_bytes(), lambda path: (read(path), check_files(path)))


@pytest.mark.parametrize("name", samples.SIGNAL_FILES)
def test_altered_signal_files(folder, name):
    mesh = samples.write_mesh(folder, "mesh.off")
    survives(folder / name, samples.SIGNAL_FILES[name], lambda path: read(mesh, signal_file=path))


@pytest.mark.parametrize("name", SCANS)
def test_altered_scans(folder, name):
    survives(folder / name, SCANS[name][0], lambda path: read_scan(path, SCANS[name][1]))


@pytest.mark.parametrize("is_packed", [False, True])
def test_altered_metaimages(folder, is_packed):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(GRID.reshape(2, 3, 5)), folder / "image.mha", is_packed)

    def reader(path):
        with source.naming(path):
            read_volume(path)

    survives(folder / "image.mha", (folder / "image.mha").read_bytes(), reader)


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.tps", b"LM3=2\n1.5 2 3\n4 5 6\nSCALE=2\nID=a\n"), ("a.pts", b"Version 1.0\n2\nS0 1.5 2 3\nS1 4 5 6\n")],
)
def test_altered_landmarks(folder, name, content):
    survives(folder / name, content, read_landmarks)


@pytest.mark.parametrize("name", TABLES)
def test_altered_tables(folder, name):
    survives(folder / name, TABLES[name], list_cohort)


@pytest.mark.parametrize("name", samples.MESHES)
def test_no_cut_gives_a_wrong_number_in_silence(folder, name):
    path = samples.write_mesh(folder, name)
    content = path.read_bytes()
    for length in range(len(content)):
        path.write_bytes(content[:length])
        with suppress(InputError, FshapeWarning):
            shape = read(path)
            count = len(shape.cells) if name == "wavefront.obj" else len(TRIANGLES)  # that format states no counts
            np.testing.assert_array_equal(shape.points[shape.cells], POINTS[TRIANGLES[:count]], f"cut at {length}")
            if shape.signal is None and name in samples.WITH_SIGNAL:  # a legacy file may end after any section
                assert name.endswith(".vtk") and content[:length][-1:].isspace()
            elif shape.signal is not None:
                np.testing.assert_array_equal(shape.signal, SIGNAL, f"cut at {length}")


@pytest.mark.parametrize("is_old", sorted({True, scanner._BENDS_INTEGERS}))
@pytest.mark.parametrize(
    ("word", "kind"), [("1.7", "i8"), ("256", "u1"), ("-1", "u4"), ("nan", "i4"), ("9" * 19, "i8")]
)
def test_no_version_of_numpy_bends_a_number_to_fit_an_integer(monkeypatch, is_old, word, kind):
    monkeypatch.setattr(scanner, "_BENDS_INTEGERS", is_old)
    assert scanner.numbers(b"0\n255", kind, "the cells").tolist() == [0, 255]
    with pytest.raises(InputError, match=f"the cells holds '{word}'"):
        scanner.numbers(f"0 {word} 2".encode(), kind, "the cells")


def peak_of_refusal(reader, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            reader()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_sizes_past_the_limits_are_refused_in_little_memory(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (100_000, 100_000)}
    (tmp_path / "a.npy").write_bytes(samples.saved(np.lib.format.write_array_header_1_0, header))
    assert peak_of_refusal(lambda: read_scan(tmp_path / "a.npy", MAP), "80,000,000,000 bytes") < MOST_MEMORY
    (tmp_path / "a.csv").write_bytes((b"1," * 2499 + b"1\n") * 2500)
    assert peak_of_refusal(lambda: read_scan(tmp_path / "a.csv", MAP), "the limit") < MOST_MEMORY


def test_compression_within_a_file_does_not_escape_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(source.check_size, "__defaults__", (2**20,))
    mesh, zeros = samples.write_mesh(tmp_path, "mesh.off"), bytes(2 * MOST_MEMORY)
    packed = b"<Data>" + base64.b64encode(zlib.compress(zeros, 1))
    (tmp_path / "a.gii").write_bytes(re.sub(rb"<Data>[^<]*", packed, samples.SIGNAL_FILES["L.depth.shape.gii"]))
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("depth.npy", zeros)
        archive.getinfo("depth.npy").file_size = 100
    assert peak_of_refusal(lambda: read(mesh, signal_file=tmp_path / "a.gii"), "limit is 1 MB") < MOST_MEMORY
    assert peak_of_refusal(lambda: read(mesh, signal_file=tmp_path / "a.npz"), "not valid .npz") < MOST_MEMORY

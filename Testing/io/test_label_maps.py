"""MetaImage, DICOM SEG and folders of masks, written by other programs from a ball whose place and cap are known."""

import shutil

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK

import fshape
from fshape import FshapeWarning, InputError, extract
from fshape.cli.main import main
from fshape.formats.volumes import read_volume
from Testing.io.dicom import by_dcmqi, by_highdicom, itk_image, write_series
from Testing.labels.phantoms import CENTRE, cap, capped_ball, radius, scan

PLACES, MATRIX = scan((26, 28, 30), (1, 0.8, 1.2))
LABELS = capped_ball(PLACES).astype(np.uint8)
MASKS = {"bone": LABELS == 1, "cartilage": LABELS == 2}


def assert_capped_ball(shape):
    assert not shape.partial
    assert abs(radius(shape.points - CENTRE) - 8).mean() < 0.08
    assert abs(shape.signal - cap(shape.points - CENTRE)).mean() < 0.1


def by_itk(path, values=LABELS, matrix=MATRIX, packed=False):
    SimpleITK.WriteImage(itk_image(values, matrix), path, packed)
    return path


def write_masks(folder, masks=MASKS, matrix=MATRIX):
    folder.mkdir(parents=True, exist_ok=True)
    for name, mask in masks.items():
        image = nibabel.Nifti1Image(mask.astype(np.uint8), np.diag([-1, -1, 1, 1]) @ matrix)
        nibabel.save(image, folder / f"{name}.nii.gz")
    return folder


def edited(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))
    return path


@pytest.mark.parametrize("name", ["a.mha", "a b.mhd"])
@pytest.mark.parametrize(("kind", "packed"), [("u1", False), ("i2", True), ("i8", False), ("f4", True)])
def test_a_metaimage_lies_where_itk_put_it(tmp_path, name, kind, packed):
    assert_capped_ball(extract(by_itk(tmp_path / name, LABELS.astype(kind), packed=packed), 1, thickness_of=2))


@pytest.mark.parametrize(
    "changes",
    [
        [(b"MSB = False", b"MSB = True")],
        [(b"BinaryDataByteOrderMSB = False", b"ElementByteOrderMSB = True")],
        [(b"Offset", b"Position"), (b"TransformMatrix", b"Orientation")],
        [(b"Offset", b"Origin = 1 2 3\nOffset")],
        [(b"Offset", b"Position = 1 2 3\nOffset")],
        [(b"TransformMatrix", b"Rotation = 0 1 0 1 0 0 0 0 1\nTransformMatrix")],
        [(b"ElementSpacing", b"ElementSize")],
        [(b"ElementSpacing", b"ElementSize = 2 2 2\nElementSpacing")],
        [(b"ElementSpacing = ", b"ElementSpacing = -")],
        [(b"MET_INT", b"MET_LONG")],
        [(b"DimSize = 26 35 25", b"HeaderSize = -1\nDimSize = 26 35 20")],
        [(b"DimSize = 26 35 25", b"HeaderSize = 3640\nDimSize = 26 35 24")],
        [(b"a.raw\n", b"a.raw\r\n")],
    ],
)
def test_every_spelling_of_a_header_means_what_it_does_to_itk(tmp_path, changes):
    file = by_itk(tmp_path / "a.mhd", LABELS.astype("i4"))
    for old, new in changes:
        edited(file, old, new)
    ours, theirs = read_volume(file), SimpleITK.ReadImage(file)
    np.testing.assert_array_equal(ours.layers[0], SimpleITK.GetArrayFromImage(theirs).T)
    np.testing.assert_allclose(ours.index_to_world[:3] @ [3, 5, 7, 1], theirs.TransformIndexToPhysicalPoint((3, 5, 7)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"26 35 25", b"26 35 26", "cut off or damaged"),
        (b"26 35 25", b"26 35 24", "more voxels than its header"),
        (b"26 35 25", b"9999 9999 9999", "the limit is"),
        (b"26 35 25", b"26 875", "no 3D image"),
        (b"ElementSpacing", b"Comment", "size of its voxels"),
        (b"MET_UCHAR", b"MET_STRING", "unknown type"),
        (b"= a.", b"= gone.", r"its voxels are in .*gone\..*does not exist"),
        (b"= a.", b"= LIST\na.", "a file each"),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_faulty_metaimage_is_named(tmp_path, old, new, message, packed):
    with pytest.raises(InputError, match=f"a.mhd: .*{message}"):
        extract(edited(by_itk(tmp_path / "a.mhd", packed=packed), old, new), 1)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("lost", [2, 200])
def test_a_metaimage_that_was_cut_off_is_refused(tmp_path, packed, lost):
    file = by_itk(tmp_path / "a.mha", packed=packed)
    file.write_bytes(file.read_bytes()[:-lost])
    with pytest.raises(InputError, match="cut off"):
        extract(file, 1)


def test_a_metaimage_without_directions_may_be_mirrored(tmp_path):
    with pytest.warns(FshapeWarning, match="no orientation"):
        extract(edited(by_itk(tmp_path / "a.mha"), b"TransformMatrix", b"Comment"), 1)


@pytest.fixture
def series(tmp_path):
    return write_series(tmp_path / "ct", LABELS.shape, MATRIX)


def test_a_dicom_segmentation_as_slicer_exports_it(tmp_path, series):
    file = by_dcmqi(tmp_path / "a.dcm", tmp_path / "ct", LABELS, MATRIX, {1: "bone", 2: "cartilage"})
    assert_capped_ball(extract(file, "bone", thickness_of="cartilage"))
    assert_capped_ball(extract(file, 1, thickness_of=2))
    with pytest.raises(InputError, match="Choose from its segments 'bone', 'cartilage'"):
        extract(file, "femur")
    with pytest.raises(InputError, match="it is a segmentation"):
        extract(file, "bone", sample=file)


@pytest.mark.parametrize("kind", ["BINARY", "LABELMAP", "FRACTIONAL"])
@pytest.mark.parametrize("omit", [True, False])
def test_each_kind_of_dicom_segmentation(tmp_path, series, kind, omit):
    masks = {name: 0.4 + 0.2 * mask for name, mask in MASKS.items()} if kind == "FRACTIONAL" else MASKS
    file = by_highdicom(tmp_path / "a.dcm", series, masks, kind, omit_empty_frames=omit)
    assert_capped_ball(extract(file, "bone", thickness_of="cartilage"))


def test_slices_that_were_left_out_open_a_shaft_and_no_ball(tmp_path, series):
    shaft = radius(np.indices(LABELS.shape)[:2].T - [13, 17]).T < 6
    file = by_highdicom(tmp_path / "a.dcm", series, {"shaft": shaft})
    assert extract(file).partial
    assert not extract(by_highdicom(tmp_path / "b.dcm", series, {"ball": MASKS["bone"]})).partial


def test_other_dicom_files_are_refused_with_the_way_through_slicer(tmp_path, series):
    contours = series[0]
    contours.SOPClassUID = contours.file_meta.MediaStorageSOPClassUID = pydicom.uid.RTStructureSetStorage
    contours.save_as(tmp_path / "contours.dcm")
    whole = by_highdicom(tmp_path / "a.dcm", series[1:], {"bone": MASKS["bone"][..., 1:]})
    (tmp_path / "cut.dcm").write_bytes(whole.read_bytes()[:-300])
    uneven = pydicom.dcmread(whole)
    uneven.PerFrameFunctionalGroupsSequence[3].PlanePositionSequence[0].ImagePositionPatient[2] += 0.5
    uneven.save_as(tmp_path / "uneven.dcm")
    by_highdicom(tmp_path / "sparse.dcm", series[1:], {"bone": (MASKS["bone"] & (np.arange(25) % 2 == 0))[..., 1:]})
    for name, message in {
        "contours.dcm": r"RTSTRUCT.*SlicerRT.*\.seg\.nrrd",
        "ct/3.dcm": "no segmentation",
        "cut.dcm": "cut off or damaged",
        "uneven.dcm": "unevenly spaced",
        "sparse.dcm": "an empty slice between",
    }.items():
        with pytest.raises(InputError, match=message):
            extract(tmp_path / name)


def test_a_folder_of_masks_is_one_segmentation(tmp_path):
    folder = write_masks(tmp_path / "s.1", MASKS | {"absent": 0 * LABELS, "ct": LABELS * 50})
    assert_capped_ball(extract(folder, "bone", thickness_of="Cartilage"))
    assert_capped_ball(extract(folder / "bone.nii.gz", thickness_of=folder / "cartilage.nii.gz"))
    assert extract(folder, "all=bone,cartilage,absent").structures == ("all",)
    assert main(["extract", str(folder), "--segment", "bone", "-o", str(tmp_path / "out")]) == 0
    assert list(fshape.read_cohort(tmp_path / "out/cohort.csv").shapes) == ["s.1"]
    for wanted, message in {
        "1": "its segments 'absent', 'bone'",
        "0": "no segment",
        "ct": "ct.nii.gz: .*no mask",
    }.items():
        with pytest.raises(InputError, match=message):
            extract(folder, wanted)


@pytest.mark.parametrize("axes", [[[2, -1], [0, 1], [1, 1]], [[0, -1], [1, -1], [2, 1]], [[1, 1], [0, -1], [2, -1]]])
def test_masks_may_store_their_axes_in_another_order(tmp_path, axes):
    file = write_masks(tmp_path) / "cartilage.nii.gz"
    nibabel.save(nibabel.load(file).as_reoriented(axes), file)
    assert_capped_ball(extract(tmp_path, "bone", thickness_of="cartilage"))


@pytest.mark.parametrize("change", [np.eye(4, k=3) * 0.3, np.diag([0.01, 0, 0, 0])])
def test_masks_on_other_voxels_are_refused(tmp_path, change):
    write_masks(write_masks(tmp_path), {"cartilage": MASKS["cartilage"]}, MATRIX @ (np.eye(4) + change))
    with pytest.raises(InputError, match="its voxels are not those of"):
        extract(tmp_path, "bone", thickness_of="cartilage")


def test_a_cohort_of_folders_and_a_table_of_masks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_masks(tmp_path / "scans/a")
    by_itk(write_masks(tmp_path / "scans/b/segmentations").parent / "ct.nii.gz")
    rows = "a,a/bone.nii.gz,,a\\cartilage.nii.gz\nb,b,bone,cartilage"
    (tmp_path / "scans/table.csv").write_text(f"id,file,segment,thickness_of\n{rows}")
    flags = "--segment bone --thickness-of cartilage"
    for given in (f"scans {flags}", f"scans/a scans/b/segmentations {flags}", "scans/table.csv"):
        assert main(f"extract {given} -o out --overwrite".split()) == 0
        shapes = fshape.read_cohort("out/cohort.csv").shapes
        assert list(shapes) == ["a", "b"]
        for shape in shapes.values():
            assert_capped_ball(shape)
    assert main(["extract", "scans", "--thickness-of", "scans/a/cartilage.nii.gz", "-o", "other"]) == 2
    assert "cannot be the mask of 2 subjects" in capsys.readouterr().err


def test_subjects_that_are_numbered_are_no_masks(tmp_path):
    write_masks(tmp_path / "scans", {"1": LABELS, "2": LABELS})
    assert main(["extract", str(tmp_path / "scans"), "--segment", "1", "-o", str(tmp_path / "out")]) == 0
    assert list(fshape.read_cohort(tmp_path / "out/cohort.csv").shapes) == ["1", "2"]


def test_a_study_notices_a_change_in_a_mask_or_in_a_second_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_masks(tmp_path / "scans/s1")
    by_itk(write_masks(tmp_path / "scans/s2", {"bone": MASKS["bone"]}) / "cartilage.mhd", LABELS // 2)
    shutil.copytree(tmp_path / "scans/s1", tmp_path / "scans/s3")
    assert main(["init", "scans"]) == 0
    study = edited(tmp_path / "study.toml", b"[atlas]", b"[atlas]\nstages = 1\niterations = 1\ntemplate_vertices = 100")
    assert 'thickness_of = ["cartilage"]' in study.read_text() and main(["run"]) == 0
    thinner = (MASKS["cartilage"] & (radius(PLACES) < 10)).astype(np.uint8)
    write_masks(tmp_path / "scans/s1", {"cartilage": thinner})
    (tmp_path / "scans/s2/cartilage.raw").write_bytes(thinner.tobytes("F"))
    assert main(["run"]) == 0
    thickest = [fshape.read(f"results/surfaces/s{number}.vtp").signal.max() for number in (1, 2, 3)]
    assert max(thickest[:2]) < 2.5 < thickest[2]

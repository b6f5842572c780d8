"""Labels as people draw and store them."""

import nibabel
import numpy as np
import pytest

from fshape import FshapeWarning, InputError, extract, read, read_cohort
from fshape.cli.main import main
from fshape.mesh.topology import boundary, topology
from Testing.labels.phantoms import CENTRE, capped_ball, radius, save, scan


def test_several_labels_make_one_named_structure_and_a_scan_may_lack_some(tmp_path):
    places, matrix = scan(26, (0.8, 0.8, 1))
    plain = capped_ball(places)
    with_lesion = np.where((plain == 1) & (places[..., 2] > 5), 7, plain)
    first, second = (
        extract(save(tmp_path / "a.nrrd", labels, matrix), "femur=1,7", thickness_of=2)
        for labels in (plain, with_lesion)
    )
    assert first.structures == ("femur",)
    np.testing.assert_array_equal(first.points, second.points)
    np.testing.assert_array_equal(first.signal, second.signal)
    with pytest.raises(InputError, match="no segment '3' or '8' for 'tibia'"):
        extract(tmp_path / "a.nrrd", "tibia=3,8")


def test_a_shaft_that_fades_in_its_last_slices_has_one_open_end(tmp_path):
    places, matrix = scan(40, (0.5, 0.5, 0.7), (0, 0, 0))
    shaft = radius(places * [1, 1, 0] + np.minimum(places * [0, 0, 1], 0)) < 10
    left = np.arange(shaft.shape[2])[::-1]  # slices to the end of the scan
    shaft &= np.random.default_rng(0).random(shaft.shape) < (left - 1) / 5
    shape = extract(save(tmp_path / "a.nrrd", shaft, matrix))
    assert shape.partial and topology(shape.cells) == (1, 1, 1)
    rim = shape.points[np.unique(boundary(shape.cells))] - CENTRE
    assert np.ptp(rim[:, 2]) < 0.01 and rim[0, 2] > 12 and abs(radius(rim[:, :2]) - 10).max() < 0.3


@pytest.mark.parametrize(("width", "euler"), [(0.9, 2), (4, 0)])
def test_a_tunnel_of_a_few_voxels_is_filled_and_a_true_hole_stays(tmp_path, width, euler):
    places, matrix = scan(28, (0.7, 0.7, 0.7))
    pierced = (radius(places * [1, 1, 2]) < 12) & (radius(places[..., :2]) > width)
    assert topology(extract(save(tmp_path / "a.nrrd", pierced, matrix)).cells) == (1, 0, euler)


def test_the_mesh_is_coarser_than_fine_voxels(tmp_path):
    places, matrix = scan(44)
    shape = extract(save(tmp_path / "a.nrrd", radius(places) < 20, matrix))
    assert len(shape.points) < 4 * np.pi * 20**2 / 0.7**2
    assert abs(radius(shape.points - CENTRE) - 20).max() < 0.2


@pytest.mark.parametrize("name", ["half_gap", "whole_gap"])
def test_a_layer_that_lies_a_voxel_or_two_off_is_measured(data, name):
    shape = extract(data / f"troubles/gap/{name}.seg.nrrd", "femur", thickness_of="cartilage")
    centred = shape.points - shape.points.mean(axis=0)
    toward = shape.signal @ centred
    under = centred @ toward / radius(toward) > 0.85 * radius(centred)
    assert under.sum() > 100 and abs(shape.signal[under] - 2).max() < 0.3


def test_a_part_that_lies_further_off_is_reported_and_is_no_bare_bone(tmp_path):
    places, matrix = scan(32, (0.5, 0.5, 0.5))
    height = radius(places) - 8 - 3.5 * (places[..., 2] > 0)
    file = save(tmp_path / "a.nrrd", np.select([radius(places) < 8, (height > 0) & (height < 2)], [1, 2]), matrix)
    with pytest.warns(FshapeWarning, match=r"lies 3\.. mm off '1'"):
        shape = extract(file, 1, thickness_of=2)
    up = shape.points[:, 2] - CENTRE[2]
    assert np.isnan(shape.signal[up > 2]).all() and abs(shape.signal[up < -2] - 2).max() < 0.4


def test_a_segment_that_outgrows_its_reference_box_is_closed(data):
    shape = extract(data / "troubles/outgrown/models.seg.nrrd", "femur")
    assert not shape.partial and not len(boundary(shape.cells))


def test_labels_that_scaling_left_off_whole_numbers_are_labels(tmp_path):
    places, matrix = scan(26, (1, 1, 1))
    image = nibabel.Nifti1Image(capped_ball(places) * [3.5] // 1, matrix, dtype="int16")
    nibabel.save(image, file := tmp_path / "a.nii")
    assert (nibabel.load(file).get_fdata() % 1 != 0).any()
    assert extract(file, 3, thickness_of=7).signal.max() == pytest.approx(3, abs=0.3)
    nibabel.save(nibabel.Nifti1Image(radius(places), matrix, dtype="int16"), file)
    with pytest.raises(InputError, match="an image and no label map"):
        extract(file, 3)


def test_a_nifti_header_names_its_labels(data):
    file = data / "troubles/named/named.nii.gz"
    np.testing.assert_array_equal(extract(file, "femur_left").points, extract(file, 1).points)


def test_a_mask_for_each_structure_gives_its_only_label(data, tmp_path):
    assert main(["extract", str(data / "troubles/masks/masks.csv"), "-o", str(tmp_path)]) == 0
    assert read(tmp_path / "s1.vtp").structures == ("femur", "patella")
    assert list(read_cohort(tmp_path / "cohort.csv").shapes) == ["s1"]


def test_a_value_that_is_another_structure_in_another_file_is_refused(data, tmp_path, capsys):
    files = sorted(map(str, data.glob("troubles/redrawn/*.nrrd")))
    assert main(["extract", *files, "--segment", "1", "-o", str(tmp_path / "out")]) == 2
    assert "The value 1 is 'femur' in" in capsys.readouterr().err and not list(tmp_path.rglob("*.vtp"))

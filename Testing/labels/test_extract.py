"""Surfaces and signals from label maps, against closed forms."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from fshape import FshapeWarning, InputError, extract
from fshape.formats.volumes import Volume
from fshape.labels.blocks import block_of
from fshape.labels.blur import add_blurred
from fshape.labels.masks import Grid
from fshape.mesh.geometry import cell_areas, cell_means, cell_vectors
from fshape.mesh.topology import boundary, topology
from Testing.labels.phantoms import CENTRE, cap, capped_ball, radius, save, scan


@pytest.mark.parametrize(("size", "spacing"), [(12, (0.36, 0.36, 0.7)), (3, (0.7, -0.36, 0.36))])
def test_a_ball_is_smooth_and_keeps_its_size(tmp_path, size, spacing):
    places, matrix = scan(2 * size + 4, spacing)
    shape = extract(save(tmp_path / "ball.nrrd", radius(places) < size, matrix))
    errors = radius(shape.points - CENTRE) - size
    assert abs(errors.mean()) < 0.02 and np.sqrt(np.mean(errors**2)) < 0.05
    assert cell_areas(shape.points, shape.cells).sum() == pytest.approx(4 * np.pi * size**2, rel=2 * 0.02 / size)
    normals, outward = cell_vectors(shape.points, shape.cells), cell_means(shape.points, shape.cells) - CENTRE
    assert np.sum(normals * outward / radius(outward)[:, None]) / radius(normals).sum() > np.cos(np.radians(5))
    assert (topology(shape.cells), shape.partial, shape.signal) == ((1, 0, 2), False, None)


def test_the_thickness_of_a_cap(tmp_path):
    places, matrix = scan(34)
    shape = extract(save(tmp_path / "cap.nrrd", capped_ball(places, 12), matrix), 1, thickness_of=2)
    truth = cap(shape.points - CENTRE)
    for part in (truth > 0, (truth > 0) & (truth < 0.7), truth > 2.5):  # also where it is thinner than a voxel
        errors = (shape.signal - truth)[part]
        assert abs(errors.mean()) < 0.05 and errors.std() < 0.1
    assert not shape.signal[shape.points[:, 2] < CENTRE[2] - 3].any()
    assert (shape.signal_name, shape.signal_unit) == ("thickness", "mm")


@pytest.mark.parametrize("wall", [1.0, 2.5])
def test_the_thickness_of_a_wall_holds_on_both_faces_and_at_its_rim(tmp_path, wall):
    places, matrix = scan(26)
    bowl = (abs(radius(places) - 9) < wall / 2) & (places[..., 2] < 3)
    shape = extract(save(tmp_path / "bowl.nrrd", bowl, matrix), thickness=True)
    on_faces = shape.points[:, 2] < CENTRE[2] + 1
    assert abs(shape.signal[on_faces].mean() - wall) < 0.05 and shape.signal[on_faces].std() < 0.15
    assert abs(radius(shape.points[on_faces] - CENTRE) - 9).mean() == pytest.approx(wall / 2, abs=0.04)
    assert shape.signal.max() < 1.5 * wall + 0.7


def test_a_thin_gap_under_a_layer_is_bridged_and_not_counted(tmp_path):
    places, matrix = scan(26)
    labels = np.select([radius(places) < 8, abs(radius(places) - 9.7) < 1], [1, 2])
    shape = extract(save(tmp_path / "gap.nrrd", labels, matrix), 1, thickness_of=2)
    assert abs(shape.signal.mean() - 2) < 0.05 and shape.signal.std() < 0.15


def test_touching_layers_count_each_for_its_own_bone(tmp_path):
    places, matrix = scan(34, (0.5, 0.5, 0.7))
    upper, lower = radius(places - [0, 0, 7.5]), radius(places + np.array([0, 0, 7.5]))
    labels = np.select([upper < 6, lower < 6, upper < 8, lower < 7, radius(places - [12, 0, 0]) < 2], [1, 2, 3, 4, 5])
    file = save(tmp_path / "joint.nrrd", labels, matrix)
    shape = extract(file, [1, 2, 5], thickness_of=[4, 3])
    upper, lower, bare = (shape.signal[shape.arrays["structure"] == index] for index in range(3))
    assert shape.structures == ("1", "2", "5") and np.isnan(bare).all()
    assert (np.median(upper), np.median(lower)) == pytest.approx((2, 1), abs=0.05)
    assert upper.max() < 2.4 and lower.max() < 1.4
    with pytest.raises(InputError, match="'3' does not lie on '5'"):
        extract(file, 5, thickness_of=3)


def test_the_edge_of_the_scan_opens_a_surface_and_a_tight_crop_does_not(tmp_path):
    places, matrix = scan(26)
    labels = capped_ball(places) + 2 * ((radius(places) > 8) & (radius(places) < 10) & (cap(places) == 0))
    cut = extract(save(tmp_path / "cut.nrrd", labels[:, :, :24], matrix), 1)
    assert cut.partial and topology(cut.cells) == (1, 1, 1)
    rim = cut.points[np.unique(boundary(cut.cells))]
    np.testing.assert_allclose(np.linalg.solve(matrix[:3, :3], (rim - matrix[:3, 3]).T)[2], 23, atol=1e-4)
    assert abs(radius(cut.points - CENTRE) - 8).max() < 0.3

    ball = labels == 1
    cropped = ball[tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(ball))]
    whole = extract(save(tmp_path / "cropped.nrrd", cropped, matrix))
    assert not whole.partial and topology(whole.cells) == (1, 0, 2)


def test_a_layer_that_leaves_the_scan_is_not_observed_there(tmp_path):
    places, matrix = scan(26, turn=(0, 0, 30))
    labels = np.select([radius(places) < 8, radius(places) < 11], [1, 2])[:, :, :32]
    with pytest.warns(FshapeWarning, match="outside the image"):
        shape = extract(save(tmp_path / "cut.nrrd", labels, matrix), 1, thickness_of=2)
    assert np.isnan(shape.signal[shape.points[:, 2].argmax()]) and not shape.partial
    assert np.nanmax(abs(shape.signal - 3)[shape.points[:, 2] > CENTRE[2]]) < 0.2


def test_an_image_on_another_grid_is_sampled(tmp_path):
    places, matrix = scan(20)
    ball = save(tmp_path / "ball.nrrd", radius(places) < 7, matrix)
    places, matrix = scan(24, (0.8, 0.5, 0.6), (70, 0, 40))
    image = save(tmp_path / "image.nrrd", 100 + 3 * places[..., 0] + 10 * radius(places), matrix)
    for depth, middle in (((0, 0), 7), ((-3, -1), 5)):
        shape = extract(ball, sample=image, depth=depth)
        truth = 100 + 3 * (shape.points - CENTRE)[:, 0] * middle / 7 + 10 * middle
        assert shape.signal_name == "intensity" and abs(shape.signal - truth).mean() < 0.5
    with pytest.warns(FshapeWarning, match="outside the image on [45].%"):
        extract(ball, sample=save(tmp_path / "half.nrrd", places[:15, ..., 0], matrix))
    with pytest.raises(InputError, match=r"far\.nrrd does not overlap '1' in .*ball\.nrrd"):
        extract(ball, sample=save(tmp_path / "far.nrrd", places[..., 0], np.diag([-1, -1, 1, 1]) @ matrix))


def test_every_format_and_orientation_gives_the_same_place(tmp_path):
    places, matrix = scan(26, (1, 0.8, 1.2))
    labels, in_ras = capped_ball(places).astype("uint8"), np.diag([-1, -1, 1, 1]) @ matrix
    nibabel.save(nibabel.Nifti1Image(labels, in_ras), tmp_path / "a.nii.gz")
    turned = nibabel.Nifti2Image(labels.astype("float32")[..., None], in_ras).as_reoriented([[2, -1], [0, 1], [1, 1]])
    nibabel.save(turned, tmp_path / "b.nii")
    in_microns = nibabel.Nifti1Image(labels, np.diag([1e3, 1e3, 1e3, 1]) @ in_ras)
    in_microns.header.set_xyzt_units("micron")
    nibabel.save(in_microns, tmp_path / "c.nii")
    save(tmp_path / "d.nrrd", labels, in_ras, space="right-anterior-superior", encoding="bzip2")
    save(tmp_path / "e.nrrd", labels, matrix, **{"space units": ["millimeters"] * 3})
    for file in tmp_path.iterdir():
        shape = extract(file, "1", thickness_of="2")
        assert abs(radius(shape.points - CENTRE) - 8).mean() < 0.08, file
        assert abs(shape.signal - cap(shape.points - CENTRE)).mean() < 0.1, file


def test_an_nrrd_in_another_unit_keeps_its_numbers_and_says_so(tmp_path):
    places, matrix = scan(26, (1, 0.8, 1.2))
    file = save(tmp_path / "a.nrrd", capped_ball(places), matrix, **{"space units": ["um"] * 3})
    with pytest.warns(FshapeWarning, match="µm"):
        shape = extract(file, "1", thickness_of="2")
    assert abs(radius(shape.points - CENTRE) - 8).mean() < 0.08


def test_islands_and_cavities_are_dropped(tmp_path):
    places, matrix = scan(34, (0.6, 0.6, 0.6))
    solid = ((radius(places) < 12) & (radius(places) > 1.4)) | (radius(places - [15, 0, 0]) < 1.4)
    assert topology(extract(save(tmp_path / "a.nrrd", solid, matrix)).cells) == (1, 0, 2)


def test_bad_input_is_named(tmp_path):
    places, matrix = scan(26, (1, 1, 1))
    labels = capped_ball(places)
    names = {"Segment0_Name": "bone", "Segment1_Name": "unused", "Segment1_LabelValue": "7"}
    plain, named = save(tmp_path / "a.nrrd", labels, matrix), save(tmp_path / "b.seg.nrrd", labels, matrix, **names)
    (tmp_path / "cut.nrrd").write_bytes(plain.read_bytes()[:-200])
    (tmp_path / "huge.nrrd").write_bytes(plain.read_bytes().replace(b"26 26 26", b"9999 9999 9999"))
    nibabel.save(nibabel.Nifti1Image(np.stack([labels] * 2, -1).astype("uint8"), matrix), tmp_path / "two.nii")
    for file, arguments, message in (
        (plain, {"segment": 3}, "no segment '3'. Choose from its values 1, 2"),
        (plain, {}, "several segments: '1', '2'"),
        (plain, {"segment": 1, "thickness_of": 1}, "lies within the segment"),
        (named, {"segment": "femur"}, "no segment 'femur'. Choose from its segments 'bone', 'unused'"),
        (named, {"segment": "Bone", "thickness_of": "unused"}, "'unused' is empty"),
        (save(tmp_path / "zero.nrrd", 0 * labels, matrix), {"segment": 1}, "it is empty"),
        (save(tmp_path / "full.nrrd", 0 * labels + 1, matrix), {}, "has no surface"),
        (save(tmp_path / "image.nrrd", labels / 2, matrix), {"segment": 1}, "an image and no label map"),
        (tmp_path / "cut.nrrd", {}, "cut off or damaged"),
        (tmp_path / "huge.nrrd", {}, "the limit is"),
        (tmp_path / "two.nii", {}, "holds 2 volumes"),
    ):
        with pytest.raises(InputError, match=rf"{file.name}: .*{message}"):
            extract(file, **arguments)


def test_a_real_knee(data):
    file = data / "knee_labels/knee.nrrd"
    volume = {1: 127311, 2: 20605 + 19862, 4: 12658}  # of the cartilage, in voxels of 0.0930 mm³
    for bone, cartilage, is_cut in ((5, [1], True), (6, [2, 3], True), (7, [4], False)):
        shape = extract(file, bone, thickness_of=cartilage)
        assert shape.partial == is_cut and topology(shape.cells).pieces == 1
        on_bone = cell_areas(shape.points, shape.cells) @ cell_means(shape.signal, shape.cells)
        assert on_bone == pytest.approx(0.0930 * volume[cartilage[0]], rel=0.15)  # a convex layer holds a little more
        assert shape.signal.min() == 0 and shape.signal.max() < 7


@pytest.mark.parametrize("shape", [(30, 24, 41), (3, 50, 9)])
def test_the_blur_of_a_few_voxels_is_scipys(shape):
    rng, total, values = np.random.default_rng(0), np.zeros(shape, np.float32), np.zeros(shape)
    voxels = np.sort(rng.choice(values.size, 300, replace=False))
    values.flat[voxels] = amounts = rng.normal(size=300)
    add_blurred(total, voxels, amounts, (0.8, 2.2, 1.3))
    expected = ndimage.gaussian_filter(values, (0.8, 2.2, 1.3), mode="nearest", truncate=3.5)
    np.testing.assert_allclose(total, expected, atol=1e-6)


def test_stray_voxels_do_not_widen_a_block_but_a_second_piece_does():
    voxels = np.zeros((120, 120, 120), bool)
    voxels[40:70, 40:70, 40:70] = True
    volume = Volume(voxels[None].copy(), np.eye(4))
    plain = block_of(volume, voxels)
    voxels[5, 110, 50] = voxels[115, 5, 5] = voxels[50, 50, 100] = True
    np.testing.assert_array_equal(block_of(volume, voxels).values, plain.values)
    assert block_of(volume, voxels, base=Grid(np.ones((60, 80, 110), bool), np.eye(4))).values.sum() == 30**3 + 1
    voxels[90:96, 50:56, 50:56] = True
    assert block_of(volume, voxels).values.sum() == 30**3 + 6**3

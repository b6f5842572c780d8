"""A synthetic CT series, and segmentations of it as two other programs write them."""

import json
import subprocess
import sys
from pathlib import Path

import highdicom
import numpy as np
import pydicom
import SimpleITK
from pydicom.sr.codedict import codes
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid

TISSUE = {"CodeValue": "85756007", "CodingSchemeDesignator": "SCT", "CodeMeaning": "Tissue"}


def itk_image(values, matrix):
    image, spacing = SimpleITK.GetImageFromArray(values.T), np.linalg.norm(matrix[:3, :3], axis=0)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((matrix[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(matrix[:3, 3].tolist())
    return image


def write_series(folder, size, matrix):
    folder.mkdir()
    spacing, series = np.linalg.norm(matrix[:3, :3], axis=0), []
    shared = {name: generate_uid() for name in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")}
    shared |= dict.fromkeys(("PatientID", "StudyID", "SeriesNumber", "AccessionNumber"), "1")
    shared |= dict.fromkeys(("PatientBirthDate", "PatientSex", "ReferringPhysicianName"), "")
    shared |= {"PatientName": "Synthetic^Phantom", "StudyDate": "20200101", "StudyTime": "120000", "Modality": "CT"}
    shared |= {"SOPClassUID": CTImageStorage, "SliceThickness": f"{spacing[2]:.6f}"}
    shared |= {"PixelSpacing": _decimals(spacing[1::-1])}
    shared |= {"ImageOrientationPatient": _decimals((matrix[:3, :2] / spacing[:2]).T.ravel())}
    for number in range(size[2]):
        own = pydicom.Dataset()
        own.update(shared | {"InstanceNumber": number + 1})
        own.ImagePositionPatient = _decimals((matrix @ [0, 0, number, 1])[:3])
        own.set_pixel_data(np.zeros(size[1::-1], np.int16), "MONOCHROME2", 16)
        own.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        own.save_as(folder / f"{number}.dcm", enforce_file_format=True)
        series.append(own)
    return series


def _decimals(values):
    return [f"{value:.6f}" for value in values]


def by_highdicom(path, series, masks, kind="BINARY", **options):
    """`masks` are [i, j, k] by name."""
    described = [
        highdicom.seg.SegmentDescription(number, name, codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL")
        for number, name in enumerate(masks, 1)
    ]
    pixels = np.stack([mask.T for mask in masks.values()], axis=-1)
    uids, maker = (generate_uid(), 2, generate_uid(), 1), ("synthetic",) * 4
    highdicom.seg.Segmentation(series, pixels, kind, described, *uids, *maker, **options).save_as(path)
    return path


def by_dcmqi(path, series_folder, labels, matrix, names):
    """As Slicer exports it."""
    SimpleITK.WriteImage(itk_image(labels.astype(np.uint8), matrix), label_map := path.with_suffix(".nrrd"))
    usual = {"SegmentedPropertyCategoryCodeSequence": TISSUE, "SegmentedPropertyTypeCodeSequence": TISSUE}
    usual |= {"SegmentAlgorithmType": "MANUAL"}
    segments = [usual | {"labelID": value, "SegmentLabel": name} for value, name in names.items()]
    (facts := path.with_suffix(".json")).write_text(json.dumps({"segmentAttributes": [segments]}))
    flags = {"inputImageList": label_map, "inputDICOMDirectory": series_folder, "inputMetadata": facts}
    command = [Path(sys.executable).with_name("itkimage2segimage"), "--outputDICOM", path]
    subprocess.run([*command, *(word for key, value in flags.items() for word in (f"--{key}", value))], check=True)
    return path

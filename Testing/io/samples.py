"""One small mesh in every format, written by VTK, nibabel and SciPy where they can, and by hand elsewhere."""

import gzip
import io
import struct

import nibabel
import numpy as np
import scipy.io
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkIOGeometry import vtkBYUWriter, vtkOBJWriter, vtkSTLWriter
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
from vtkmodules.vtkIOPLY import vtkPLYWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

# An octahedron, in numbers that every format holds exactly.
POINTS = np.array([[1.5, 0, 0], [0, 2.25, 0], [-1, 0, 0.5], [0, -1.75, 0], [0.25, 0, 3], [0, 0.5, -1.125]])
TRIANGLES = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [1, 0, 5], [2, 1, 5], [3, 2, 5], [0, 3, 5]])
SIGNAL = np.array([10.5, 11.25, -12, 13, 14.75, 15.125])
RAS = POINTS * (-1, -1, 1)


def polydata(points=POINTS, arrays=None, cell_arrays=None, texts=None, **cells):
    data, places = vtkPolyData(), vtkPoints()
    places.SetData(numpy_to_vtk(np.array(points, float), deep=True))
    data.SetPoints(places)
    for kind, rows in (cells or {"Polys": TRIANGLES}).items():
        array = vtkCellArray()
        for row in rows:
            array.InsertNextCell(len(row), [int(index) for index in row])
        getattr(data, f"Set{kind}")(array)
    for section, named in ((data.GetPointData(), arrays), (data.GetCellData(), cell_arrays)):
        for name, values in (named or {}).items():
            array = numpy_to_vtk(np.array(values), deep=True)
            array.SetName(name)
            section.AddArray(array)
    for name, text in (texts or {}).items():
        array = vtkStringArray()
        array.SetName(name)
        array.InsertNextValue(text)
        data.GetFieldData().AddArray(array)
    return data


def by_vtk(path, data, writer, **settings):
    writer = writer()
    writer.SetInputData(data)
    (writer.SetGeometryFileName if isinstance(writer, vtkBYUWriter) else writer.SetFileName)(str(path))
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


VTK_FORMS = {
    f"{version}_{name}.vtk": (vtkPolyDataWriter, {"FileVersion": version, "FileType": code})
    for version in (42, 51)
    for name, code in (("ascii", 1), ("binary", 2))
} | {
    f"{name}.vtp": (vtkXMLPolyDataWriter, settings)
    for name, settings in {
        "ascii": {"DataMode": 0},
        "inline": {"DataMode": 1},
        "inline_plain": {"DataMode": 1, "CompressorType": 0},
        "appended": {"HeaderType": 64},
        "appended_plain": {"CompressorType": 0},
        "raw": {"EncodeAppendedData": False, "BlockSize": 64},
        "raw_big_endian": {"EncodeAppendedData": False, "CompressorType": 0, "ByteOrder": 0},
        "lz4": {"CompressorType": 2},
        "lzma": {"CompressorType": 3},
    }.items()
}
_BARE_FORMS = {
    "vtk_ascii.ply": (vtkPLYWriter, {"FileType": 1}),
    "vtk_binary.ply": (vtkPLYWriter, {"FileType": 2}),
    "ascii.stl": (vtkSTLWriter, {"FileType": 1}),
    "binary.stl": (vtkSTLWriter, {"FileType": 2}),
    "wavefront.obj": (vtkOBJWriter, {}),
    "mesh.byu": (vtkBYUWriter, {}),
}


def lines(rows, before=""):
    return "".join(f"{before}{' '.join(f'{value:g}' for value in row)}\n" for row in rows)


def ply(encoding, faces=TRIANGLES):
    header = (
        f"ply\nformat {encoding} 1.0\nelement vertex 6\n"
        + "".join(f"property float {name}\n" for name in ("x", "y", "z", "thickness"))
        + f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    rows, order = np.column_stack([POINTS, SIGNAL]), ">" if "big" in encoding else "<"
    if encoding == "ascii":
        return (header + lines(rows) + lines([len(face), *face] for face in faces)).encode()
    packed = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    return header.encode() + rows.astype(f"{order}f4").tobytes() + b"".join(packed)


def gifti(**arrays):
    items = [nibabel.gifti.GiftiDataArray(values, intent) for intent, values in arrays.items()]
    return nibabel.GiftiImage(darrays=items).to_bytes()


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


_SHAPE = {"eye": {"x": POINTS, "G": TRIANGLES + 1.0, "f": SIGNAL[:, None], "name": "text"}}
_BY_HAND = {
    "ascii.ply": ply("ascii"),
    "little.ply": ply("binary_little_endian"),
    "big.ply": ply("binary_big_endian"),
    "mesh.off": ("OFF\n# a comment\n6 8 0\n" + lines(POINTS) + lines(TRIANGLES, "3 ")).encode(),
    "mni.obj": (
        f"P 0.3 0.3 0.4 10 1 6\n{lines(RAS)}\n{lines(RAS)}\n8\n0 1 1 1 1\n{lines([range(3, 25, 3)])}{lines(TRIANGLES)}"
    ).encode(),
    "mesh.gii": gifti(pointset=RAS.astype("f4"), triangle=TRIANGLES.astype("i4")),
    "mesh.gii.gz": gzip.compress(gifti(pointset=RAS.astype("f4"), triangle=TRIANGLES.astype("i4")), mtime=0),
    "plain.mat": saved(scipy.io.savemat, _SHAPE),
    "packed.mat": saved(scipy.io.savemat, _SHAPE, do_compression=True),
}
WITH_SIGNAL = (*VTK_FORMS, "ascii.ply", "little.ply", "big.ply", "plain.mat", "packed.mat")
MESHES = (*VTK_FORMS, *_BARE_FORMS, *_BY_HAND, "lh.white")


def write_mesh(folder, name):
    path = folder / name
    if name in _BY_HAND:
        path.write_bytes(_BY_HAND[name])
    elif name == "lh.white":
        nibabel.freesurfer.write_geometry(path, RAS, TRIANGLES, "a stamp")
    else:
        writer, settings = (VTK_FORMS | _BARE_FORMS)[name]
        by_vtk(path, polydata(arrays={"thickness": SIGNAL}, texts={"SPACE": "LPS"}), writer, **settings)
    return path


SIGNAL_FILES = {
    "L.depth.shape.gii": gifti(shape=SIGNAL.astype("f4")),
    "lh.depth": saved(nibabel.freesurfer.write_morph_data, SIGNAL),
    "lh.depth.mgh": nibabel.MGHImage(SIGNAL.astype("f4")[:, None, None], np.eye(4)).to_bytes(),
    "depth.npy": saved(np.save, SIGNAL),
    "values.npz": saved(np.savez_compressed, depth=SIGNAL),
    "values.mat": saved(scipy.io.savemat, {"depth": SIGNAL}),
    "depth.txt": lines(SIGNAL[:, None]).encode(),
    "values.csv": b"depth\n" + lines(SIGNAL[:, None]).encode(),
}


def workbook(rows, formats=None, merged=(), second=()):
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    for area in merged:
        book.active.merge_cells(area)
    sheet = book.create_sheet("More")
    for row in second:
        sheet.append(row)
    return saved(book.save)


def iowa(surfaces, depth="y", undefined=(), laterality="OS"):
    """Voxels of 20 µm between A-scans, 50 between B-scans and 2 in depth."""
    across, (rows, columns) = "z" if depth == "y" else "y", next(iter(surfaces.values())).shape
    text = (
        f"<surfaces><scan_characteristics><voxel_size><unit>um</unit><x>20</x><{across}>50</{across}>"
        f"<{depth}>2</{depth}></voxel_size><laterality>{laterality}</laterality></scan_characteristics>"
        f"<unit>voxel</unit><surface_size><x>{columns}</x><{across}>{rows}</{across}></surface_size>"
    )
    for name, grid in surfaces.items():
        bscans = ("".join(f"<{depth}>{value}</{depth}>" for value in row) for row in grid)
        text += f"<surface><name>{name}</name>{''.join(f'<bscan>{row}</bscan>' for row in bscans)}</surface>"
    region = "".join(f"<ascan><x>{x}</x><{across}>{row}</{across}></ascan>" for row, x in undefined)
    return f"{text}<undefined_region>{region}</undefined_region></surfaces>".encode()


def heidelberg_vol(ilm, rnfl, is_vertical=False, pattern=3, eye=b"OD"):
    """Voxels as in `iowa`. As on the device, the first B-scan is the lowest on the fundus, or else the leftmost.

    The pattern 2 is a circle of radius 1.75 mm.
    """
    (rows, columns), height = ilm.shape, 4
    size = 256 + 3 * 4 * columns
    header = struct.pack("<12s3I3d2I2d", b"HSF-OCT-103", columns, rows, height, 0.02, 0.05, 0.002, 4, 4, 0.5, 0.5)
    header += struct.pack("<Id4sQiI", 30, 0, eye, 0, pattern, size) + bytes(36) + "Zoë".encode("latin-1")
    content = header.ljust(2048, b"\0") + bytes(16)
    for row in range(rows):
        length = 0.02 * (columns - 1)
        ends = (0.05 * row, 0, 0.05 * row, length) if is_vertical else (0, 2 - 0.05 * row, length, 2 - 0.05 * row)
        ends = (4 + (1.75 if eye == b"OS" else -1.75), 4, 4, 4) if pattern == 2 else ends
        content += struct.pack("<12sI4d2I", b"HSF-BS-103", size, *ends, 3, 256).ljust(256, b"\0")
        content += np.array([ilm[row], np.full(columns, 3.4e38), rnfl[row]], "<f4").tobytes()
        content += bytes(4 * columns * height)
    return content


def heidelberg_xml(ilm, rnfl):
    """The same raster, of a left eye."""
    text = ""
    for row, depths in enumerate(zip(ilm, rnfl, strict=True)):
        start, end = (f"<Coord><X>{x}</X><Y>{2 - 0.05 * row}</Y></Coord>" for x in (0, 0.02 * ilm.shape[1]))
        context = f"<ScaleX>0.02</ScaleX><ScaleY>0.002</ScaleY><Start>{start}</Start><End>{end}</End>"
        text += "<Image><ImageType><Type>OCT</Type></ImageType>"
        text += f"<OphthalmicAcquisitionContext>{context}</OphthalmicAcquisitionContext><Segmentation>"
        for name, values in zip(("ILM", "RNFL"), depths, strict=True):
            text += f"<SegLine><Name>{name}</Name><Array>{lines([values])}</Array></SegLine>"
        text += "</Segmentation></Image>"
    return f"<HEDX><BODY><Series><Laterality>L</Laterality>{text}</Series></BODY></HEDX>".encode()

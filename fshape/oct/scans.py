"""Makes a surface from a file of OCT layers."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import naming, read_bytes, suffix_of
from fshape.io.entries import table_path
from fshape.oct.en_face import PICTURE_SUFFIXES, brightness
from fshape.oct.layers import circle_from_layers, layer_of_labels, surface_from_layers
from fshape.oct.scan_content import ScanFile
from fshape.oct.scan_files import MILLIMETRES, SCAN_SUFFIXES, read_scan_file
from fshape.shape import Fshape, parse_side

USUAL_WIDTHS = (0.2, 40.0)  # mm, of a scan
USUAL_THICKNESSES = (0.5, 5000.0)  # µm, of a layer
_BOUNDARY = re.compile(r"boundar|(?<![a-z])ilm(?![a-z_-])", re.IGNORECASE)
_SELECTOR = re.compile(r"(?P<name>.*?)\s*(?:\[(?P<index>[-\d\s:,.]*)\])?", re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """What to take from a scan's file, and how to read it. The rest is as in `surface_from_layers`.

    An array is chosen by its name, by a NumPy index or by both, as in "boundaries[:, :, 0]"; or by the path of another
    file that holds one. `spacing`, `disc` and `failed` may name an array too. A label volume, `labels`, takes the place
    of `upper`, `lower` and `thickness`, and needs `layer` and `depth_axis`. `en_face` may also be a picture file.
    """

    upper: str | None = None
    lower: str | None = None
    thickness: str | None = None
    thickness_unit: str | None = None
    labels: str | None = None
    layer: Sequence[int] = ()
    depth_axis: int | None = None
    spacing: Sequence[float] | str | None = None  # for a label volume, along its three axes
    spacing_unit: str = "mm"
    disc: Sequence[float] | str = ()
    failed: Sequence[float] | str = ()
    margin: int = 2
    upward: bool = False
    transposed: bool = False
    flip: bool = False
    turn: float = 0.0
    side: str | None = None
    en_face: str | None = None


def read_scan(path: str | Path, options: ScanOptions | None = None) -> Fshape:
    """Reads an OCT segmentation or a thickness map as a surface.

    path: the scanner's file, or a grid of numbers.
    options: a `ScanOptions` that names the layer, and gives the spacing and the codes that the file does not state.

    Returns the lower surface of the layer in mm, with its thickness in µm as the signal. A circle scan gives a
    closed curve.
    """
    return scan_surface(Path(path), options or ScanOptions(), Path(), read_scan_file)


def scan_surface(path: Path, options: ScanOptions, folder: Path, load: Callable[[Path], ScanFile]) -> Fshape:
    """Paths among the options start from `folder`."""
    file = load(path)
    with naming(path), warnings.catch_warnings(record=True) as caught, np.errstate(invalid="ignore"):
        warnings.simplefilter("always", FshapeWarning)
        shape = _Scan(file, options, folder, load).surface()
    for message in [*(str(item.message) for item in caught if item.category is FshapeWarning), *_doubts(shape, file)]:
        warnings.warn(f"{path}: {message}", FshapeWarning, stacklevel=3)
    return shape


def files_named(options: ScanOptions, folder: Path) -> list[Path]:
    """The other files from which the options may take arrays."""
    selectors = (_SELECTOR.fullmatch(value.strip()) for value in vars(options).values() if isinstance(value, str))
    paths = (table_path(folder, parts["name"]) for parts in selectors if parts and parts["name"])
    return [path for path in paths if os.path.isfile(path)]


def select(file: ScanFile, selector: str) -> Array:
    parts = _SELECTOR.fullmatch(selector.strip())
    assert parts is not None
    values = file.arrays[_array_name(file, parts["name"])]
    if parts["index"] is None:
        return values
    words = {":": slice(None), "...": Ellipsis}
    try:
        index: Any = tuple(words.get(word.strip()) or int(word) for word in parts["index"].split(","))
        return np.asarray(values[index])
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(
            f"{selector!r} does not fit an array of shape {values.shape}. "
            "Give ':' or a number, counted from 0, for each axis."
        ) from error


def _array_name(file: ScanFile, name: str) -> str:
    """Iowa's "Outer boundary of RPE (OB_RPE)" answers to OB_RPE too."""
    if name in file.arrays:
        return name
    found = [own for own in file.arrays if own.casefold() == name.casefold() or own.endswith(f"({name})") or not name]
    if len(found) != 1:
        raise InputError(f"{f'it has no array {name!r}' if name else 'name an array'}. It holds {_listing(file)}.")
    return found[0]


def _listing(file: ScanFile) -> str:
    return (
        ", ".join(
            f"{repr(name) if name else 'one array'} of shape {values.shape}"
            for name, values in list(file.arrays.items())[:30]
        )
        or "none"
    )


def _doubts(shape: Fshape, file: ScanFile) -> list[str]:
    doubts, width = [], float(np.ptp(shape.points[:, :2], axis=0).max())
    if not USUAL_WIDTHS[0] < width < USUAL_WIDTHS[1]:
        doubts.append(f"The scan comes out {width:.3g} mm wide. Check the spacing and its unit.")
    if shape.signal is not None and (shape.signal > 0).any():
        typical = np.median(shape.signal[shape.signal > 0])
        if not USUAL_THICKNESSES[0] < typical < USUAL_THICKNESSES[1]:
            doubts.append(f"The layer comes out {typical:.3g} µm thick. Check the units.")
    if file.side not in (None, shape.side):
        doubts.append(f"The file says that this is a {file.side} eye, but it was given as {shape.side}.")
    return doubts


@dataclass(frozen=True)
class _Scan:
    file: ScanFile
    options: ScanOptions
    folder: Path
    load: Callable[[Path], ScanFile]

    def surface(self) -> Fshape:
        options, file = self.options, self.file
        is_labels = options.labels is not None or bool(np.size(options.layer))
        if (file.flip or file.turn or file.is_circle) and (options.transposed or options.flip):
            raise InputError("it states its own orientation. Leave out --transposed and --flip.")
        given: dict[str, Any] = (self._from_labels() if is_labels else self._from_grids()) | {
            "margin": options.margin,
            "upward": options.upward,
            "flip": options.flip or file.flip,
            "turn": options.turn + file.turn,
            "side": parse_side(options.side) or file.side,
            "en_face": self._en_face(options.en_face) if options.en_face else None,
        }
        if file.is_circle:
            return circle_from_layers(**given)
        return surface_from_layers(**given, transposed=options.transposed)

    def _from_grids(self) -> dict[str, Any]:
        options = self.options
        chosen = {name: getattr(options, name) for name in ("upper", "lower", "thickness")}
        chosen = {name: selector for name, selector in chosen.items() if selector is not None}
        if len(self.file.arrays) == 1 and all(map(self._other_file, chosen.values())):  # the file itself has a part
            is_map = "thickness" not in chosen and (options.thickness_unit or not (chosen or self.file.are_boundaries))
            chosen["thickness" if is_map else "upper" if "lower" in chosen else "lower"] = ""
        if not chosen:
            otherwise = "" if self.file.are_boundaries else ", or with --thickness"
            raise InputError(f"it holds {_listing(self.file)}. Choose with --upper and --lower{otherwise}.")
        if "thickness" in chosen:
            self._check_is_thickness(chosen["thickness"])
        grids = {name: self._array(selector) for name, selector in chosen.items()}
        for name, grid in grids.items():
            if grid.ndim > 2:
                raise InputError(
                    f"the array for {name} has shape {grid.shape}. Choose one grid with an index, such as "
                    f'--{name} "{chosen[name]}[0]" or "{chosen[name]}[:,:,0]", or each in turn with * for the number.'
                )
        disc, failed = (
            self._array(marks) != 0 if isinstance(marks, str) else marks for marks in (options.disc, options.failed)
        )
        return grids | {
            "spacing": self._spacing(),
            "thickness_unit": options.thickness_unit,
            "disc": disc,
            "failed": failed,
        }

    def _check_is_thickness(self, selector: str) -> None:
        other = self._other_file(selector)
        file = self.load(table_path(self.folder, other)) if other else self.file
        if file.are_boundaries:
            raise InputError(
                f"{other or 'it'} holds the depths of boundaries, and no thickness: {_listing(file)}. "
                "Give the layer's two boundaries with --upper and --lower."
            )
        if _BOUNDARY.search(name := Path(selector).name) and "thick" not in name.casefold():
            message = f"By its name, {name!r} is a boundary and no thickness. If so, give --upper and --lower instead."
            warnings.warn(message, FshapeWarning, stacklevel=2)

    def _from_labels(self) -> dict[str, Any]:
        options = self.options
        if options.depth_axis is None or not np.size(options.layer):
            raise InputError("a label volume needs the layer's label (--layer) and the A-scans' axis (--depth-axis).")
        if options.upper or options.lower or options.thickness or str in map(type, (options.disc, options.failed)):
            raise InputError("a label volume takes no other array. Give the disc and failures as labels.")
        volume, spacing = self._array(options.labels or ""), self._spacing()
        found = layer_of_labels(volume, options.layer, options.depth_axis, options.disc, options.failed, options.upward)
        return {
            "lower": found.lower,
            "thickness": found.thickness,
            "thickness_unit": "px",
            "disc": () if found.disc is None else found.disc,
            "spacing": [*np.delete(spacing, options.depth_axis), spacing[options.depth_axis]]
            if len(spacing) == 3
            else spacing,
        }

    def _en_face(self, selector: str) -> Array:
        if suffix_of(Path(selector)) not in PICTURE_SUFFIXES:
            return self._array(selector)
        with naming(path := table_path(self.folder, selector)):
            return brightness(read_bytes(path))

    def _spacing(self) -> Array:
        stated, unit = self.options.spacing, self.options.spacing_unit
        if unit not in MILLIMETRES:
            raise InputError(f"the spacing's unit cannot be {unit!r}. Give mm or um.")
        if stated is not None:
            return np.ravel(self._array(stated) if isinstance(stated, str) else stated) * MILLIMETRES[unit]
        if self.file.spacing is None:
            raise InputError(
                "it does not state its spacing, and none is guessed. Give --spacing with the steps along the first "
                "axis, the second and, for boundaries, in depth; or with the name of an array that holds them."
            )
        return np.array(self.file.spacing)

    def _array(self, selector: str) -> Array:
        if other := self._other_file(selector):
            return select(self.load(table_path(self.folder, other)), selector.strip().removeprefix(other))
        return select(self.file, selector)

    def _other_file(self, selector: str) -> str | None:
        parts = _SELECTOR.fullmatch(selector.strip())
        name = parts["name"] if parts else ""
        return name if name not in self.file.arrays and suffix_of(Path(name)) in SCAN_SUFFIXES else None

"""The units of signals, as files and the names of their arrays state them."""

import re
from collections.abc import Mapping

from fshape.formats.content import UNIT, UNIT_OF

_MICRONS = re.compile(r"[uµμ]m|microns?|micromet(?:er|re)s?", re.IGNORECASE)
# Brackets may as well hold "left" or "2024", so only these count. A lone letter after an underscore means too much.
_KNOWN = rf"{_MICRONS.pattern}|[ncm]m|ms|px|dB|HU|[kM]Pa"
_IN_NAME = re.compile(rf"(?:[(\[]\s*({_KNOWN}|[ms%°]|[cm]m[23²³])\s*[)\]]|[ _]({_KNOWN}))$")


def plain_unit(text: str) -> str:
    """One spelling for the micrometre, so that equal units compare as equal."""
    return "µm" if _MICRONS.fullmatch(text.strip()) else text.strip()


def unit_in_name(name: str) -> str:
    """Of "thickness (mm)" or "rnfl_um"; empty if the name states none."""
    found = _IN_NAME.search(name)
    return plain_unit(found[1] or found[2]) if found else ""


def without_unit(name: str) -> str:
    return _IN_NAME.sub("", name).strip()


def stated_unit(name: str, tags: Mapping[str, str]) -> str:
    """That of the array with this name, in a file with these tags."""
    return tags.get(UNIT, "") if tags.get(UNIT_OF) == name else unit_in_name(name)

"""Images as addresses for an <img>."""

import base64
import io
import struct
import zlib

import numpy as np

from fshape._util.arrays import Array


def png_address(image: Array) -> str:
    """Without Pillow, since every fit writes a report, and must run on NumPy and SciPy alone."""
    rows = image.reshape(len(image), -1)
    steps = np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))  # PNG's filter 2: each row less the one above
    data = zlib.compress(np.insert(steps, 0, 2, axis=1).tobytes(), 3)
    header = struct.pack(">IIBBBBB", image.shape[1], len(image), 8, 2, 0, 0, 0)
    return _address(
        "png", b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", header) + _chunk(b"IDAT", data) + _chunk(b"IEND", b"")
    )


def jpeg_address(image: Array) -> str:
    """For pages with thousands of pictures."""
    from PIL import Image

    Image.fromarray(image).save(file := io.BytesIO(), "jpeg", quality=78)
    return _address("jpeg", file.getvalue())


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

"""Read `design.picture`: a starting design as an image or a table of densities.

The file's bytes are kept, so that a run can copy them to its folder and does not depend on the file staying put.
"""

import hashlib
import io
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.files.number_table import parse_table
from bimat_iga.problem.files.textfile import decode, read_bytes
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

PICTURE_COPIES = {kind: f"start.{kind}" for kind in ("png", "jpg", "csv", "npy")}
"""For each format, the name of the copy in a run's folder."""
MOST_PIXELS = 64_000_000  # A phone's largest photograph has 50 million.
_SIGNATURES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpg", b"\x93NUMPY": "npy"}
_KEPT_PIXELS = 2000  # So many along a side are four to a knot span of the finest level set.
_OVERSHOOT = 0.05  # Other optimizers' filters leave densities a little outside [0, 1].
_LIST_WIDTH = 4  # A list of elements has up to so many columns: x, y, z and a density.
_LIST_LENGTH = 25  # A table that narrow is taken for such a list if it is so many times as long as wide.
_LEAST_CONTRAST = 0.15  # Differences below this share of white are a photograph's noise.
_PNG_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"eXIf")
"""The chunks of a PNG file that hold its pixels, their transparency and their orientation."""


@dataclass(frozen=True)
class Picture:
    """A picture's file and its densities. Two pictures are equal if their bytes are, wherever they came from."""

    format: str
    content: bytes = field(repr=False)
    densities: Floats = field(compare=False, repr=False)
    """The (rows, columns) densities from 0 to 1, where 1 is matrix. The top row comes first."""

    @property
    def fingerprint(self) -> str:
        """A checkpoint remembers the picture by this text."""
        return f"a picture with checksum {hashlib.sha256(self.content).hexdigest()[:16]}"


def _format(content: bytes) -> str:
    """Tell a file's format from its first bytes. Any other file is taken for a table."""
    return next((name for signature, name in _SIGNATURES.items() if content.startswith(signature)), "csv")


def _require_size(path: str, *sides: int) -> None:
    if np.prod(sides, dtype=float) > MOST_PIXELS:
        raise InputError(f"{path} has {' by '.join(map(str, sides))} pixels, over {MOST_PIXELS:,}. Scale it down.")


def _brightness(image: Any) -> Any:
    """Convert an image to one channel of floats from 0 to 255, as it looks on white paper."""
    from PIL import Image

    if image.mode.startswith("I"):  # Pillow's own conversion would clip 16 bits, and not scale them.
        levels = np.asarray(image)
        is_transparent = levels == image.info.get("transparency", -1)
        brightness = np.where(is_transparent, np.float32(255), levels / np.float32(257))
        return Image.fromarray(brightness.astype(np.float32))
    gray, alpha = image.convert("RGBA").convert("LA").split()
    paper = Image.new("L", image.size, 255)
    paper.paste(gray, mask=alpha)
    return paper.convert("F")


def _without_metadata(png: bytes) -> bytes:
    """Drop a PNG file's texts, colour profiles and the like. Pillow refuses a file in which one is large or damaged."""
    start = 8  # After the signature, each chunk has four bytes of length, four of type, its data, and a checksum.
    kept = [png[:start]]
    while start < len(png):
        end = start + 12 + int.from_bytes(png[start : start + 4], "big")
        if png[start + 4 : start + 8] in _PNG_CHUNKS:
            kept.append(png[start:end])
        start = end
    return b"".join(kept)


def _upright(gray: Any, original: Any) -> Any:
    """Rotate or mirror the gray copy of an image as the original's EXIF block says.

    The copy gets the orientation alone, since Pillow writes the block anew and fails on any odd entry in it.
    """
    from PIL import ExifTags, ImageOps

    gray.info.clear()
    with suppress(Exception):  # A damaged block fails in many ways, and the pixels then count as they are stored.
        gray.getexif()[ExifTags.Base.Orientation] = int(original.getexif()[ExifTags.Base.Orientation])
    return ImageOps.exif_transpose(gray)


def _image(path: str, content: bytes) -> Floats:
    """Read a PNG or JPEG file's darkness, stretched so that a sketch's gray paper is 0 and its ink is 1."""
    from PIL import Image

    if _format(content) == "png":
        content = _without_metadata(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The size has its own check, and a damaged EXIF block does no harm.
            image = Image.open(io.BytesIO(content), formats=("PNG", "JPEG"))
            _require_size(path, *image.size)
            gray = _upright(_brightness(image), image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has over {MOST_PIXELS:,} pixels. Scale it down.") from None
    except (OSError, SyntaxError, ValueError):
        raise InputError(f"{path} is damaged. Save it again as PNG or JPEG.") from None
    size = [min(side, _KEPT_PIXELS) for side in gray.size]
    darkness = 1 - np.asarray(gray.resize(size, Image.Resampling.BOX), float) / 255
    paper, ink = np.quantile(darkness, [0.01, 0.99])
    return np.clip((darkness - paper) / (ink - paper), 0, 1) if ink - paper > _LEAST_CONTRAST else darkness


def _array(path: str, content: bytes) -> Floats:
    """Read an NPY file. Its header is checked first, so that a huge array or one of objects is never loaded."""
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        _require_size(path, *shape)
        if dtype.kind not in "biuf":
            raise InputError(f"{path} does not hold plain numbers. Save an array of floats.")
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except InputError:
        raise
    except Exception:  # NumPy parses the header as Python, which fails in many ways.
        raise InputError(f"{path} is damaged. Save it again with numpy.save.") from None
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim != 2 or not values.size:
        raise InputError(f"{path} holds an array of shape {shape}. Reshape it to (rows, columns), top row first.")
    return values.astype(float)


def _table(path: str, content: bytes) -> Floats:
    """Read a text file whose rows and columns are those of the picture."""
    text, _ = decode(content)
    if "\0" in text:
        raise InputError(f"{path} is not PNG, JPEG, CSV or NPY. Save it as one of them.")
    table = np.array(parse_table(text, path, "densities", "0 to 1"))
    if min(table.shape) <= _LIST_WIDTH and max(table.shape) >= _LIST_LENGTH * min(table.shape):
        raise InputError(
            f"{path} has {len(table)} by {table.shape[1]} values, like a list of elements or points. "
            "Give the densities alone, in the rows and columns of the picture."
        )
    return table


def _read(path: str, content: bytes) -> Picture:
    readers = {"png": _image, "jpg": _image, "npy": _array, "csv": _table}
    kind = _format(content)
    densities = readers[kind](path, content)
    in_range = np.abs(densities - 0.5) <= 0.5 + _OVERSHOOT
    if not in_range.all():
        row, column = np.argwhere(~in_range)[0]
        raise InputError(
            f"{path} holds {densities[row, column]:g} in row {row + 1}, column {column + 1}. "
            "Give densities from 0 to 1."
        )
    return Picture(kind, content, np.clip(densities, 0, 1))


def picture(value: Any) -> Picture:
    """Read the value of `design.picture`, which is a file's name or, from Python, the densities themselves."""
    if isinstance(value, Picture):
        return value
    with rules.under(": "):
        if isinstance(value, np.ndarray):
            stream = io.BytesIO()
            np.save(stream, value)
            return _read("the array", stream.getvalue())
        if isinstance(value, str | os.PathLike) and str(value).strip():
            return _read(str(value), read_bytes(Path(value)))
    raise rules.refuse(value, 'the name of a PNG, JPEG, CSV or NPY file, such as "sketch.png"')

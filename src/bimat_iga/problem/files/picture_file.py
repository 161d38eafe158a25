"""A start that is given as a picture, or as a table of densities. It is read once and kept, like a drawing."""

import hashlib
import io
import os
import warnings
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
MOST_PIXELS = 64_000_000  # a phone's largest photograph has 50 million
_SIGNATURES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpg", b"\x93NUMPY": "npy"}
_KEPT_PIXELS = 2000  # along a side: four to a knot span of the finest level set
_OVERSHOOT = 0.05  # other optimizers' filters leave densities a little outside [0, 1]
_LIST_WIDTH = 4  # x, y, z and a density; so few pixels across show no design
_LIST_LENGTH = 25  # times its width: a table that narrow and this long lists elements, and is no picture of them
_LEAST_CONTRAST = 0.15  # of white: smaller differences are a photograph's noise


@dataclass(frozen=True)
class Picture:
    """Two are equal if their bytes are, wherever they came from."""

    format: str
    content: bytes = field(repr=False)
    densities: Floats = field(compare=False, repr=False)
    """(rows, columns) from 0 to 1, where 1 is matrix. The top row comes first."""

    @property
    def fingerprint(self) -> str:
        """What a checkpoint remembers of it."""
        return f"a picture with checksum {hashlib.sha256(self.content).hexdigest()[:16]}"


def _require_size(path: str, *sides: int) -> None:
    if np.prod(sides, dtype=float) > MOST_PIXELS:
        raise InputError(f"{path} has {' by '.join(map(str, sides))} pixels, over {MOST_PIXELS:,}. Scale it down.")


def _brightness(image: Any) -> Any:
    """The image in one channel of floats from 0 to 255, as it looks on white paper."""
    from PIL import Image

    if image.mode.startswith("I"):  # Pillow's own conversion would clip 16 bits, and not scale them.
        levels = np.asarray(image)
        clear = levels == image.info.get("transparency", -1)
        return Image.fromarray(np.where(clear, np.float32(255), levels / np.float32(257)).astype(np.float32))
    gray, alpha = image.convert("RGBA").convert("LA").split()
    paper = Image.new("L", image.size, 255)
    paper.paste(gray, mask=alpha)
    return paper.convert("F")


def _image(path: str, content: bytes) -> Floats:
    """Darkness, stretched so that a sketch's gray paper is 0 and its ink is 1."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The size has its own check, and a damaged EXIF block does no harm.
            image = Image.open(io.BytesIO(content), formats=("PNG", "JPEG"))
            _require_size(path, *image.size)
            gray = _brightness(ImageOps.exif_transpose(image))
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
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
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
    text = decode(content)[0]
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
    kind = next((kind for signature, kind in _SIGNATURES.items() if content.startswith(signature)), "csv")
    densities = {"png": _image, "jpg": _image, "npy": _array, "csv": _table}[kind](path, content)
    outside = ~(np.abs(densities - 0.5) <= 0.5 + _OVERSHOOT)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"{path} holds {densities[row, column]:g} in row {row + 1}, column {column + 1}. "
            "Give densities from 0 to 1."
        )
    return Picture(kind, content, np.clip(densities, 0, 1))


def picture(value: Any) -> Picture:
    """The rule of `design.picture`: a file's name or, from Python, the densities themselves."""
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

"""What all pictures share: their frame, their texts, and their way to a file."""

import io
import warnings
import zlib
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bimat_iga.runtime.arrays import Floats

Axes = Any
INK = "#222222"
_QUICK_ENCODING = {"png": {"compress_type": zlib.Z_RLE}, "webp": {"quality": 90, "method": 0}}
"""Pillow's options. They take under half the time of its usual ones, for files a tenth larger."""


def padded(box: Floats, share: float) -> Floats:
    """A (2, 2) box of two corners, wider on every side by this share of its longer side."""
    return box + share * np.ptp(box, axis=0).max() * np.array([[-1], [1]])


def set_frame(ax: Axes, box: Floats) -> None:
    ax.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal")


def write_at(ax: Axes, at: Any, text: str, color: str = INK, **style: Any) -> None:
    """A short text that stays legible on any ground. Users' names are never read as mathematics."""
    ground = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    style = {"ha": "center", "va": "center", "fontsize": 9, "zorder": 9} | style
    ax.text(*at, text, color=color, bbox=ground, parse_math=False, **style)


def legend(owner: Any, **options: Any) -> Any:
    """A legend on axes or on a figure."""
    made = owner.legend(frameon=False, fontsize="small", **options)
    for text in made.get_texts():
        text.set_parse_math(False)
    return made


def encoded(figure: Figure, format: str = "png", **options: Any) -> bytes:
    image = io.BytesIO()
    if format in _QUICK_ENCODING:
        options["pil_kwargs"] = dict(_QUICK_ENCODING[format])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        figure.savefig(image, format=format, **options)
    return image.getvalue()

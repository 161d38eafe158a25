"""Matplotlib helpers that all pictures share, for axis limits, labels, legends and the encoding of images."""

import io
import warnings
import zlib
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bimat_iga.problem.wording import Units
from bimat_iga.runtime.arrays import Floats

Axes = Any
INK = "#222222"
_QUICK_ENCODING = {"png": {"compress_type": zlib.Z_RLE}, "webp": {"quality": 90, "method": 0}}
"""Pillow's options. They take under half the time of its usual ones, for files a tenth larger."""


def padded(box: Floats, share: float) -> Floats:
    """Widen a (2, 2) box of two corners on every side, by this fraction of its longer side."""
    return box + share * np.ptp(box, axis=0).max() * np.array([[-1], [1]])


def set_frame(ax: Axes, box: Floats) -> None:
    ax.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal")


def label_coordinates(ax: Axes, units: Units) -> None:
    ax.set(xlabel=units.label("x", "length"), ylabel=units.label("y", "length"))


def write_at(ax: Axes, at: Any, text: str, color: str = INK, **style: Any) -> None:
    """Write a short label on a white patch, so that it stays legible. It is never parsed as mathematics."""
    ground = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    style = {"ha": "center", "va": "center", "fontsize": 9, "zorder": 9} | style
    ax.text(*at, text, color=color, bbox=ground, parse_math=False, **style)


def legend(owner: Any, **options: Any) -> Any:
    """Add a legend to axes or to a figure. Its texts hold users' names, so they are not parsed as mathematics."""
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

"""The HTML report's large picture, which switches between the layout and each field, all in one frame.

The images hold no text. Tags, marks and scales are HTML on top of them, so that they stay legible at any width.
"""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bimat_iga.analysis.solution import Solution
from bimat_iga.output.pictures.canvas import Axes, encoded, set_frame
from bimat_iga.output.pictures.layout import draw_ignored
from bimat_iga.output.pictures.plots import draw_problem
from bimat_iga.output.pictures.views import COLOR_MAP, common_frame, draw_view
from bimat_iga.problem import wording
from bimat_iga.problem.rules import Point
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

_INCHES = np.array([8.5, 5.5])  # The frame fits into this width and height.
_DPI = 180
_TICKS = 5
_MOST_SINGULAR = 200  # More marks of singular points would hide the part.


def data_address(figure: Figure, **options: Any) -> str:
    """Encode a figure as a data URL. WebP takes a fifth of the bytes that PNG would."""
    image = encoded(figure, "webp", dpi=_DPI, **options)
    return "data:image/webp;base64," + base64.b64encode(image).decode()


def _blank() -> Axes:
    ax = Figure().add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    return ax


def _image(ax: Axes, box: Floats) -> str:
    extent = np.ptp(box, axis=0)
    ax.figure.set_size_inches(*np.maximum(extent * (_INCHES / extent).min(), 1 / _DPI))
    set_frame(ax, box)
    return data_address(ax.figure)


def _position(point: Point, box: Floats) -> str:
    """Return the CSS that puts an element at a point of the image that shows this box."""
    across, up = 100 * (point - box[0]) / np.ptp(box, axis=0)
    return f"left: {across:.2f}%; top: {100 - up:.2f}%"


def _field(solution: Solution, view: View, box: Floats) -> dict[str, Any]:
    problem, ax = solution.problem, _blank()
    units, size = wording.Units(problem.domain.units), solution.outline.size
    field, peak = draw_view(ax, solution, view)
    return {
        "view": view,
        "image": _image(ax, box),
        "label": units.label(view.label, view.quantity),
        "ticks": [wording.number(tick, 3) for tick in np.linspace(field.norm.vmin, field.norm.vmax, _TICKS)],
        "peak": f"{units.text(view.peak, view.quantity, 5)} at {wording.place(view.at, size)}",
        "peak_position": _position(peak, box),
    }


def viewer(solution: Solution, views: Sequence[View], singular: Singularities) -> dict[str, Any]:
    """Draw the images, and return them with all else that the template's viewer section reads."""
    outline, ax = solution.outline, _blank()
    marks = draw_problem(ax, solution)
    draw_ignored(ax, solution.problem, outline)
    box = common_frame(ax.dataLim.get_points(), views)
    return {
        "aspect": np.divide(*np.ptp(box, axis=0)),
        "layout": _image(ax, box),
        "marks": marks,
        "tags": [(mark, _position(mark.at, box)) for mark in marks if mark.at],
        "singular": [(point.cause, _position(point.at, box)) for point in singular.points[:_MOST_SINGULAR]],
        "fields": [_field(solution, view, box) for view in views],
        "names": list(dict.fromkeys(view.name for view in views)),
        "by_case": {view.name for view in views if view.case is not None},
        "cases": sorted({view.case for view in views if view.case is not None}),
        "gradient": ", ".join(map(to_hex, colormaps[COLOR_MAP](np.linspace(0, 1, 17)))),
    }

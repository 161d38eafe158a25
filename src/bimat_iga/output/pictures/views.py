"""The drawing of one field of a result, for design.png, the report and `State.plot`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from bimat_iga.analysis.solution import Solution
from bimat_iga.output.pictures.canvas import Axes, padded
from bimat_iga.output.pictures.layout import draw_domain, draw_ignored, draw_regions
from bimat_iga.problem.rules import Point
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

COLOR_MAP = "viridis"
_NEARLY_UNIFORM = 1e-3  # A field that varies by less than this fraction is drawn in one colour, to hide its noise.


def common_frame(box: Floats, views: Sequence[View]) -> Floats:
    """Return the (2, 2) corners of a box that holds the given box, and all that each view draws."""
    points = [box]
    for view in views:
        points.append(view.batches[0].fields["x"].reshape(-1, 2))  # A band around a pin may reach beyond the part.
        if view.magnification:
            points.append(view.batches[0].fields["x"] + view.magnification * view.batches[0].fields["u"][:, :2])
    corners = np.concatenate(points)
    return padded(np.array([corners.min(axis=0), corners.max(axis=0)]), 0.01)


def draw_view(ax: Axes, solution: Solution, view: View) -> tuple[Any, Point]:
    """Draw a field element by element, so that nothing is smeared over an interface.

    Return the artist for a colour bar, and the point at which the peak is drawn.
    """
    points, moved, values = view.sampled
    count = values.shape[1]
    # Each square of an element's grid of samples becomes two triangles, numbered from its first corner.
    corners = np.arange(values.size).reshape(values.shape)[:, :-1, :-1].reshape(-1, 1, 1)
    triangles = (corners + np.array([[0, 1, count + 1], [0, count + 1, count]])).reshape(-1, 3)
    least = values.min()
    if view.top - least <= _NEARLY_UNIFORM * abs(view.top):
        least = view.top - (abs(view.top) or 1.0)
    scale = Normalize(least, view.top)

    outline = solution.outline
    draw_domain(ax, outline)
    draw_regions(ax, solution, ["#ececec"] * len(solution.problem.materials.names), linewidth=0.5, zorder=1)
    look = {"shading": "gouraud", "cmap": COLOR_MAP, "norm": scale, "rasterized": True, "zorder": 2}
    field = ax.tripcolor(*moved.reshape(-1, 2).T, triangles, values.ravel(), **look)
    if view.magnification:
        draw_regions(ax, solution, None, edgecolor="#888888", linewidth=0.5, zorder=3)
    else:
        draw_regions(ax, solution, None, linewidth=0.5, zorder=3)
    if view.quantity == "stress":
        draw_ignored(ax, solution.problem, outline)
    nearest = np.linalg.norm(points - view.at, axis=-1).argmin()
    x, y = view.at + (moved - points).reshape(-1, 2)[nearest]
    return field, (x, y)

"""What is special to a part that is turned about the y-axis: its axis, and the sizes of what its outline sweeps."""

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import gauss

ON_AXIS = 1e-7
"""Of the part's size. A point that is nearer than this lies on the axis."""
_POINTS, _WEIGHTS = gauss(32)  # exact to rounding on lines and arcs


def refuse_negative_radius(outline: Outline) -> None:
    if (least := outline.bounds[0, 0]) < -ON_AXIS * outline.size:
        raise InputError(
            f'domain reaches x = {least:.6g}, but with model = "axisymmetric" x is the radius. Draw only the half of '
            "the section that lies right of the axis x = 0."
        )


def _quadrature(outline: Outline, ranges: Ranges) -> tuple[Floats, Floats, Floats]:
    """Along the ranges: (n,) radii, (n, 2) tangents and (n,) weights."""
    curves, starts, ends = np.array([(part.edge, part.start, part.end) for part in ranges]).T
    places = starts[:, None] + np.outer(ends - starts, _POINTS)
    points, tangents, _ = outline.at(np.repeat(curves.astype(int), len(_POINTS)), places.ravel())
    return points[:, 0], tangents, np.outer(ends - starts, _WEIGHTS).ravel()


def swept_area(outline: Outline, ranges: Ranges) -> float:
    radii, _, weights = _quadrature(outline, ranges)
    return float(2 * np.pi * radii @ weights)


def swept_volume(outline: Outline, ranges: Ranges) -> float:
    """π ∮ x² dy, over ranges that go all the way round."""
    radii, tangents, weights = _quadrature(outline, ranges)
    return float(abs(np.pi * (radii**2 * tangents[:, 1]) @ weights))


def lies_on_axis(outline: Outline, ranges: Ranges) -> bool:
    return bool(_quadrature(outline, ranges)[0].max() < ON_AXIS * outline.size)

"""The geometry of an axisymmetric part, whose outline is revolved about the y-axis, so that x is the radius."""

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import gauss

ON_AXIS = 1e-7
"""A point lies on the axis if its radius is less than this fraction of the part's size."""
_POINTS, _WEIGHTS = gauss(32)  # exact to rounding on lines and arcs


def refuse_negative_radius(outline: Outline) -> None:
    if (least := outline.bounds[0, 0]) < -ON_AXIS * outline.size:
        raise InputError(
            f'domain reaches x = {least:.6g}, but with model = "axisymmetric" x is the radius. Draw only the half of '
            "the section that lies right of the axis x = 0."
        )


def _quadrature(outline: Outline, ranges: Ranges) -> tuple[Floats, Floats, Floats]:
    """Return the (n,) radii, (n, 2) unit tangents and (n,) weights of Gauss points along ranges of the outline."""
    curves, starts, ends = np.array([(part.edge, part.start, part.end) for part in ranges]).T
    places = starts[:, None] + np.outer(ends - starts, _POINTS)
    points, tangents, _ = outline.at(np.repeat(curves.astype(int), len(_POINTS)), places.ravel())
    return points[:, 0], tangents, np.outer(ends - starts, _WEIGHTS).ravel()


def swept_area(outline: Outline, ranges: Ranges) -> float:
    """Return the area 2π ∫ x ds of the surface that these ranges sweep."""
    radii, _, weights = _quadrature(outline, ranges)
    return float(2 * np.pi * radii @ weights)


def swept_volume(outline: Outline, ranges: Ranges) -> float:
    """Return the volume π ∮ x² dy that the outline sweeps. The ranges must go all the way round."""
    radii, tangents, weights = _quadrature(outline, ranges)
    return float(abs(np.pi * (radii**2 * tangents[:, 1]) @ weights))


def lies_on_axis(outline: Outline, ranges: Ranges) -> bool:
    radii, _, _ = _quadrature(outline, ranges)
    return bool(radii.max() < ON_AXIS * outline.size)

"""Parts whose outlines are known in closed form."""

from math import pi

import numpy as np

import bimat_iga as bi
from bimat_iga.geometry.build import outline_of


def outline(**keys):
    """The outline of a domain, which must have the form that every outline has."""
    found = outline_of(bi.Domain(**keys))
    assert [curve.end for curve in found.curves] == [found.curves[k].start for k in found.following]
    polygon = found.polygon(1e-5 * found.size)
    assert polygon.exterior.is_ccw
    assert not any(hole.is_ccw for hole in polygon.interiors)
    return found


def circle(x, y, radius, **keys):
    return {"kind": "circle", "center": [x, y], "radius": radius, **keys}


def box(left, bottom, right, top, **keys):
    center, size = [(left + right) / 2, (bottom + top) / 2], [right - left, top - bottom]
    return {"kind": "rectangle", "center": center, "size": size, **keys}


LEVER = {
    "outline": [
        [0, 0],
        {"at": [90, 0], "through": [105, 15]},
        [90, 30],
        {"at": [30, 30], "fillet": 10},
        [30, 70],
        [0, 70],
    ],
    "cutouts": [
        circle(15, 55, 4, edge="Bolt holes"),
        circle(15, 15, 4, edge="Bolt holes"),
        circle(90, 15, 6, edge="pin"),
    ],
}
"""An L with a round end, a fillet in its inner corner, and three holes."""
LEVER_AREA = 90 * 30 + 30 * 40 + pi * 15**2 / 2 + 10**2 * (1 - pi / 4) - pi * (2 * 4**2 + 6**2)
LEVER_LENGTHS = [90, 15 * pi, 50, 5 * pi, 30, 30, 70, 8 * pi, 8 * pi, 12 * pi]
LEVER_DEGREES = [90, 180, 180, 180, 180, 90, 90, 180, 180, 180]


def assert_is_lever(found, tolerance=1e-11):
    np.testing.assert_allclose(found.lengths, LEVER_LENGTHS, rtol=tolerance)
    np.testing.assert_allclose(found.area, LEVER_AREA, rtol=tolerance)
    np.testing.assert_allclose(np.degrees(found.angles), LEVER_DEGREES, rtol=tolerance)
    np.testing.assert_allclose(found.bounds - found.bounds[0], [[0, 0], [105, 70]], atol=100 * tolerance)
    np.testing.assert_allclose([c.radius or 0 for c in found.curves], [0, 15, 0, 10, 0, 0, 0, 4, 4, 6], rtol=tolerance)


def ring_patch(inner, outer, quarters):
    """Part of a ring about (0, 0), with u running counter-clockwise and v outward."""
    turns = np.arange(2 * quarters + 1)
    weights = np.where(turns % 2, np.sqrt(0.5), 1)
    points = np.exp(1j * turns * pi / 4) / weights
    return {
        "degree": [2, 1],
        "knots": [[0, *np.repeat(np.arange(quarters + 1), 2), quarters], [0, 0, 1, 1]],
        "points": [[[r * z.real, r * z.imag, w] for r in (inner, outer)] for z, w in zip(points, weights, strict=True)],
    }

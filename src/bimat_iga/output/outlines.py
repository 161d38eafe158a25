"""The curves that bound a design's materials: as chains of elements' sides, as splines and as polylines.

Side k of element e has the number 4 e + k. It is a cubic Bézier curve, and has its element on its left.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.curves import KINK
from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.mesh import SplineMesh

_DIGITS = 9  # A joint is smooth if the tangents on its two sides agree to so many digits. The rest is rounding.
_MOST_UNEVEN = 1e3  # If a knot span's ratio to the first were beyond this, the knots would lose digits.


class InterfaceRun(NamedTuple):
    """A smooth stretch of the interface between the same two materials. The later material is on its left."""

    sides: Ints
    """The (pieces, 2) sides of the elements on its right and on its left. A hole has no elements, and gives −1."""
    nodes: Ints
    """The (pieces, 4) numbers of the Bézier points along it."""


def points_along(outline: Outline, ranges: Ranges, count: int) -> list[Floats]:
    """Return (count, 2) evenly spaced points on each of these ranges of the outline, from its start to its end."""
    shares = np.linspace(0, 1, count)
    return [outline.at(part.edge, part.start + shares * (part.end - part.start)).points for part in ranges]


def _de_boor_point(before: Floats, after: Floats, ratio: float) -> Floats | None:
    """Return the control point at the joint of two cubics whose spans have this ratio, or None unless they are C²."""
    from_before = before[2] + (before[2] - before[1]) * ratio
    from_after = after[1] + (after[1] - after[2]) / ratio
    rounding = 10.0**-_DIGITS * max(ratio, 1 / ratio) ** 2 * np.linalg.norm(after[1] - before[2])
    agree = np.linalg.norm(from_after - from_before) < 2 * rounding
    if not agree:
        return None
    return from_before if ratio < 1 else from_after  # The longer span extrapolates less.


def as_bspline(pieces: Floats) -> tuple[Floats, Floats]:
    """Join a chain of (pieces, degree + 1, coordinates) Bézier curves into the knots and control points of a B-spline.

    A smooth joint lies on the line between its two neighbours, so it needs no control point and one knot fewer.
    Instead, the knot spans on its two sides take the ratio in which it divides that line. Where a cubic keeps its
    second derivative too, the lines through the two legs before and after the joint's cross in one control point.
    """
    degree = pieces.shape[1] - 1
    knots, points, span = [0.0] * (degree + 1), list(pieces[0, :-1]), 1.0
    for before, after in pairwise(pieces):
        arriving, leaving = before[-1] - before[-2], after[1] - after[0]
        ratio = round(math.hypot(*leaving) / max(math.hypot(*arriving), TINY), _DIGITS)
        is_smooth = np.linalg.norm(leaving - ratio * arriving) < 10.0**-_DIGITS * np.linalg.norm([leaving, arriving])
        joint = knots[-1] + span
        if is_smooth and 1 / _MOST_UNEVEN < span * ratio < _MOST_UNEVEN:
            crossing = _de_boor_point(before, after, ratio) if degree == 3 else None
            if crossing is None:
                knots += [joint] * (degree - 1)
                points += list(after[1:-1])
            else:
                knots.append(joint)
                points[-1:] = crossing, after[2]
            span *= ratio
        else:
            knots += [joint] * degree
            points += list(after[:-1])
            span = 1.0
    knots += [knots[-1] + span] * (degree + 1)
    return np.array(knots), np.array([*points, pieces[-1, -1]])


def _smooth_stretches(pieces: Floats, closed: bool) -> list[Ints]:
    """Split a chain of (pieces, 4, 2) Bézier curves at its corners, and return the pieces' numbers in each stretch."""
    legs = np.diff(as_complex(pieces))
    leaving, arriving = legs[:, 0], np.roll(legs[:, -1], 1)
    corners = np.flatnonzero(abs(np.angle(leaving * arriving.conj())) > KINK)
    first = corners[0] if closed and len(corners) else 0  # A closed chain begins at a corner, if it has one.
    order = np.roll(np.arange(len(pieces)), -first)
    return np.split(order, corners[corners > first] - first)


def interface_runs(mesh: SplineMesh) -> list[InterfaceRun]:
    """Divide the interface at its corners, and wherever the pair of materials along it changes."""
    connectivity, runs = mesh.connectivity, []
    interface = connectivity.interface  # Each row has the earlier material's side, and then the later one's.
    material_pairs = np.where(interface < 0, -1, mesh.materials[interface // 4])
    for pair in np.unique(material_pairs, axis=0):
        side_pairs = interface[(material_pairs == pair).all(axis=1)]
        # Follow the sides of the earlier material, unless that is a hole and has none.
        follows_earlier = pair[0] >= 0
        followed = side_pairs[:, 0] if follows_earlier else side_pairs[:, 1]
        row_of_side = {side: row for row, side in enumerate(followed.tolist())}
        for chain in connectivity.chains(followed):
            sides = side_pairs[[row_of_side[side] for side in chain.tolist()]]
            nodes = connectivity.curve_nodes(chain)
            if follows_earlier:  # Reversing the chain brings the later material to its left.
                sides, nodes = sides[::-1], nodes[::-1, ::-1]
            stretches = _smooth_stretches(mesh.node_points[nodes], closed=nodes[0, 0] == nodes[-1, -1])
            runs += [InterfaceRun(sides[stretch], nodes[stretch]) for stretch in stretches]
    return runs


def interface_curves(mesh: SplineMesh) -> list[Floats]:
    """Return each smooth run of the interface as (pieces, 4, 2) Bézier points, with the later material on its left."""
    return [mesh.node_points[run.nodes] for run in interface_runs(mesh)]


def bounding_sides(mesh: SplineMesh) -> Iterator[tuple[int, list[Ints]]]:
    """Yield the material's number and the loops of sides for each connected piece. The outer loop comes first."""
    connectivity = mesh.connectivity
    for material in np.unique(mesh.materials).tolist():
        piece_of_element = connectivity.components(mesh.materials == material)
        loops = sorted(connectivity.chains(connectivity.outline(material)), key=mesh.enclosed_area, reverse=True)
        for piece in range(piece_of_element.max() + 1):
            yield material, [loop for loop in loops if piece_of_element[loop[0] // 4] == piece]

"""Build the loop of a typed outline: lines and arcs from corner to corner, with fillets.

A fillet's centre is where the two edges meet once each is offset by its radius. Let z be a position relative to the
corner. An edge with the left normal n and the curvature κ there, offset to the left by d, then satisfies
κ |z|² - 2 n·z + 2 d - κ d² = 0, whether it is a line or an arc.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import KINK, Curve, arc_through, bulged, line
from bimat_iga.geometry.outline import TOUCH, place_text
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.problem.tables.domain import Corner
from bimat_iga.runtime.errors import InputError


def _distinct(corners: Sequence[Corner], tolerance: float) -> dict[int, Corner]:
    """Merge neighbouring corners that coincide, as the last and the first often do. Return them by their numbers."""

    def united(kept: Corner, twin: Corner) -> Corner:
        return replace(
            kept, edge=kept.edge or twin.edge, through=kept.through or twin.through, fillet=kept.fillet or twin.fillet
        )

    distinct, last = {0: corners[0]}, 0
    for index, corner in enumerate(corners[1:], 1):
        if math.dist(corner.at, distinct[last].at) <= tolerance:
            corner = united(corner, distinct.pop(last))
        distinct[index], last = corner, index
    first = next(iter(distinct))
    if first != last and math.dist(distinct[first].at, distinct[last].at) <= tolerance:
        distinct[first] = united(distinct[first], distinct.pop(last))
    return distinct


def _edge(index: int, corner: Corner, following: Corner, tolerance: float) -> Curve:
    """Return the line or the arc from a corner to the next. `index` is the corner's number in messages."""
    if corner.through is None:
        return line(corner.at, following.at, corner.edge)
    start, through, end = as_complex([corner.at, corner.through, following.at])
    on_an_end = min(abs(through - start), abs(through - end)) <= tolerance
    if on_an_end or abs(cmath.phase((end - through) / (through - start))) > math.pi - KINK:
        raise InputError(
            f"[{index}].through makes no arc from {list(corner.at)} to {list(following.at)}. "
            "Give a point of the arc between them."
        )
    return arc_through(start, through, end, corner.edge)


def _fillet(before: Curve, after: Curve, radius: float, tolerance: float) -> tuple[Curve, float, float] | None:
    """Return the arc that rounds the corner of two edges, and the arc lengths along each at which it touches them.

    The result is None if no arc of this radius fits.
    """
    turn = cmath.phase(after.tangents[0] / before.tangents[1])
    if abs(turn) > math.pi - KINK:
        return None
    offset = math.copysign(radius, turn)
    normals = as_pairs([1j * before.tangents[1], 1j * after.tangents[0]])
    curvatures = np.array([(curve.sweep or 0) / curve.length for curve in (before, after)])

    # The two offset edges' equations are linear in z once q = |z|² is known, and give z = a + q b.
    right_sides = np.column_stack([2 * offset - curvatures * offset**2, curvatures])
    a, b = np.linalg.solve(2 * normals, right_sides).T
    # Then q = |a + q b|² is the quadratic |b|² q² - 2 h q + |a|² = 0, whose smaller root is the fillet's.
    h = 0.5 - a @ b
    discriminant = h**2 - (a @ a) * (b @ b)
    if discriminant < 0 or h <= 0:
        return None
    center = after.start + complex(*(a + b * (a @ a) / (h + math.sqrt(discriminant))))

    feet, (place_before, place_after) = CurveSet([before, after]).foot(np.full(2, center), np.arange(2))
    beyond_an_end = abs(feet.points + 1j * offset * feet.tangents - center).max() > tolerance
    if beyond_an_end:
        return None
    side = np.sign(turn)
    sweep = side * (side * cmath.phase(feet.tangents[1] / feet.tangents[0]) % math.tau)
    name = before.name if before.name == after.name else None
    return bulged(feet.points[0], feet.points[1], sweep, name), place_before, place_after


def loop_of_corners(corners: Sequence[Corner]) -> list[Curve]:
    """Return the closed loop through the corners, in their sense of rotation."""
    points = [point for corner in corners for point in (corner.at, corner.through) if point]
    size = float(np.ptp(points, axis=0).max())
    tolerance = TOUCH * size
    numbers, distinct = zip(*_distinct(corners, tolerance).items(), strict=True)
    fewest = 2 if any(corner.through for corner in distinct) else 3
    if len(distinct) < fewest:
        raise InputError(" encloses no area. Give three different corners, or two with an arc between them.")
    edges = [
        _edge(numbers[k], corner, distinct[(k + 1) % len(distinct)], tolerance) for k, corner in enumerate(distinct)
    ]

    # Edge k starts at corner k. The fillets leave the part of it between the two arc lengths remaining[k].
    fillets, remaining = {}, np.array([[0, edge.length] for edge in edges])
    for k, corner in enumerate(distinct):
        smooth = abs(cmath.phase(edges[k].tangents[0] / edges[k - 1].tangents[1])) <= KINK
        if not corner.fillet or corner.fillet <= tolerance or smooth:
            continue
        found = _fillet(edges[k - 1], edges[k], corner.fillet, tolerance)
        if found is None:
            raise InputError(
                f"[{numbers[k]}].fillet is {corner.fillet:g}, too large for the edges that meet at "
                f"{place_text(edges[k].start, size)}. Give a smaller radius."
            )
        fillets[k], remaining[k - 1, 1], remaining[k, 0] = found

    loop = []
    for k, (low, high) in enumerate(remaining):
        if low > high + tolerance:
            raise InputError(
                f"[{numbers[k]}].fillet overlaps the next corner's, on the edge from "
                f"{place_text(edges[k].start, size)} to {place_text(edges[k].end, size)}. Give smaller radii."
            )
        if k in fillets:
            loop.append(fillets[k])
        if high > low + tolerance:
            loop.append(edges[k].part(low, high))
    return loop

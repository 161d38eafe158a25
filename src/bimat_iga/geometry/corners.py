"""A typed outline: lines and arcs from corner to corner, with fillets.

A fillet's centre is where the two edges meet once each is offset by its radius. About the corner, an edge with the
left normal n and the curvature κ, offset by d, is κ |z|² - 2 n·z + 2 d - κ d² = 0, for a line as for an arc.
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
    """The corners by their numbers. One that is repeated, as the first often is at the end, takes its twin's keys."""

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
    """The arc that rounds their corner, and the places at which it meets them. None if there is no such arc."""
    turn = cmath.phase(after.tangents[0] / before.tangents[1])
    if abs(turn) > math.pi - KINK:
        return None
    offset = math.copysign(radius, turn)
    normals = as_pairs([1j * before.tangents[1], 1j * after.tangents[0]])
    curvatures = np.array([(curve.sweep or 0) / curve.length for curve in (before, after)])
    # Both equations are linear in z once q = |z|² is known: z = fixed + q moving. The nearer root is the fillet's.
    fixed, moving = np.linalg.solve(2 * normals, np.column_stack([2 * offset - curvatures * offset**2, curvatures])).T
    half = 0.5 - fixed @ moving
    discriminant = half**2 - (fixed @ fixed) * (moving @ moving)
    if discriminant < 0 or half <= 0:
        return None
    center = after.start + complex(*(fixed + moving * (fixed @ fixed) / (half + math.sqrt(discriminant))))
    feet, (leave, join) = CurveSet([before, after]).foot(np.full(2, center), np.arange(2))
    if abs(feet.points + 1j * offset * feet.tangents - center).max() > tolerance:
        return None
    sweep = math.copysign(cmath.phase(feet.tangents[1] / feet.tangents[0]) * np.sign(turn) % math.tau, turn)
    name = before.name if before.name == after.name else None
    return bulged(feet.points[0], feet.points[1], sweep, name), leave, join


def loop_of_corners(corners: Sequence[Corner]) -> list[Curve]:
    """The closed loop through the corners, in their sense of rotation."""
    size = float(np.ptp([point for corner in corners for point in (corner.at, corner.through) if point], axis=0).max())
    tolerance = TOUCH * size
    numbers, distinct = zip(*_distinct(corners, tolerance).items(), strict=True)
    following = (*distinct[1:], distinct[0])
    if len(distinct) < (2 if any(corner.through for corner in distinct) else 3):
        raise InputError(" encloses no area. Give three different corners, or two with an arc between them.")
    edges = [_edge(*entry, tolerance) for entry in zip(numbers, distinct, following, strict=True)]

    fillets, kept = {}, np.array([[0, edge.length] for edge in edges])
    for k, corner in enumerate(distinct):
        smooth = abs(cmath.phase(edges[k].tangents[0] / edges[k - 1].tangents[1])) <= KINK
        if not corner.fillet or corner.fillet <= tolerance or smooth:
            continue
        if not (found := _fillet(edges[k - 1], edges[k], corner.fillet, tolerance)):
            raise InputError(
                f"[{numbers[k]}].fillet is {corner.fillet:g}, too large for the edges that meet at "
                f"{place_text(edges[k].start, size)}. Give a smaller radius."
            )
        fillets[k], kept[k - 1, 1], kept[k, 0] = found

    loop = []
    for k, (low, high) in enumerate(kept):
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

"""Each material as closed regions, bounded by the very splines that were analysed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.curves import KINK
from bimat_iga.geometry.segments import as_complex
from bimat_iga.problem.material_names import MATERIALS
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.mesh import SplineMesh

_DIGITS = 9  # to which two pieces must agree for their joint to count as smooth; the rest is rounding
_MOST_UNEVEN = 1e3  # a knot span's ratio to the first, beyond which the knots would lose digits


@dataclass(frozen=True, eq=False)
class Curve:
    pieces: Floats
    """(pieces, 4, 2) cubic Bézier curves, each of which starts where the one before ends."""


@dataclass(frozen=True, eq=False)
class Region:
    """One connected piece of a material. The outer loop comes first; the material is on the left."""

    material: str
    loops: list[list[Curve]]


class InterfaceRun(NamedTuple):
    """A smooth stretch of the interface between the same two materials. The later material is on its left."""

    sides: Ints
    """(edges, 2) the elements' sides on its right and on its left, or -1 in a hole."""
    nodes: Ints
    """(edges, 4) the Bézier nodes along it."""


def as_bspline(pieces: Floats) -> tuple[Floats, Floats]:
    """The knots and control points of (pieces, degree + 1, coordinates) Bézier curves, as one B-spline.

    A joint that lies between its neighbours is no control point: the ratio of its knot spans puts it there.
    """
    degree = pieces.shape[1] - 1
    knots, points, span = [0.0] * (degree + 1), [*pieces[0, :-1]], 1.0
    for before, after in zip(pieces[:-1], pieces[1:], strict=True):
        arriving, leaving = before[-1] - before[-2], after[1] - after[0]
        ratio = round(math.hypot(*leaving) / max(math.hypot(*arriving), TINY), _DIGITS)
        smooth = np.linalg.norm(leaving - ratio * arriving) < 10.0**-_DIGITS * np.linalg.norm(leaving)
        smooth &= 1 / _MOST_UNEVEN < span * ratio < _MOST_UNEVEN
        knots += [knots[-1] + span] * (degree - int(smooth))
        points += [*after[int(smooth) : -1]]
        span = span * ratio if smooth else 1.0
    return np.array(knots + [knots[-1] + span] * (degree + 1)), np.array([*points, pieces[-1, -1]])


def _smooth_stretches(points: Floats, closed: bool) -> list[Ints]:
    """The numbers of a chain's (pieces, 4, 2) Bézier curves, parted at its corners."""
    legs = np.diff(as_complex(points))
    corners = np.flatnonzero(abs(np.angle(legs[:, 0] * np.roll(legs[:, -1], 1).conj())) > KINK)
    first = corners[0] if closed and len(corners) else 0
    return np.split(np.roll(np.arange(len(points)), -first), corners[corners > first] - first)


def interface_runs(mesh: SplineMesh) -> list[InterfaceRun]:
    connectivity, runs = mesh.connectivity, []
    interface = connectivity.interface
    pairs = np.where(interface < 0, -1, mesh.materials[interface // 4])
    for pair in np.unique(pairs, axis=0):
        edges = interface[(pairs == pair).all(axis=1)]
        solid = int(pair[0] < 0)
        row_of = {side: row for row, side in enumerate(edges[:, solid].tolist())}
        for chain in connectivity.chains(edges[:, solid]):
            sides, nodes = edges[[row_of[side] for side in chain.tolist()]], connectivity.curve_nodes(chain)
            if solid == 0:  # a side has its own element on the left
                sides, nodes = sides[::-1], nodes[::-1, ::-1]
            stretches = _smooth_stretches(mesh.node_points[nodes], closed=nodes[0, 0] == nodes[-1, -1])
            runs += [InterfaceRun(sides[stretch], nodes[stretch]) for stretch in stretches]
    return runs


def interface_curves(mesh: SplineMesh) -> list[Curve]:
    """The interface's smooth curves, each with the later material, such as the inclusion, on its left."""
    return [Curve(mesh.node_points[run.nodes]) for run in interface_runs(mesh)]


def bounding_sides(mesh: SplineMesh) -> Iterator[tuple[int, list[Ints]]]:
    """For each connected piece of a material, its number and its loops of sides. The outer loop comes first."""
    connectivity = mesh.connectivity
    for material in np.unique(mesh.materials).tolist():
        piece = connectivity.components(mesh.materials == material)
        chains = sorted(connectivity.chains(connectivity.outline(material)), key=mesh.enclosed_area, reverse=True)
        for number in range(piece.max() + 1):
            yield material, [chain for chain in chains if piece[chain[0] // 4] == number]


def regions(mesh: SplineMesh, names: Sequence[str] = MATERIALS) -> list[Region]:
    return [
        Region(names[material], [[Curve(mesh.curves(loop))] for loop in loops])
        for material, loops in bounding_sides(mesh)
    ]

"""What a design of movable edges may be: how far it may travel and bend, and which points symmetry ties.

A control point slides along a fixed ray, so what lies in its way only bounds its coefficient. The bounds come
from looking, from many points of the edge, along the rays. A point of the plane is x + iy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.kept import kept_shape, points_along
from bimat_iga.design.symmetry import Symmetry
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.reshaping.edges import MovableEdges
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import under
from bimat_iga.runtime.arrays import Complexes, Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import TINY

_GAP_SHARE = 0.8
"""An edge may close this share of a gap or a wall. Two that move toward each other get half of it each."""
_STEPS = 100  # A ray is searched for the bisector between two edges in this many steps.
_SAME_POINT = 0.2  # A control point's image may miss its partner by this share of a knot span.


def _free_share(starts: Complexes, rays: Complexes, obstacle: shapely.Geometry) -> Floats:
    """Return the share of each of the (m,) rays that lies before the obstacle. It is infinite if the ray misses it."""
    lines = shapely.linestrings(np.stack([as_pairs(starts), as_pairs(starts + rays)], axis=1))
    distances = shapely.distance(shapely.points(as_pairs(starts)), shapely.intersection(lines, obstacle))
    return np.nan_to_num(distances, nan=np.inf) / (abs(rays) + TINY)


def _share_clear_of_other_edges(starts: Complexes, rays: Complexes, edge_numbers: Ints) -> Floats:
    """Return the share of each of the (m,) rays that keeps clear of all movable edges but the one it starts on."""
    shares, steps = np.ones(len(starts)), np.linspace(0, 1, _STEPS + 1)
    for number in range(edge_numbers.max() + 1):
        own = edge_numbers == number
        travels = rays[own, None] * steps
        to_others, _ = KDTree(as_pairs(starts[~own])).query(as_pairs(starts[own, None] + travels))
        # Where two edges face each other, this lets each close half of their share of the gap.
        is_clear = to_others >= (2 / _GAP_SHARE - 1) * abs(travels)
        shares[own] = steps[np.logical_and.accumulate(is_clear, axis=1).sum(axis=1) - 1]
    return shares


def travel_bounds(
    problem: Problem, boundary: Boundary, edges: MovableEdges, ties: sparse.csr_array
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest (control points,) coefficients. A positive one adds solid."""
    chart, samples, span = boundary.chart, edges.samples(), float(edges.span_lengths.min())
    basis, slopes = edges.basis(samples), edges.basis(samples, slopes=True)
    starts, rays = basis @ edges.points, basis @ edges.rays

    outline = chart.outline
    fixed = [shapely.LineString(points_along(chart, part, (part.end - part.start) / 64)) for part in edges.staying]
    hard_points = chart.map(boundary.mesher.hard_points)[0]
    inner_points = [point for point in hard_points if outline.nearest(point).distances[0] > span]
    fixed += [shapely.Point(point).buffer(span) for point in inner_points]
    if problem.domain.revolved:  # Nothing may cross the axis.
        fixed.append(shapely.LineString([(0, y) for y in outline.bounds[:, 1] + [-outline.size, outline.size]]))
    ends = np.cumsum([len(edge.to_bezier) // 4 for edge in edges.each])
    edge_numbers = np.searchsorted(ends, samples.spans, "right")
    moving = shapely.linestrings(as_pairs(starts), indices=edge_numbers)

    bounds = []
    for sign in (-1, 1):
        ahead = sign * rays / _GAP_SHARE
        shares = [_free_share(starts, ahead, shapely.union_all(fixed))]
        shares.append(_share_clear_of_other_edges(starts, sign * rays, edge_numbers))
        # An edge may also face itself, as in a notch. Each of these rays begins a little off it.
        shares.append(_free_share(starts + ahead / 1000, 2 * ahead, shapely.multilinestrings(moving)))
        # Where the rays converge, the edge would shrink to a point after this share of them.
        shrinking = -(sign * (slopes @ edges.rays) / rays).imag / ((slopes @ edges.points) / rays).imag
        shares.append(_GAP_SHARE / np.maximum(shrinking, _GAP_SHARE))
        for index, keep in enumerate(problem.design.keep):
            if problem.materials[keep.material].void == (sign > 0):
                with under(f"design.keep[{index}]."):
                    shares.append(_free_share(starts, sign * rays, kept_shape(keep, chart, span)))
        # A control point is bounded by every sample that it, or a point that is tied to it, moves.
        least, entries = np.ones(len(edges.rays)), (basis + basis @ ties @ ties.T).tocoo()
        np.minimum.at(least, entries.col, np.min(shares, axis=0)[entries.row])
        bounds.append(sign * least)
    return bounds[0], bounds[1]


def bend_limits(edges: MovableEdges) -> tuple[sparse.csr_array, Floats]:
    """State as rows @ x ≥ lower bounds that no bend gets a radius below a knot span, unless it was drawn so.

    A goal that gains from surface, as cooling does, would otherwise fold the edge into slits. The second derivative of
    a cubic is largest at its ends, and is taken along the ray at its middle. A row's value changes by at most the
    distance that the edge moves, in knot spans.
    """
    spans = len(edges.span_lengths)
    second_derivatives = sparse.kron(sparse.eye_array(spans), 6 * np.diff(np.eye(4), 2, axis=0)) @ edges.to_bezier
    rays = edges.basis(edges.samples(1)) @ edges.rays
    along_rays = np.repeat(abs(rays) / rays / edges.span_lengths, 2) / 4
    bends = sparse.diags_array(along_rays) @ second_derivatives
    drawn, rows = (bends @ edges.points).real, (bends @ sparse.diags_array(edges.rays)).real
    most = np.maximum(abs(drawn), 1 / 4)
    return sparse.csr_array(sparse.vstack([rows, -rows])), np.r_[-most - drawn, drawn - most]


@dataclass(frozen=True, eq=False)
class EdgeSymmetry(Symmetry):
    """The symmetry of movable edges ties the control points that are each other's images."""

    edges: MovableEdges
    is_exact = True

    @cached_property
    def ties(self) -> sparse.csr_array:
        """This (control points, variables) matrix copies each variable to its points. Those that stay have none."""
        points = self.edges.points - as_complex(self.center)
        images = [points * np.exp(2j * np.pi / self.sectors)]
        images += [-points.conj() if axis == "x" else points.conj() for axis in self.mirrors]
        misses, partners = KDTree(as_pairs(points)).query(as_pairs(np.concatenate(images)))
        if misses.max() > _SAME_POINT * self.edges.span_lengths.min():
            raise InputError(
                "design.symmetry does not hold for the edges of design.reshape. Name their images too, or remove it."
            )
        count = len(points)
        links = sparse.coo_array((np.ones(len(partners)), (np.tile(np.arange(count), len(images)), partners)))
        _, groups = connected_components(links, directed=False)
        ties = sparse.csr_array((np.ones(count), (np.arange(count), groups)))
        return ties[:, (self.edges.rays == 0) @ ties == 0]

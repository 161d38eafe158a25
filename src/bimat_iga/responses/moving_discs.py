"""What a response gains in its gradient when the discs that it leaves out move with the design.

A disc around a singular point sits on a corner of the mesh, as where a hole's wall meets a clamp. Moving the disc
changes a point's clearance just as moving that point the other way would. So the corner takes the opposite of the
gradient that the points around it have through their clearance.
"""

from collections.abc import Sequence

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import differentiate, inside
from bimat_iga.forms.symbols import POSITION, field
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses.algebra import Linearization, Term
from bimat_iga.responses.ignored import clearance, clearance_slope
from bimat_iga.runtime.arrays import Floats

_CORNERS = inside(np.array([0.0, 1.0]))
_CORNER_NODES = [0, 3, 12, 15]
_MOVED = ufl.dot(field("by_position", 2), POSITION)


def _discs(solution: Solution, left_out: Sequence[Shape]) -> list[Shape]:
    return [shape for shape in left_out if shape not in solution.problem.stress.ignore]


def through_points(
    solution: Solution, left_out: Sequence[Shape], points: Floats, by_clearance: Floats
) -> Linearization:
    """The discs' part, given a response's (n,) derivatives by the clearances of (n, 2) points."""
    size, discs = solution.outline.size, _discs(solution, left_out)
    if not discs or not len(points):
        return Linearization(0.0)
    pulls = by_clearance[:, None] * clearance_slope(left_out, size, points)
    nearest = np.argmin([clearance([shape], size, points) for shape in left_out], axis=0)
    corners = solution.mesh.node_points[solution.mesh.connectivity.nodes[:, _CORNER_NODES]].reshape(-1, 2)

    elements, nets = np.zeros(len(discs), int), np.zeros((len(discs), 16, 2))
    for row, disc in enumerate(discs):
        elements[row], corner = divmod(int(np.linalg.norm(corners - disc.center, axis=1).argmin()), 4)
        nets[row, _CORNER_NODES[corner]] = -pulls[nearest == left_out.index(disc)].sum(axis=0)
    return Linearization(
        0.0, (Term(_MOVED, _CORNERS, solution.elements(elements).with_fields(by_position=nets), None),)
    )


def through_term(solution: Solution, left_out: Sequence[Shape], term: Term) -> Linearization:
    """The discs' part of a term that fades within one band of their rims."""
    nets = term.batch.net("clearance")
    batch = term.batch[(nets.min(axis=(1, 2)) < 1) & (nets.max(axis=(1, 2)) > -1)]
    if not len(batch) or not _discs(solution, left_out):
        return Linearization(0.0)
    by_clearance = term.weight * differentiate(term.integrand, term.rule, batch, ("clearance",))["clearance"]
    return through_points(solution, left_out, batch.net("x").reshape(-1, 2), by_clearance.ravel())

"""The part of a stress response's gradient that arises because the discs which it leaves out move with the design.

The stress is ignored in a small disc around each singular point, such as where a hole's wall meets a clamp. That point
is a corner of an element, so the disc moves with the mesh. The response depends on the disc only through the clearances
of its sample points, which are their signed distances from the rim. Moving the disc changes a clearance just as moving
the sample the other way would. So the gradient by the corner is minus the sum of the gradients that the samples around
it have through their clearances.

Both public functions return a linearization with the value zero, whose term carries only that gradient.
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
"""The derivative of this integrand by a corner's position is the value of the field "by_position" there."""


def _discs(solution: Solution, left_out: Sequence[Shape]) -> list[Shape]:
    """Select the discs around singular points. The user's own shapes in `stress.ignore` do not move."""
    return [shape for shape in left_out if shape not in solution.problem.stress.ignore]


def through_points(
    solution: Solution, left_out: Sequence[Shape], points: Floats, by_clearance: Floats
) -> Linearization:
    """Return the discs' part of the gradient, from the (n,) derivatives by the clearances of (n, 2) points."""
    size, discs = solution.outline.size, _discs(solution, left_out)
    if not discs or not len(points):
        return Linearization(0.0)
    by_point = by_clearance[:, None] * clearance_slope(left_out, size, points)
    nearest = np.argmin([clearance([shape], size, points) for shape in left_out], axis=0)
    corners = solution.mesh.node_points[solution.mesh.connectivity.nodes[:, _CORNER_NODES]].reshape(-1, 2)

    elements, nets = np.zeros(len(discs), int), np.zeros((len(discs), 16, 2))
    for row, disc in enumerate(discs):
        at_center = int(np.linalg.norm(corners - disc.center, axis=1).argmin())
        elements[row], corner = divmod(at_center, 4)
        nets[row, _CORNER_NODES[corner]] = -by_point[nearest == left_out.index(disc)].sum(axis=0)
    batch = solution.elements(elements).with_fields(by_position=nets)
    return Linearization(0.0, (Term(_MOVED, _CORNERS, batch, None),))


def through_term(solution: Solution, left_out: Sequence[Shape], term: Term) -> Linearization:
    """Return the discs' part of the gradient of a term whose integrand fades out at clearances between −1 and 1."""
    nets = term.batch.net("clearance")
    batch = term.batch[(nets.min(axis=(1, 2)) < 1) & (nets.max(axis=(1, 2)) > -1)]
    if not len(batch) or not _discs(solution, left_out):
        return Linearization(0.0)
    by_clearance = term.weight * differentiate(term.integrand, term.rule, batch, ("clearance",))["clearance"]
    return through_points(solution, left_out, batch.net("x").reshape(-1, 2), by_clearance.ravel())

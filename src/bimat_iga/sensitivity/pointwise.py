"""The gradients of hundreds of point values at once, such as the stress on each piece of the interface.

Each value s has its own adjoint λ, from Kᵀλ = ∂s/∂u, and all are solved together with the same factors. Then

    ds/dP = ∂s/∂P + λᵀ ∂r/∂P,      r = f − K u,

but ∂r/∂P is assembled once, as a sparse matrix, and only for the control points P of the interface. These follow the
contour's normal motion while the rest of the mesh stays. That is another motion of the mesh than the mesher's, to the
same shape. The gradients therefore differ from the exact discrete ones by an error of discretization.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import ElementBatch, per_component, rows_at
from bimat_iga.forms.language import Expr
from bimat_iga.forms.quadrature import assembly_rule, differentiate_each, differentiate_form, tape_on
from bimat_iga.meshing.border import contour_points, dot, value_rows
from bimat_iga.meshing.cut.seam import closed
from bimat_iga.meshing.reshaping.mesher import ReshapedMesh
from bimat_iga.runtime.arrays import Floats, Ints, scaled
from bimat_iga.splines.bezier import bernstein, bernstein_slopes, gauss

_SLIDING = 1e-2
"""The weight of a penalty on motion along the interface. That changes no shape, so the fit alone leaves it open."""
_SAMPLES, _ = gauss(3)


class PointValues(NamedTuple):
    """An integrand at one point in each element of a batch, and the weighted sums that are made of those values."""

    integrand: Expr
    batch: ElementBatch
    places: Floats
    """The (n, 2) coordinates of the points in the reference square."""
    case: int
    weights: sparse.csr_array
    """The (sums, n) weight of each point's value in each sum."""


class MeshMotion(Protocol):
    """A motion is a linear map from some design variables to the positions of the interface's control points."""

    to_nodes: sparse.csr_array
    """This (nodes × 2, moving control points × 2) matrix gives the motion of the Bézier nodes."""

    def pull_back(self, gradients: Floats) -> Floats:
        """Turn (sums, moving control points × 2) gradients into (sums, variables) gradients."""


class _InterfaceMotion:
    """The linear map from a change of the level sets to the motion of the interface's control points.

    It is a least-squares fit: at sample points, the spline's normal motion should equal that of the zero contour. Where
    the interface ends on the outline, the fit also keeps the outline in its place.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution, connectivity = solution, solution.mesh.connectivity
        interface = connectivity.interface_once
        moving = connectivity.functions_on(connectivity.curve_nodes(interface))
        self.to_nodes = per_component(connectivity.to_nodes[:, moving], 2)

        points, normals, normal_part, sliding_part = self._sampled(interface)
        off_outline = self._sampled(connectivity.boundary)[2]
        squares = [part.T @ part for part in (normal_part, off_outline, _SLIDING * sliding_part)]
        self._normal_equations = splu(sparse.csc_array(squares[0] + squares[1] + squares[2]))

        chart, levelsets = solution.model.boundary.chart, solution.meshing.fitted.levelsets
        sets = np.repeat(connectivity.between[:, 1] - 1, len(_SAMPLES))  # the level set that each sample lies on
        on_contour = contour_points(levelsets, chart, chart.locate(points), sets)
        level_by_coefficients = value_rows(levelsets, sets, on_contour.in_chart)
        normal_motion = scaled(level_by_coefficients, rows=dot(normals, on_contour.motions))
        self._right_sides = normal_part.T @ normal_motion

    def _sampled(self, sides: Ints) -> tuple[Floats, Floats, sparse.csr_array, sparse.csr_array]:
        """Return sample points on the sides, their normals, and the matrices of their normal and tangential motion."""
        mesh = self._solution.mesh
        curves, nodes = mesh.curves(sides), mesh.connectivity.curve_nodes(sides).repeat(len(_SAMPLES), axis=0)
        points, tangents = ((basis(_SAMPLES) @ curves).reshape(-1, 2) for basis in (bernstein, bernstein_slopes))
        tangents = tangents / np.hypot(*tangents.T)[:, None]
        normals = tangents[:, ::-1] * [1, -1]
        shapes = np.tile(bernstein(_SAMPLES), (len(sides), 1))[:, :, None]
        across, along = (rows_at(nodes, shapes * way[:, None], len(mesh.node_points)) for way in (normals, tangents))
        return points, normals, across @ self.to_nodes, along @ self.to_nodes

    def pull_back(self, gradients: Floats) -> Floats:
        """Turn (sums, moving control points × 2) gradients into (sums, coefficients) gradients by the level sets."""
        by_design = (self._right_sides.T @ self._normal_equations.solve(gradients.T)).T
        seam = self._solution.model.boundary.chart.seam
        return closed(by_design.reshape(-1, *self._solution.coefficients.shape), seam).reshape(by_design.shape)


class _ReshapedMotion:
    """The motion of a mesh with reshaped edges, which is linear in the design as it is."""

    def __init__(self, solution: Solution, fitted: ReshapedMesh) -> None:
        self.to_nodes = per_component(solution.mesh.connectivity.to_nodes, 2) @ fitted.motion

    def pull_back(self, gradients: Floats) -> Floats:
        return gradients


def _residual_derivative(state: SolvedField, case: int, name: str, to_nodes: sparse.csr_array) -> sparse.csr_array:
    """Assemble the sparse ∂r/∂z of one field's equation in one load case.

    The variables z determine the field `name`, which is the geometry or a field that was solved earlier. `to_nodes`
    takes them to that field's flattened values at the Bézier nodes.
    """
    equation, connectivity = state.equation, state.equation.mesh.connectivity
    node_count, components = state.at_nodes.shape[1:]
    affected_nodes = np.diff(to_nodes.indptr).reshape(node_count, -1).any(axis=1)
    affected_elements = affected_nodes[connectivity.nodes].any(axis=1)
    u = state.at_nodes[case]
    derivative = sparse.csr_array((equation.fixed.size, to_nodes.shape[1]))
    for sign, forms in ((1.0, equation.linear[case]), (-1.0, equation.bilinear)):
        for form in forms:
            # The test function's values do not matter, since the form is differentiated by them.
            batch = form.within(affected_elements).batch.with_fields(**{state.name: u}, test=u)
            if len(batch) and name in tape_on(form.integrand, assembly_rule(batch), batch).fields:
                matrices = sign * differentiate_form(form.integrand, batch, name).transpose(2, 3, 0, 4, 1)
                nodes = batch.nodes.repeat(16 * components, axis=0)
                element_rows = rows_at(nodes, matrices.reshape(len(nodes), 16, -1), node_count) @ to_nodes
                extraction = per_component(connectivity.to_nodes[batch.nodes.ravel()], components)
                derivative += extraction.T @ element_rows
    return derivative


def pointwise_gradients(solution: Solution, parts: Sequence[PointValues], motion: MeshMotion | None = None) -> Floats:
    """Return the (sums, coefficients) gradients of weighted sums of point values by the level sets.

    Another `motion` gives them by its own variables.
    All parts add to the same sums, and each sum reads one load case. All ranks call this together.
    """
    connectivity, node_count = solution.mesh.connectivity, len(solution.mesh.node_points)
    fitted, count = solution.meshing.fitted, parts[0].weights.shape[0]
    if motion is None:
        motion = _ReshapedMotion(solution, fitted) if isinstance(fitted, ReshapedMesh) else _InterfaceMotion(solution)
    to_nodes = {state.name: per_component(connectivity.to_nodes, state.values.shape[2]) for state in solution.fields}
    to_nodes["x"] = motion.to_nodes

    # First take the partial derivatives of the sums, by each field and by the geometry "x".
    partials = {name: np.zeros((count, matrix.shape[1])) for name, matrix in to_nodes.items()}
    cases = np.zeros(count, int)
    for integrand, batch, places, case, weights in parts:
        cases[np.diff(weights.indptr) > 0] = case
        for name, by_net in differentiate_each(integrand, places, batch, tuple(to_nodes)).items():
            entries = sparse.coo_array(weights @ rows_at(batch.nodes, by_net, node_count) @ to_nodes[name])
            partials[name][entries.row, entries.col] += entries.data

    # Then eliminate each field, from the last to the first, by adding λᵀ ∂r/∂z to the partials of all that it reads.
    for position, state in reversed(list(enumerate(solution.fields))):
        if not partials[state.name].any():
            continue
        forces = partials.pop(state.name).reshape(count, *state.equation.fixed.shape)
        own_cases = np.array([state.own_case(case) for case in cases])
        adjoints = state.solve_adjoints(forces, own_cases).reshape(count, -1)
        for case in np.unique(own_cases):
            sums = own_cases == case
            for name in ("x", *(earlier.name for earlier in solution.fields[:position])):
                derivative = _residual_derivative(state, case, name, to_nodes[name])
                rows = np.flatnonzero(np.diff(derivative.indptr))  # By the geometry, only those at the interface.
                partials[name][sums] += adjoints.take(rows, axis=1)[sums] @ derivative[rows]
    return motion.pull_back(partials["x"])

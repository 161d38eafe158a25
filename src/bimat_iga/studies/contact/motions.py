"""This module finds the rigid motions that supports leave free, and puts them on a mesh.

The stiffness matrix of such a part is singular. So one unknown is fixed for each motion, at an *anchor*, and every load
is first balanced by a force per volume that has the shape of a rigid motion, as in inertia relief. The anchors then
carry nothing. Last, the mean rigid motion is taken out of the result, which makes it independent of the anchors.

With the motions as the columns of R, and W = M R for the mass matrix M of a uniform density, that solve is

    u = (I − R Wᵀ) K⁻¹ (I − W Rᵀ) f,      where Rᵀ W = I.

Nothing here depends on the elastic law. A motion is any field that is linear in x and y on one piece of the solid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bimat_iga.forms.batch import Constants, ElementBatch, Form, add_at, on_elements
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import AREA, sample
from bimat_iga.forms.symbols import POSITION, FieldSymbol, constant, constant_vector, test_function
from bimat_iga.geometry.outline import place_text
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.mesh import SplineMesh

_ROUNDING = 1e-9  # of the largest coordinate: a shorter lever resists no rotation
_PARALLEL = 1e-4  # radians: the normals of a drawn line or circle are no more exact than this
_MOMENTS = constant("solid") * ufl.as_vector([1, *(POSITION - constant_vector("origin"))])


class Freedom(NamedTuple):
    """The freedom of one piece of solid is the set of rigid motions that its supports leave it."""

    slides: Floats
    """The piece can slide along these (0, 1 or 2, 2) orthogonal unit vectors."""
    center: Floats | None
    """The piece can rotate about this (2,) point. It is None if the piece cannot rotate."""

    @property
    def motions(self) -> int:
        return len(self.slides) + (self.center is not None)

    @property
    def slide_text(self) -> str:
        if len(self.slides) == 2:
            return "slide along x and y"
        x, y = self.slides[0] * np.sign(self.slides[0, 0] or 1.0)
        if min(abs(x), abs(y)) <= _PARALLEL:
            return "slide along x" if abs(x) > abs(y) else "slide along y"
        return f"slide along ({x:.3g}, {y:.3g})"

    def rotation_text(self, size: float) -> str:
        """Describe the rotation of a part of this size."""
        assert self.center is not None
        return f"rotate about {place_text(complex(*self.center), size)}"


def freedom_of(points: Floats, directions: Floats, middle: Floats, revolved: bool) -> Freedom:
    """Find the rigid motions that are left when (n, 2) points of a piece are fixed along (n, 2) unit directions.

    With no points, the piece rotates about its (2,) `middle`. A `revolved` body can only slide along its axis, since
    any other motion of its section stretches its rings.
    """
    is_restrained = directions.any(axis=1)  # A support that acts only out of the plane has no direction in it.
    points, directions = points[is_restrained], directions[is_restrained]
    if revolved:
        is_fixed = (np.abs(directions[:, 1]) > _PARALLEL).any()
        return Freedom(np.empty((0, 2)) if is_fixed else np.array([[0.0, 1.0]]), None)
    if not len(points):
        return Freedom(np.eye(2), middle)
    across_first = np.array([-directions[0, 1], directions[0, 0]])
    are_parallel = np.abs(directions @ across_first).max() <= _PARALLEL
    slides = across_first[None] if are_parallel else np.empty((0, 2))

    # A rotation about some centre is free if a translation can undo what a rotation about the points' mean does.
    mean = points.mean(axis=0)
    arms = points - mean
    by_rotation = arms[:, 0] * directions[:, 1] - arms[:, 1] * directions[:, 0]
    translation = np.linalg.lstsq(directions, by_rotation, rcond=0.5 if are_parallel else None)[0]
    resisted = np.abs(by_rotation - directions @ translation).max()
    oblique = (directions != 0).all(axis=1)
    tolerance = max(_PARALLEL * np.abs(arms[oblique]).max(initial=0), _ROUNDING * np.abs(points).max())
    center = mean + np.array([translation[1], -translation[0]])
    return Freedom(slides, center if resisted <= tolerance else None)


def linear_fields(freedoms: Sequence[Freedom], origin: Floats, components: int) -> Floats:
    """Write the motions of all pieces as (motions, pieces, components, 3) factors of 1, x and y from a (2,) origin."""
    fields = np.zeros((sum(freedom.motions for freedom in freedoms), len(freedoms), components, 3))
    rows = iter(fields)
    for piece, freedom in enumerate(freedoms):
        for slide in freedom.slides:
            next(rows)[piece, :2, 0] = slide
        if freedom.center is not None:
            x, y = freedom.center - origin
            next(rows)[piece, :2] = [[y, 0, -1], [-x, 1, 0]]
    return fields


def anchors_for(motions: Floats, fixed: Mask) -> Mask:
    """Mark one free unknown for each of the (motions, functions, components), so that together they stop all."""
    anchors = np.zeros(fixed.size, bool)
    if len(motions):
        rows = np.where(fixed, 0.0, motions).reshape(len(motions), -1)
        _, order = scipy.linalg.qr(rows / np.abs(rows).max(axis=1, keepdims=True), mode="r", pivoting=True)
        anchors[order[: len(motions)]] = True
    return anchors.reshape(fixed.shape)


@cache
def _work_of_relief(test: FieldSymbol) -> Expr:
    """Return the work of a force per volume of solid that is linear in x and y. "relief_c_k" are its factors."""
    forces = [sum(constant(f"relief_{c}_{k}") * _MOMENTS[k] for k in range(3)) for c in range(test.components)]
    return ufl.dot(ufl.as_vector(forces), test)


@dataclass(frozen=True, eq=False)
class RigidMotions:
    """These are the r rigid motions that the stiffness matrix of one design does not resist."""

    mesh: SplineMesh
    unknown: FieldSymbol
    pieces: Ints
    """Each of the (elements,) belongs to this connected piece of the solid."""
    origin: Floats
    fields: Floats
    """The motions have these (r, pieces, components, 3) factors, as from `linear_fields`."""
    solid: Constants
    """The constant "solid" is 1, or in a mixture its stiffness share. So nothing acts on what is nearly a hole."""
    corrections: Floats | float = 0.0
    """These (r, functions, components) add to the motions where the matrix leaves them only nearly free."""

    def __len__(self) -> int:
        return len(self.fields)

    @cached_property
    def piece_of_function(self) -> Ints:
        connectivity = self.mesh.connectivity
        piece_of_function = np.zeros(len(self.mesh.control_points), int)
        for piece in range(1, self.fields.shape[1]):
            piece_of_function[connectivity.functions_on(connectivity.nodes[self.pieces == piece])] = piece
        return piece_of_function

    @cached_property
    def stated(self) -> Floats:
        """Return the (r, functions, components) coefficients of the motions as they are given. Splines hold them."""
        factors = np.column_stack([np.ones(len(self.piece_of_function)), self.mesh.control_points - self.origin])
        return self._combined(factors)

    @property
    def _batch(self) -> ElementBatch:
        return on_elements(self.mesh).with_constants(origin_x=self.origin[0], origin_y=self.origin[1], **self.solid)

    def _moments(self) -> Floats:
        """Return the (functions, 3) integrals of each function times 1, x and y over the solid."""
        connectivity = self.mesh.connectivity
        of_elements = (sample(_MOMENTS, AREA, self._batch) * AREA.weights) @ AREA.tables[0]
        at_nodes = np.zeros((len(self.mesh.node_points), 3))
        add_at(at_nodes, connectivity.nodes, of_elements.transpose(1, 2, 0))
        return connectivity.from_nodes @ at_nodes

    def _combined(self, factors: Floats) -> Floats:
        """Combine (functions, 3) numbers for 1, x and y into the (r, functions, components) of each motion."""
        return np.einsum("rfck,fk->rfc", self.fields[:, self.piece_of_function], factors)

    @cached_property
    def _normalized(self) -> tuple[Floats, Floats, Floats]:
        """Return the columns of R and of W as flattened rows, and the factors of the force that each row of W is."""
        shape = len(self), len(self.mesh.control_points) * self.unknown.components
        motions, forces = self.stated.reshape(shape), self._combined(self._moments()).reshape(shape)
        orthonormal = np.linalg.inv(np.linalg.cholesky(motions @ forces.T))
        size = np.abs(orthonormal @ motions).max(initial=0)  # The motions are scaled to a largest value of 1.
        of_forces = size * orthonormal
        weights, corrected = of_forces @ forces, (self.stated + self.corrections).reshape(shape)
        return np.linalg.solve(corrected @ weights.T, corrected), weights, np.tensordot(of_forces, self.fields, 1)

    @property
    def shapes(self) -> Floats:
        """Return the (r, functions × components) rows of Rᵀ."""
        return self._normalized[0]

    @property
    def weights(self) -> Floats:
        """Return the (r, functions × components) rows of Wᵀ."""
        return self._normalized[1]

    def balanced(self, forces: Floats) -> Floats:
        """Apply I − W Rᵀ to (..., functions × components) forces."""
        return forces - (forces @ self.shapes.T) @ self.weights

    def centered(self, values: Floats) -> Floats:
        """Apply I − R Wᵀ to (..., functions × components) displacements."""
        return values - (values @ self.weights.T) @ self.shapes

    def work(self, leftover: Floats) -> Form:
        """State the work of the force −W β, which balances loads that do this (r,) work β on the motions."""
        field = -np.tensordot(leftover, self._normalized[2], 1)
        constants = {f"relief_{c}_{k}": field[self.pieces, c, k] for c, k in np.ndindex(field.shape[1:])}
        return Form(_work_of_relief(test_function(self.unknown)), self._batch.with_constants(**constants))

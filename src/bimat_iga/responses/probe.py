"""Fields at given points of the solid. Each point is found in its element by Newton's method."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr
from bimat_iga.forms.pull_back import defined_quantities
from bimat_iga.forms.quadrature import sample_each
from bimat_iga.problem.rules import nearest
from bimat_iga.responses.selection import elements_of, materials_named
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, TO_NODES, shape_functions, square_grid

_INNER_NODES = [5, 6, 9, 10]  # of an element: the search for a point starts from these
_CANDIDATES = 8, 128  # the nearest starts that are tried; the second serves where slender elements mislead the first
_NEWTON_STEPS = 12  # ample, since the start is within a third of the element
_FOUND = 1e-7  # of a cell: a point that is missed by less needs no more candidates
_ACROSS = 1e-3  # of a cell: how far outside its material a point may lie


def reference_points(nets: Floats, points: Floats, start: Floats, overshoot: float = 0.0) -> tuple[Floats, Floats]:
    """Find the places of (n, 2) points in the elements with these (n, 16, 2) nets, and the (n,) distances left.

    The places stay in the unit square, or within the `overshoot` of it.
    """
    reference = start
    for _ in range(_NEWTON_STEPS):
        image, *tangents = np.einsum("knb,nbd->knd", shape_functions(reference), nets)
        step = np.linalg.solve(np.stack(tangents, axis=2), (points - image)[:, :, None])[:, :, 0]
        reference = np.clip(reference + step, -overshoot, 1 + overshoot)
    return reference, np.linalg.norm(np.einsum("nb,nbd->nd", shape_functions(reference)[0], nets) - points, axis=1)


def nearest_in_solid(solution: Solution, points: Floats, elements: Ints) -> tuple[Ints, Floats, Floats]:
    """For (n, 2) points: the nearest of these elements, the (n, 2) places in them, and the (n,) distances left."""
    nets = solution.mesh.nets[elements]
    tree = KDTree((TO_NODES[_INNER_NODES] @ nets).reshape(-1, 2))
    found, reference, miss = np.zeros(len(points), int), np.zeros((len(points), 2)), np.full(len(points), np.inf)
    for count in _CANDIDATES:
        open_ = np.flatnonzero(miss > _FOUND * solution.meshing.cell)
        near = tree.query(points[open_], min(count, tree.n))[1]
        places, distances = reference_points(
            nets[near.ravel() // 4],
            np.repeat(points[open_], near.shape[1], axis=0),
            square_grid(NODES)[_INNER_NODES][near.ravel() % 4],
        )
        best = distances.reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(len(open_))
        found[open_], reference[open_], miss[open_] = near.ravel()[best] // 4, places[best], distances[best]
    return elements[found], reference, miss


def locate(solution: Solution, points: Floats, material: str) -> tuple[Ints, Floats]:
    """The element of the material that holds each of the (n, 2) points, and the place in it."""
    elements = elements_of(solution, materials_named(solution, material))
    if not len(elements):
        raise InputError(f"The design has no solid of material {material!r}. Ask for another.")
    found, reference, miss = nearest_in_solid(solution, points, elements)
    # A point on the true interface may lie just across the meshed one.
    off_contour = solution.meshing.interface_error if solution.model.boundary.mesher.exact else 0.0
    slack = _ACROSS * solution.meshing.cell + off_contour
    if (miss > slack).any():
        x, y = points[miss.argmax()]
        place = "the solid" if material == "all" else f"the {material}"
        raise InputError(
            f"The point ({x:g}, {y:g}) is not in {place}; it is {miss.max():.3g} away. Move it, or "
            "name another material."
        )
    return found, reference


def field_named(solution: Solution, name: str) -> Expr:
    """Return the expression of a solved field, or of a quantity that follows from one, such as the stress."""
    defined = defined_quantities(solution.physics)
    if name not in defined:
        raise InputError(
            f"name is {name!r}, which this problem does not solve for. {nearest(str(name), list(defined))}"
        )
    return defined[name]


def probe(solution: Solution, where: ArrayLike, material: str, case: int, values: Expr) -> Floats:
    """(n, components) of the values at (n, 2) points."""
    points = np.atleast_2d(np.asarray(where, float))
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError("points must be rows of two finite numbers, such as [[7.2, 5.0]].")
    elements, reference = locate(solution, points, material)
    return sample_each(values, reference, solution.elements(elements, case))

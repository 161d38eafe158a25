"""The values of solved fields at given points of the solid.

To evaluate a field at a point, the element that holds it and the reference coordinates (ξ, η) in it must be found. A
k-d tree of four inner points of each element proposes some starts. From each, Newton's method inverts the element's map
x(ξ, η), and the result that comes nearest to the point wins.
"""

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
_CANDIDATES = 8, 128
"""This many nearest starts are tried. The second number serves where slender elements mislead the first."""
_NEWTON_STEPS = 12  # ample, since the start is within a third of the element
_FOUND = 1e-7
"""A point that is missed by less than this fraction of a cell needs no more candidates."""
_ACROSS = 1e-3
"""A point may lie outside its material by this fraction of a cell."""


def reference_points(nets: Floats, points: Floats, start: Floats, overshoot: float = 0.0) -> tuple[Floats, Floats]:
    """Invert the maps of n elements with (n, 16, 2) Bézier points, each at one of the (n, 2) points.

    Return the (n, 2) reference coordinates, and the (n,) distances by which they miss the points. The coordinates stay
    in the unit square, or within `overshoot` of it.
    """
    reference = start
    for _ in range(_NEWTON_STEPS):
        image, *tangents = np.einsum("knb,nbd->knd", shape_functions(reference), nets)
        step = np.linalg.solve(np.stack(tangents, axis=2), (points - image)[:, :, None])[:, :, 0]
        reference = np.clip(reference + step, -overshoot, 1 + overshoot)
    image = np.einsum("nb,nbd->nd", shape_functions(reference)[0], nets)
    return reference, np.linalg.norm(image - points, axis=1)


def nearest_in_solid(solution: Solution, points: Floats, elements: Ints) -> tuple[Ints, Floats, Floats]:
    """Find the nearest of these elements to each of (n, 2) points, the reference coordinates, and the distance."""
    nets = solution.mesh.nets[elements]
    tree = KDTree((TO_NODES[_INNER_NODES] @ nets).reshape(-1, 2))
    found, reference, miss = np.zeros(len(points), int), np.zeros((len(points), 2)), np.full(len(points), np.inf)
    for count in _CANDIDATES:
        pending = np.flatnonzero(miss > _FOUND * solution.meshing.cell)
        _, near = tree.query(points[pending], min(count, tree.n))
        tries = near.shape[1]
        candidates, inner_node = np.divmod(near.ravel(), len(_INNER_NODES))
        starts = square_grid(NODES)[_INNER_NODES][inner_node]
        places, distances = reference_points(nets[candidates], np.repeat(points[pending], tries, axis=0), starts)
        best = distances.reshape(near.shape).argmin(axis=1) + tries * np.arange(len(pending))
        found[pending], reference[pending], miss[pending] = candidates[best], places[best], distances[best]
    return elements[found], reference, miss


def locate(solution: Solution, points: Floats, material: str) -> tuple[Ints, Floats]:
    """Find the element and the reference coordinates of (n, 2) points, and refuse a point outside the material."""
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
        public = [known for known in defined if " " not in known]
        raise InputError(f"name is {name!r}, which this problem does not solve for. {nearest(str(name), public)}")
    return defined[name]


def probe(solution: Solution, where: ArrayLike, material: str, case: int, values: Expr) -> Floats:
    """Evaluate the expression `values` at (n, 2) points of a material. The result is (n, components)."""
    points = np.atleast_2d(np.asarray(where, float))
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError("points must be rows of two finite numbers, such as [[7.2, 5.0]].")
    elements, reference = locate(solution, points, material)
    return sample_each(values, reference, solution.elements(elements, case))

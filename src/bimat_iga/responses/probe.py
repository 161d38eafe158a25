"""Fields at points: anywhere in the solid, and along the interface."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import on_side, sample, sample_each
from bimat_iga.responses.fields import AT, NORMAL_TRACTION, SHEAR_TRACTION
from bimat_iga.responses.selection import elements_of, materials_named
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, TO_NODES, bernstein, shape_functions, square_grid

_INNER_NODES = [5, 6, 9, 10]  # of an element: the search for a point starts from these
_CANDIDATES = 8, 128  # the nearest starts that are tried; the second serves where slender elements mislead the first
_NEWTON_STEPS = 12  # ample, since the start is within a third of the element
_FOUND = 1e-7  # of a cell: a point that is missed by less needs no more candidates
_ACROSS = 1e-3  # of a cell: how far outside its material a point may lie
_STATIONS = np.linspace(0, 1, 5)  # on each edge of the interface, for its table

FIELD_VALUES = ufl.as_vector([*AT.u, AT.stress[0, 0], AT.stress[1, 1], AT.stress[0, 1], AT.von_mises])
"""ux, uy, σxx, σyy, σxy and the von Mises stress."""
_INTERFACE_VALUES = ufl.as_vector([AT.von_mises, NORMAL_TRACTION, SHEAR_TRACTION])


def _invert(nets: Floats, points: Floats, start: Floats) -> tuple[Floats, Floats]:
    """For (n, 16, 2) nets, the reference points nearest to the (n, 2) points, and the distances."""
    reference = start
    for _ in range(_NEWTON_STEPS):
        image, *tangents = np.einsum("knb,nbd->knd", shape_functions(reference), nets)
        step = np.linalg.solve(np.stack(tangents, axis=2), (points - image)[:, :, None])[:, :, 0]
        reference = np.clip(reference + step, 0, 1)
    return reference, np.linalg.norm(np.einsum("nb,nbd->nd", shape_functions(reference)[0], nets) - points, axis=1)


def nearest_in_solid(solution: Solution, points: Floats, elements: Ints) -> tuple[Ints, Floats, Floats]:
    """For (n, 2) points: the nearest of these elements, the (n, 2) places in them, and the (n,) distances left."""
    nets = solution.mesh.nets[elements]
    tree = KDTree((TO_NODES[_INNER_NODES] @ nets).reshape(-1, 2))
    found, reference, miss = np.zeros(len(points), int), np.zeros((len(points), 2)), np.full(len(points), np.inf)
    for count in _CANDIDATES:
        open_ = np.flatnonzero(miss > _FOUND * solution.meshing.cell)
        near = tree.query(points[open_], min(count, tree.n))[1]
        places, distances = _invert(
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


def probe(solution: Solution, where: ArrayLike, material: str, case: int, values: Expr = FIELD_VALUES) -> Floats:
    """(n, components) of the values at (n, 2) points."""
    points = np.atleast_2d(np.asarray(where, float))
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError("points must be rows of two finite numbers, such as [[7.2, 5.0]].")
    elements, reference = locate(solution, points, material)
    return sample_each(values, reference, solution.elements(elements, case))


def interface_table(solution: Solution) -> dict[str, Floats]:
    """Columns of values along each curve between two materials, which runs with the later of them on its left.

    With several load cases each value is the worst of all: the largest, and for shear the largest in size. A hole
    and the materials that are not at the curve have NaN, and so has all where only heat is solved.
    """
    problem, connectivity = solution.problem, solution.mesh.connectivity
    stresses = [f"von_mises_{name}" for name in problem.materials.names]
    heads = ["curve", "s", "x", "y", *stresses, "normal_traction", "shear_traction"]
    heads += ["temperature"] * bool(problem.heat)
    curves = [_along_curve(solution, edges) for edges in connectivity.interface_curves()]
    rows = [np.column_stack([np.full(len(values), number), values]) for number, values in enumerate(curves)]
    return dict(zip(heads, np.concatenate([np.empty((0, len(heads))), *rows]).T, strict=True))


def _along_curve(solution: Solution, edges: Ints) -> Floats:
    """(stations, columns from s on) for these edges of the interface."""
    problem, connectivity, rule = solution.problem, solution.mesh.connectivity, on_side(_STATIONS)
    keep = np.ones((len(edges), len(_STATIONS)), bool)
    keep[:-1, -1] = False
    von_mises = np.full((len(problem.materials.names), keep.sum()), np.nan)
    tractions = []
    # The earlier material's sides run against the curve.
    both_sides, materials = connectivity.interface[edges].T, connectivity.between[edges[0]]
    for sides, material, sense in zip(both_sides, materials, (-1, 1), strict=True):
        if sides[0] < 0:
            continue
        points = (bernstein(_STATIONS) @ solution.mesh.curves(sides))[:, ::sense][keep]
        thermal = [sample(AT.temperature, rule, solution.sides(sides, 0))[0, :, ::sense][keep]] if problem.heat else []
        if not problem.only_heat:
            by_case = [sample(_INTERFACE_VALUES, rule, solution.sides(sides, case)) for case in solution.cases]
            values = np.array(by_case)[..., ::sense][..., keep]
            von_mises[material] = values[:, 0].max(axis=0)
            tractions.append(values[:, 1:])

    mean = np.mean(tractions, axis=0) if tractions else np.full((1, 2, len(points)), np.nan)
    normal, shear = mean.swapaxes(0, 1)
    worst_shear = np.take_along_axis(shear, np.abs(shear).argmax(axis=0)[None], axis=0)[0]
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    return np.column_stack([along, points, *von_mises, normal.max(axis=0), worst_shear, *thermal])

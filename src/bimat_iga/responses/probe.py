"""Fields at points: anywhere in the solid, and along the interface."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.quadrature import on_side, sample, sample_each
from bimat_iga.physics.language import Expr, ufl
from bimat_iga.responses.basic import elements_of, materials_named
from bimat_iga.responses.fields import AT, NORMAL_TRACTION, SHEAR_TRACTION
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, TO_NODES, bernstein, shape_functions, square_grid
from bimat_iga.splines.control import INCLUSION, MATRIX

_CANDIDATES = 8
_STATIONS = np.linspace(0, 1, 5)


FIELD_VALUES = ufl.as_vector([*AT.u, AT.stress[0, 0], AT.stress[1, 1], AT.stress[0, 1], AT.von_mises])
"""ux, uy, σxx, σyy, σxy and the von Mises stress."""
_INTERFACE_VALUES = ufl.as_vector([AT.von_mises, NORMAL_TRACTION, SHEAR_TRACTION])


def _invert(nets: Floats, points: Floats, start: Floats) -> tuple[Floats, Floats]:
    """For (n, 16, 2) nets, the reference points nearest to the (n, 2) points, and the distances."""
    reference = start
    for _ in range(12):
        image, *tangents = np.einsum("knb,nbd->knd", shape_functions(reference), nets)
        step = np.linalg.solve(np.stack(tangents, axis=2), (points - image)[:, :, None])[:, :, 0]
        reference = np.clip(reference + step, 0, 1)
    return reference, np.linalg.norm(np.einsum("nb,nbd->nd", shape_functions(reference)[0], nets) - points, axis=1)


def nearest_in_solid(solution: Solution, points: Floats, elements: Ints) -> tuple[Ints, Floats, Floats]:
    """For (n, 2) points: the nearest of these elements, the (n, 2) places in them, and the (n,) distances left."""
    nets, inner = solution.mesh.nets[elements], [5, 6, 9, 10]
    tree = KDTree((TO_NODES[inner] @ nets).reshape(-1, 2))
    found, reference, miss = np.zeros(len(points), int), np.zeros((len(points), 2)), np.full(len(points), np.inf)
    for count in (_CANDIDATES, 16 * _CANDIDATES):
        open_ = np.flatnonzero(miss > 1e-7 * solution.meshing.cell)
        near = tree.query(points[open_], min(count, tree.n))[1]
        places, distances = _invert(
            nets[near.ravel() // 4],
            np.repeat(points[open_], near.shape[1], axis=0),
            square_grid(NODES)[inner][near.ravel() % 4],
        )
        best = distances.reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(len(open_))
        found[open_], reference[open_], miss[open_] = near.ravel()[best] // 4, places[best], distances[best]
    return elements[found], reference, miss


def locate(solution: Solution, points: Floats, material: str) -> tuple[Ints, Floats]:
    """The element of the material that holds each of the (n, 2) points, and the place in it."""
    elements = elements_of(solution, materials_named(material))
    if not len(elements):
        raise InputError(f"The design has no solid of material {material!r}. Ask for the other one.")
    found, reference, miss = nearest_in_solid(solution, points, elements)
    # A point on the true interface may lie just across the meshed one.
    slack = 1e-3 * solution.meshing.cell + solution.meshing.interface_error * solution.model.boundary.mesher.exact
    if (miss > slack).any():
        x, y = points[miss.argmax()]
        place = "the solid" if material == "all" else f"the {material}"
        raise InputError(
            f"The point ({x:g}, {y:g}) is not in {place}; it is {miss.max():.3g} away. Move it, or "
            "name the other material."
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
    """Columns of values along each curve, which runs with the inclusion on its left.

    With several load cases each value is the worst of all: the largest, and for shear the largest
    in size. The side of a hole has NaN, and so has all where only heat is solved. Heat adds the temperature.
    """
    connectivity = solution.mesh.connectivity
    partner = dict(connectivity.interface.tolist())
    rule, parts = on_side(_STATIONS), [np.empty((0, 8 + bool(solution.problem.heat)))]
    for curve, chain in enumerate(connectivity.chains(connectivity.interface_sides(MATRIX))):
        sides = {MATRIX: chain[::-1], INCLUSION: np.array([partner[side] for side in chain[::-1].tolist()])}
        keep = np.ones((len(chain), len(_STATIONS)), bool)
        keep[:-1, -1] = False
        points = (bernstein(_STATIONS[::-1]) @ solution.mesh.curves(sides[MATRIX]))[keep]
        values = np.full((2, len(solution.cases), 3, len(points)), np.nan)
        for material, direction in ((MATRIX, -1), (INCLUSION, 1)):
            for case in solution.cases if sides[material][0] >= 0 and not solution.problem.only_heat else ():
                values[material, case] = sample(_INTERFACE_VALUES, rule, solution.sides(sides[material], case))[
                    :, :, ::direction
                ][:, keep]
        _, normal, shear = np.ma.masked_invalid(values).mean(axis=0).filled(np.nan).transpose(1, 0, 2)
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
        worst_shear = np.take_along_axis(shear, np.abs(shear).argmax(axis=0)[None], axis=0)[0]
        thermal = []
        if solution.problem.heat:
            thermal = [sample(AT.temperature, rule, solution.sides(sides[MATRIX], 0))[0, :, ::-1][keep]]
        parts.append(
            np.column_stack(
                [
                    np.full(len(points), curve),
                    along,
                    points,
                    *values[:, :, 0].max(axis=1),
                    normal.max(axis=0),
                    worst_shear,
                    *thermal,
                ]
            )
        )
    names = "curve", "s", "x", "y", "von_mises_matrix", "von_mises_inclusion", "normal_traction", "shear_traction"
    return dict(zip((*names, "temperature"), np.concatenate(parts).T, strict=False))

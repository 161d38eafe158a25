"""The exchange with igakit: a design's level sets, interface and materials as NURBS, and level sets back.

igakit indexes a surface's control points by (along x, along y). Our arrays have their rows along y first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.starts.shapes import normalize
from bimat_iga.output.outlines import as_bspline, interface_curves
from bimat_iga.problem.rules import argument
from bimat_iga.problem.tables.design import span_counts
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.runtime.optional import igakit_nurbs
from bimat_iga.splines.levelset import LevelSet, collocation, greville, knot_vector


@dataclass(frozen=True, eq=False)
class IgakitSplines:
    level_set: Any
    """The surface (x, y, φ). On a curved domain x and y are the chart's coordinates.
    With more than two materials it is a dict of such surfaces, by material."""
    interface: list[Any]
    """A curve for each smooth stretch of the interface, with the later material on its left."""
    patches: dict[str, list[Any]]
    """Each material has an untrimmed bicubic patch for each of its elements, in the mesh's order."""


def _level_set_surface(levelset: LevelSet) -> Any:
    """Make the surface (x, y, φ). With its control points at the Greville points, x and y are linear in u and v."""
    knots = [knot_vector(int(count)) for count in levelset.spans]
    control_points = np.dstack([levelset.greville_points, levelset.coefficients])
    return igakit_nurbs()(knots, control_points.transpose(1, 0, 2))


def to_igakit(solution: Solution) -> IgakitSplines:
    nurbs, mesh, names = igakit_nurbs(), solution.mesh, solution.problem.materials.names
    surfaces = [_level_set_surface(levelset) for levelset in solution.meshing.fitted.levelsets.each]
    level_set = dict(zip(names[1:], surfaces, strict=True)) if len(surfaces) > 1 else surfaces[0]
    interface = [nurbs([knots], points) for knots, points in map(as_bspline, interface_curves(mesh))]
    nets = mesh.nets.reshape(-1, 4, 4, 2).transpose(0, 2, 1, 3)
    bezier_knots = [knot_vector(1), knot_vector(1)]
    patches = {name: [nurbs(bezier_knots, net) for net in nets[mesh.materials == k]] for k, name in enumerate(names)}
    return IgakitSplines(level_set, interface, patches)


def _distinct_knots(surface: Any, axis: int) -> Floats:
    """Return the knots that bound the surface's spans along an axis, less those of spans that are only rounding.

    A slice that ends a rounding error away from a knot has such a span, and igakit's values in it can be far off.
    """
    knots = surface.breaks(axis)
    true_spans = np.flatnonzero(np.diff(knots) > 1e-12 * np.abs(knots).max())
    return np.append(knots[true_spans], knots[true_spans[-1] + 1])


def _interpolated(surface: Any, spans: tuple[int, int]) -> Floats:
    """Find the (rows, columns) coefficients whose level set has the surface's heights at its Greville points."""
    parameters = []
    for axis, count in enumerate(spans):
        first, last = _distinct_knots(surface, axis)[[0, -1]]
        # igakit refuses a parameter that rounding has put outside its range.
        parameters.append(np.clip(first + greville(count) * (last - first), first, last))
    heights = surface(*parameters)[..., 2]
    basis_x, basis_y = map(collocation, spans)
    coefficients = np.linalg.solve(basis_y, np.linalg.solve(basis_x, heights).T)
    return normalize(coefficients) if np.abs(coefficients).max() > 1 + 1e-9 else coefficients


def design_from_igakit(surface: Any, spans: tuple[int, int] | None = None) -> Floats:
    """Find the coefficients whose level set is an igakit surface's height z over its parameters.

    With more than two materials, give a dict or a list of surfaces in the materials' order, as `to_igakit` does.
    A bicubic with open uniform knots is taken over exactly; any other surface is interpolated.
    `spans` defaults to the most that any surface has. Heights beyond [-1, 1] are scaled, keeping the contour.
    """
    given = surface.level_set if isinstance(surface, IgakitSplines) else surface
    if isinstance(given, Mapping):
        given = list(given.values())
    surfaces = given if isinstance(given, list | tuple) else [given]
    if not surfaces or any(getattr(one, "dim", None) != 2 for one in surfaces):
        raise InputError("surface is not an igakit surface. Give a NURBS with two parameters, or a dict of them.")
    finest = [max(len(_distinct_knots(one, axis)) - 1 for one in surfaces) for axis in (0, 1)]
    counts = argument("spans", finest if spans is None else spans, span_counts)
    levelsets = [_interpolated(one, counts) for one in surfaces]
    return np.array(levelsets) if len(levelsets) > 1 else levelsets[0]

"""The level set, the interface and the materials as igakit's NURBS, and a level set back."""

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
from bimat_iga.splines.levelset import collocation, greville, knot_vector


@dataclass(frozen=True, eq=False)
class IgakitSplines:
    level_set: Any
    """The surface (x, y, φ). On a curved domain x and y are the chart's coordinates.
    With more than two materials it is a dict of such surfaces, by material."""
    interface: list[Any]
    """One curve each, with the inclusion on its left."""
    patches: dict[str, list[Any]]
    """For each material, an untrimmed bicubic patch per element, in the mesh's order."""


def to_igakit(solution: Solution) -> IgakitSplines:
    nurbs, mesh = igakit_nurbs(), solution.mesh
    surfaces = [
        nurbs(
            [knot_vector(int(n)) for n in levelset.spans],
            np.dstack([levelset.greville_points, levelset.coefficients]).transpose(1, 0, 2),
        )
        for levelset in solution.meshing.fitted.levelsets.each
    ]
    nets, bezier = mesh.nets.reshape(-1, 4, 4, 2).transpose(0, 2, 1, 3), [knot_vector(1)] * 2
    curves, names = [as_bspline(curve.pieces) for curve in interface_curves(mesh)], solution.problem.materials.names
    return IgakitSplines(
        dict(zip(names[1:], surfaces, strict=True)) if len(surfaces) > 1 else surfaces[0],
        [nurbs([knots], points) for knots, points in curves],
        {name: [nurbs(bezier, points) for points in nets[mesh.materials == k]] for k, name in enumerate(names)},
    )


def _breaks(surface: Any, axis: int) -> Floats:
    """The distinct knots. A slice that ends a rounding error away from a knot has a sliver of a span there, in
    which igakit's values can be far off, so slivers are left out."""
    knots = surface.breaks(axis)
    spans = np.flatnonzero(np.diff(knots) > 1e-12 * np.abs(knots).max())
    return np.append(knots[spans], knots[spans[-1] + 1])


def _greville_parameters(breaks: Floats, spans: int) -> Floats:
    """(spans + 3,) Greville points over the breaks' range. igakit refuses one that rounding has put outside it."""
    first, last = breaks[0], breaks[-1]
    return np.clip(first + greville(spans) * (last - first), first, last)


def design_from_igakit(surface: Any, spans: tuple[int, int] | None = None) -> Floats:
    """Coefficients whose level set is an igakit surface's height z over its parameters.

    A bicubic with open uniform knots is taken over exactly; any other surface is interpolated.
    `spans` defaults to the surface's own. Heights beyond [-1, 1] are scaled, keeping the contour.
    """
    if getattr(surface, "dim", None) != 2:
        raise InputError("surface is not an igakit surface. Give a NURBS with two parameters.")
    breaks = [_breaks(surface, axis) for axis in (0, 1)]
    counts = argument("spans", [len(knots) - 1 for knots in breaks] if spans is None else spans, span_counts)
    heights = surface(*map(_greville_parameters, breaks, counts))[..., 2]
    along, up = map(collocation, counts)
    coefficients = np.linalg.solve(up, np.linalg.solve(along, heights).T)
    return normalize(coefficients) if np.abs(coefficients).max() > 1 + 1e-9 else coefficients

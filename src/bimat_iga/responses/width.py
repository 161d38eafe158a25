"""The smallest width of a material, measured on the level set's zero contour and not on the mesh.

The width at a point of the interface is the diameter of the largest disc that touches it there and fits within the
material. The smallest such disc gives the material's width, and its derivative by the level set needs no adjoint.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.meshing.widths import Discs, narrowest
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.splines.control import MATRIX


def _smallest_disc(solution: Solution, material: int) -> Discs | None:
    """Find the smallest of those discs in a material, or return None if nothing bounds a disc."""
    problem, levelsets = solution.problem, solution.meshing.fitted.levelsets
    stated_width = problem.design.width_of(problem.materials.names[material])
    exempt = stated_width or levelsets.span  # the distance from junctions that is skipped
    solid = not problem.materials.listed[material].void
    return narrowest(levelsets, solution.model.boundary.chart, material, solid, exempt)


@dataclass(frozen=True)
class MinWidth(Response):
    """The diameter of the largest disc that can touch the interface anywhere from within the material.

    A solid's disc also stays inside the outline. The interface does not count near its junctions with the outline:
    within design.min_width, or without one within a knot span. The value is infinite where nothing bounds a disc.
    """

    material: str | None = None
    """The material's name. Without one, the background is measured."""

    def linearize(self, solution: Solution) -> Linearization:
        number = solution.problem.materials.number(self.material) if self.material else MATRIX
        disc = solution.once(_smallest_disc, number)
        if disc is None:
            return Linearization(np.inf)
        gradient = disc.gradients().toarray().reshape(solution.coefficients.shape)
        return Linearization(float(disc.diameters[0]), by_design=gradient)


def measured_widths(solution: Solution) -> dict[str, float | None]:
    """Measure the smallest width of each material, with None where nothing bounds a disc."""
    values = {name: MinWidth(name).linearize(solution).value for name in solution.problem.materials.names}
    return {name: value if np.isfinite(value) else None for name, value in values.items()}


def stated_widths(solution: Solution) -> Iterator[tuple[str, float, float | None]]:
    """List the key, the bound and the measured value of each minimum width that the problem states."""
    design = solution.problem.design
    if not design.min_width:
        return
    for name, width in measured_widths(solution).items():
        if least := design.width_of(name):
            yield f"min_width.{name}", least, width

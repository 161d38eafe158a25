"""The smallest width of a material, measured on the level set's own curves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.meshing.widths import Discs, narrowest
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.splines.control import MATRIX


def _smallest_disc(solution: Solution, material: int) -> Discs | None:
    problem, levelsets = solution.problem, solution.meshing.fitted.levelsets
    exempt = problem.design.width_of(problem.materials.names[material]) or float(levelsets.each[0].span_size.min())
    solid = not problem.materials.listed[material].void
    return narrowest(levelsets, solution.model.boundary.chart, material, solid, exempt)


@dataclass(frozen=True)
class MinWidth(Response):
    """The diameter of the largest disc that can touch the interface anywhere from within the material.

    A solid's disc also stays inside the outline. The interface does not count near its junctions with the outline:
    within design.min_width, or without one within a knot span. The value is infinite where nothing bounds a disc.
    """

    material: str | None = None
    """The background if absent."""

    def linearize(self, solution: Solution) -> Linearization:
        number = solution.problem.materials.number(self.material) if self.material else MATRIX
        disc = solution.once(_smallest_disc, number)
        if disc is None:
            return Linearization(np.inf)
        gradient = disc.gradients().toarray().reshape(solution.coefficients.shape)
        return Linearization(float(disc.diameters[0]), by_design=gradient)


def measured_widths(solution: Solution) -> dict[str, float | None]:
    """By material, with None where nothing bounds a disc."""
    values = {name: MinWidth(name).linearize(solution).value for name in solution.problem.materials.names}
    return {name: value if np.isfinite(value) else None for name, value in values.items()}


def stated_widths(solution: Solution) -> Iterator[tuple[str, float, float | None]]:
    """For each width that the problem states: its key, its bound, and the measured width."""
    design = solution.problem.design
    for name, width in measured_widths(solution).items() if design.min_width else ():
        if least := design.width_of(name):
            yield f"min_width.{name}", least, width

"""The smallest width of a material, measured on the level set's own curves."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.meshing.widths import Discs, narrowest
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import option
from bimat_iga.responses.algebra import Linearization, Response


def side_of(problem: Problem, material: str) -> int:
    """The sign of φ in the material."""
    return -1 if problem.materials.names.index(material) else 1


@dataclass(frozen=True)
class MinWidth(Response):
    """The diameter of the largest disc that can touch the interface anywhere from within the material.

    A solid's disc also stays inside the outline. The interface does not count near its junctions with the outline:
    within design.min_width, or without one within a knot span. The value is infinite where nothing bounds a disc.
    """

    material: str = "matrix"

    def _disc(self, solution: Solution) -> Discs | None:
        problem, levelset = solution.problem, solution.meshing.fitted.levelset
        name = option("material", self.material, *problem.materials.names)
        exempt = problem.design.width_of(name) or float(levelset.span_size.min())
        solid = not getattr(problem.materials, name).void
        return narrowest(levelset, solution.model.boundary.chart, side_of(problem, name), solid, exempt)

    def linearize(self, solution: Solution) -> Linearization:
        disc = self._disc(solution)
        if disc is None:
            return Linearization(np.inf)

        return Linearization(float(disc.diameters[0]))


def measured_widths(solution: Solution) -> dict[str, float | None]:
    """By material, with None where nothing bounds a disc."""
    values = {name: MinWidth(name).linearize(solution).value for name in solution.problem.materials.names}
    return {name: value if np.isfinite(value) else None for name, value in values.items()}

"""The order of the materials from the softest up. In the first stage, density j blends rank j with stiffer ranks."""

import numpy as np

from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Ints
from bimat_iga.studies.registry import studies_of


def ranked(problem: Problem) -> Ints:
    """List the materials' numbers from the softest up. The hole comes first.

    What is soft depends on the physics. The study that offers the objective decides, or else the problem's first.
    """
    studies = studies_of(problem)
    of_objective = [study for study in studies if problem.objective.figure in study.objectives(problem)]
    stiffnesses = next(found for study in (*of_objective, *studies) if (found := study.stiffnesses(problem)))
    is_hole = np.arange(len(stiffnesses)) == problem.materials.hole
    return np.argsort(np.where(is_hole, -np.inf, np.multiply(stiffnesses, problem.thicknesses)), kind="stable")

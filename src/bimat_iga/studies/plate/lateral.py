"""Lateral buckling: a part that is loaded in its plane buckles out of it.

The stress σ in the plane does work on the gradient of the deflection w. A mode solves

    −∫ ∇w·σ ∇v dx = μ a(w, v)    for all v,

where a is the stiffness of the part as a plate, and the loads may grow 1 / μ times. A plane part needs a matrix of its
own for a, with the deflection and the two slopes, and a plate has it already. The loads keep their direction.

The supports may leave a plane part free to tip as a rigid body, as a single straight hinge does. Whatever pushes or
pulls it in that direction is then taken to keep its own edge in the plane.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.equation import DiscreteEquation, LoadCase
from bimat_iga.fem.solvers.eigen import Wanted
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import AREA, integrate
from bimat_iga.problem.physics import lateral_fault
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.materials import law_of
from bimat_iga.studies.elasticity.statics import displacement_of, statics_of
from bimat_iga.studies.modes.forms import STRESS
from bimat_iga.studies.modes.responses import BucklingFactor
from bimat_iga.studies.modes.search import Mode, buckle, cached_modes
from bimat_iga.studies.plate.bending import DEFLECTION, bending_alone, lateral_softening, section_constants
from bimat_iga.studies.plate.forms import MEMBRANE_STRESS, U
from bimat_iga.studies.plate.supports import fixed_by_supports, free_pieces, functions_at, without_free_motions

_NEGLIGIBLE = 1e-6  # A share of the loads, or of the stress, below this is rounding or the error of a drawn line.
_STRESS_AND_SIZE = ufl.as_vector([*STRESS[0, :], *STRESS[1, :], ufl.sqrt(ufl.inner(STRESS, STRESS))])


class Guided(NamedTuple):
    """This is how a plane part is kept from moving rigidly out of its plane."""

    fixed: Mask
    """These (functions, 3) unknowns are fixed: by the supports, and where those do not suffice by the loads."""
    tips: bool
    """This is true if the loads would tip the part over, were it not guided where they act."""


def _tips_over(solution: Solution, elements: Mask, tilts: Floats) -> bool:
    """Tell whether a piece is compressed on the whole along some tilt in the span of these (tilts, 2) slopes."""
    for case in solution.cases:
        piece = solution.share(solution.elements(np.flatnonzero(elements), case))
        *total, size = parallel.total(integrate(_STRESS_AND_SIZE, AREA, piece))
        least = np.linalg.eigvalsh(tilts @ np.reshape(total, (2, 2)) @ tilts.T).min()
        if least < -_NEGLIGIBLE * size * np.abs(tilts).max() ** 2:
            return True
    return False


def guided(solution: Solution) -> Guided:
    """Fix what the supports fix. Where they leave a tilt free, hinge the places of the loads that work on it."""
    boundary, mesh = solution.model.boundary, solution.mesh
    fixed = np.zeros((len(mesh.control_points), 3), bool)
    for by_support in fixed_by_supports(solution.problem, boundary, mesh):
        fixed |= by_support
    loads, tips = displacement_of(solution).loads, False
    for piece in free_pieces(mesh, fixed):
        tilts = piece.planes[:, 1:]
        if np.abs(tilts).max() * solution.outline.size < _NEGLIGIBLE:
            continue  # The piece can only shift along z, on which no load does work.
        along_tilts = np.abs(loads @ tilts.T).max(axis=(0, 2))
        works = along_tilts > _NEGLIGIBLE * np.abs(loads).max() * np.abs(tilts).max()
        for place in boundary.places_of("loads"):
            functions = np.intersect1d(functions_at(mesh, place), piece.functions)
            fixed[functions[works[functions]], DEFLECTION] = True
        tips |= _tips_over(solution, piece.elements, tilts)
    return Guided(without_free_motions(mesh, fixed), tips)


def _buckle_laterally(solution: Solution, wanted: Wanted) -> list[Mode]:
    problem, mesh = solution.problem, solution.mesh
    if fault := lateral_fault(problem):
        raise InputError(f"A lateral buckling factor {fault}")
    if problem.domain.is_plate:
        static = displacement_of(solution)
        softening = lateral_softening(MEMBRANE_STRESS, U.components)
        return buckle(solution, wanted, static.equation, static.system, softening)
    constants = {**statics_of(solution).cases[0].constants, **solution.per_element(section_constants(problem))}
    stiffness = DiscreteEquation(
        bending_alone(law_of(problem)), mesh, solution.once(guided).fixed, [LoadCase(constants)]
    )
    # Multigrid does not converge for a thin plate, so this system is factored whatever solves the part's own.
    system = System(mesh.connectivity, Solver(engine=problem.solver.engine), solution.numbering)
    modes = buckle(solution, wanted, stiffness, system, lateral_softening(STRESS, 3))
    return [replace(mode, at_nodes=mode.at_nodes * [0, 0, 1]) for mode in modes]  # The slopes are no motion.


def lateral_modes(solution: Solution, least: int = 0, share: float = 0.0) -> list[Mode]:
    """Return the lowest lateral buckling modes of all load cases, chosen as in `natural_modes`."""
    return cached_modes(solution, _buckle_laterally, Wanted(max(least, solution.problem.lateral_modes), share))


@dataclass(frozen=True)
class LateralBucklingFactor(BucklingFactor):
    """A factor of the loads at which the part buckles out of its plane; infinite if there is none."""

    def modes(self, solution: Solution, least: int, share: float = 0.0) -> list[Mode]:
        return lateral_modes(solution, least, share)

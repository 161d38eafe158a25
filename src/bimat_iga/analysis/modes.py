"""The natural modes and the buckling modes of a solved design. They are found when first asked for, and then kept.

Holes have no elements, so no mode can hide in a weak stand-in for them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.batch import Form, on_sides
from bimat_iga.fem.eigen import largest_eigenpairs
from bimat_iga.fem.quadrature import AREA, assembly_rule, integrate, sample
from bimat_iga.meshing.boundary import covered
from bimat_iga.physics.language import Expr, substitute, ufl
from bimat_iga.physics.modes import INERTIA, MODE, SOFTENING, SOFTENING_OF_RINGS, STRESS
from bimat_iga.physics.symbols import FieldSymbol, constant, test_function
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError

MOST_STRAIN = 0.5
"""A factor of the loads that strains the part by more, in the mean, is no buckling of a structure. The equations have
such roots wherever a speck of solid is compressed: the material itself turns unstable near a strain of 0.4."""
_NO_STRAIN = 1e-9  # of the largest displacement over the part's size: less is rounding
_SPREAD = 1e-14  # A smaller share of the largest μ is rounding, as where a part of the solid has no mass.
_WRONG = 1e-2  # A mode whose energy the rounded matrix misses by this share is refused.


@dataclass(frozen=True, eq=False)
class Mode:
    """A solution of b(φ, v) = μ a(φ, v), scaled to a(φ, φ) = 1."""

    eigenvalue: float
    """μ."""
    at_nodes: Floats
    """(nodes, 2) the Bézier coefficients of φ."""
    driving: Sequence[Form]
    """The terms of b."""
    case: int
    """The load case that buckles."""

    @property
    def frequency(self) -> float:
        return float(self.eigenvalue**-0.5 / (2 * np.pi))

    @property
    def factor(self) -> float:
        return 1 / self.eigenvalue


@lru_cache(maxsize=32)
def quadratic(integrand: Expr, unknown: FieldSymbol) -> Expr:
    """A bilinear integrand with the mode in both places."""
    return substitute(integrand, {unknown: MODE, test_function(unknown): MODE})


def stiffness_forms(solution: Solution) -> list[Form]:
    """The terms of a(φ, φ)."""
    equation = solution.displacement.equation
    return [Form(quadratic(form.integrand, equation.physics.unknown), form.batch) for form in equation.bilinear]


def _energy(solution: Solution, at_nodes: Floats) -> float:
    """a(φ, φ) from the weak form, which takes gradients first and so keeps the digits that a slender part's K loses."""
    energy = np.zeros(1)
    for form in stiffness_forms(solution):
        own = solution.share(form.batch.with_fields(mode=at_nodes))
        energy += integrate(form.integrand, assembly_rule(own), own)
    return float(parallel.total(energy)[0])


def _find(solution: Solution, driving: Sequence[Form], count: int, floor: float, case: int) -> Iterator[Mode]:
    state = solution.displacement
    pairs = largest_eigenpairs(state.equation, state.system, driving, MODE, count, floor)
    for value, vector in zip(*pairs, strict=True):
        at_nodes = solution.mesh.connectivity.to_nodes @ vector
        energy = _energy(solution, at_nodes)
        if not abs(energy - 1) < _WRONG:
            raise ComputationError(
                "Rounding spoils the modes: a piece is too slender or too stiff for what holds it. Make it less so."
            )
        if value > _SPREAD * pairs.values[0]:
            yield Mode(float(value / energy), at_nodes / energy**0.5, driving, case)


def _falling(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.eigenvalue)


def _vibrate(solution: Solution, count: int) -> list[Mode]:
    problem, boundary, mesh = solution.problem, solution.model.boundary, solution.mesh
    for name in problem.materials.without_density:
        raise InputError(f"materials.{name}.density is missing, and a frequency needs it. Add it.")
    everywhere = solution.elements(np.arange(len(mesh.materials)), 0)
    inertia = [Form(INERTIA, everywhere)]
    for carried, ranges in zip(problem.masses, boundary.masses, strict=True):
        sides = on_sides(mesh, mesh.connectivity.boundary[covered(mesh, ranges)])
        inertia.append(Form(INERTIA, sides.with_constants(density=carried.mass / boundary.face_area(ranges))))
    has_mass = any(form.batch.constant("density").any() for form in inertia)
    if not (modes := list(_find(solution, inertia, count, 0.0, 0)) if has_mass else []):
        raise InputError("Nothing that can move has mass, so there is no frequency. Give a material a density above 0.")
    return _falling(modes)


@lru_cache(maxsize=8)
def _elastic_strains(stress: Expr) -> Expr:
    """Over Young's modulus: the least principal stress, and the stress's squared size. Then 1, for the area."""
    least = ufl.tr(stress) / 2 - ufl.sqrt((stress[0, 0] - stress[1, 1]) ** 2 / 4 + stress[0, 1] ** 2)
    return ufl.as_vector([least / constant("young"), ufl.inner(stress, stress) / constant("young") ** 2, 1.0])


def _mean_strain(solution: Solution, case: int) -> float:
    """The root mean square of stress over modulus in a load case, or 0 if it compresses nothing."""
    mesh, state = solution.mesh, solution.displacement
    moduli = np.array([np.min(material.young or np.inf) for material in solution.problem.materials.listed])
    batch = solution.elements(np.arange(len(mesh.materials)), case).with_constants(young=moduli[mesh.materials])
    strains = _elastic_strains(STRESS)
    least, squares, areas = sample(strains, AREA, solution.share(batch))
    compression = max(parallel.gather((-least / areas).max(initial=0)))
    if compression <= _NO_STRAIN * np.abs(state.values[case]).max() / solution.model.boundary.chart.outline.size:
        return 0.0
    total, area = parallel.total(np.array([(squares @ AREA.weights).sum(), (areas @ AREA.weights).sum()]))
    return float(np.sqrt(total / area))


def highest_factor(solution: Solution) -> float:
    """The factor of the loads up to which buckling is looked for in all load cases."""
    strain = max(_mean_strain(solution, case) for case in solution.cases)
    return MOST_STRAIN / max(strain, _NO_STRAIN)


def _buckle(solution: Solution, count: int) -> list[Mode]:
    modes: list[Mode] = []
    softening = SOFTENING_OF_RINGS if solution.mesh.revolved else SOFTENING
    for case in solution.cases:
        if strain := _mean_strain(solution, case):
            floor = max(strain / MOST_STRAIN, modes[-1].eigenvalue if len(modes) == count else 0.0)
            driving = [Form(softening, solution.elements(np.arange(len(solution.mesh.materials)), case))]
            modes = _falling([*modes, *_find(solution, driving, count, floor, case)])[:count]
    return modes


_FOUND: WeakKeyDictionary[Solution, dict[str, tuple[int, list[Mode]]]] = WeakKeyDictionary()


def _kept(solution: Solution, kind: str, count: int) -> list[Mode]:
    found = _FOUND.setdefault(solution, {})
    if count > found.setdefault(kind, (0, []))[0]:
        found[kind] = count, {"vibration": _vibrate, "buckling": _buckle}[kind](solution, count)
    return found[kind][1][:count]


def natural_modes(solution: Solution, count: int | None = None) -> list[Mode]:
    """The lowest, by default as many as the problem asks for. All ranks make the first call together."""
    return _kept(solution, "vibration", count or solution.problem.natural_modes)


def buckling_modes(solution: Solution, count: int | None = None) -> list[Mode]:
    """Those of the lowest factors among all load cases; fewer than `count`, or none, if little is compressed."""
    return _kept(solution, "buckling", count or solution.problem.buckling_modes)

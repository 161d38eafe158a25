"""The natural modes and the buckling modes of a solved design. They are found when first asked for, and then kept.

Holes have no elements, so no mode can hide in a weak substitute material.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solvers.eigen import Wanted, largest_eigenpairs
from bimat_iga.forms.batch import Form, on_sides
from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.quadrature import AREA, sample
from bimat_iga.forms.symbols import FieldSymbol, constant, test_function
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.statics import displacement_of, statics_of
from bimat_iga.studies.modes.forms import INERTIA, MODE, SOFTENING, SOFTENING_OF_RINGS, STRESS

MOST_STRAIN = 0.5
"""A factor of the loads that strains the part by more, in the mean, is no buckling of a structure. The equations have
such roots wherever a speck of solid is compressed: the material itself turns unstable near a strain of 0.4."""
_NO_STRAIN = 1e-9  # of the largest displacement over the part's size: less is rounding

_OVER_MODULUS = STRESS / constant("young")
_RADIUS = ufl.sqrt((_OVER_MODULUS[0, 0] - _OVER_MODULUS[1, 1]) ** 2 / 4 + _OVER_MODULUS[0, 1] ** 2)
_STRAINS = ufl.as_vector([ufl.tr(_OVER_MODULUS) / 2 - _RADIUS, ufl.inner(_OVER_MODULUS, _OVER_MODULUS), 1.0])
"""Over Young's modulus: the least principal stress, and the stress's squared size. Then 1, for the area."""


@dataclass(frozen=True, eq=False)
class Mode:
    """A solution of b(φ, v) = μ a(φ, v)."""

    eigenvalue: float
    """μ."""
    at_nodes: Floats
    """(nodes, 2) the Bézier coefficients of φ."""
    resisting: Sequence[Form]
    """The terms of a(φ, φ)."""
    driving: Sequence[Form]
    """The terms of b(φ, φ)."""
    case: int
    """The load case that buckles."""

    @property
    def frequency(self) -> float:
        return float(self.eigenvalue**-0.5 / (2 * np.pi))

    @property
    def factor(self) -> float:
        return 1 / self.eigenvalue

    @property
    def shape(self) -> Floats:
        """(nodes, 2) φ for showing: the longest of these vectors has length 1, and its larger component is positive."""
        longest = self.at_nodes[np.hypot(*self.at_nodes.T).argmax()]
        return self.at_nodes * np.sign(longest[np.abs(longest).argmax()]) / np.hypot(*longest)


@lru_cache(maxsize=32)
def _quadratic(integrand: Expr, unknown: FieldSymbol) -> Expr:
    return substitute(integrand, {unknown: MODE, test_function(unknown): MODE})


def _with_mode(forms: Sequence[Form], unknown: FieldSymbol, at_nodes: Floats) -> list[Form]:
    """Bilinear forms with the mode in both places."""
    return [Form(_quadratic(form.integrand, unknown), form.batch.with_fields(mode=at_nodes)) for form in forms]


def _find(solution: Solution, driving: Sequence[Form], wanted: Wanted, case: int, semidefinite: bool) -> Iterator[Mode]:
    equation = statics_of(solution)
    pairs = largest_eigenpairs(equation, displacement_of(solution).system, driving, MODE, wanted, semidefinite)
    for value, vector in zip(*pairs, strict=True):
        at_nodes = solution.mesh.connectivity.to_nodes @ vector
        a, b = _with_mode(equation.bilinear, equation.physics.unknown, at_nodes), _with_mode(driving, MODE, at_nodes)
        yield Mode(float(value), at_nodes, a, b, case)


def _falling(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.eigenvalue)


def _vibrate(solution: Solution, wanted: Wanted) -> list[Mode]:
    problem, boundary, mesh = solution.problem, solution.model.boundary, solution.mesh
    for name in problem.materials.without_density:
        raise InputError(f"materials.{name}.density is missing, and a frequency needs it. Add it.")
    everywhere = solution.everywhere(0)
    inertia = [Form(INERTIA, everywhere)]
    for carried, ranges in zip(problem.masses, boundary.ranges_of("masses"), strict=True):
        sides = on_sides(mesh, sides_under(mesh, ranges))
        inertia.append(Form(INERTIA, sides.with_constants(density=carried.mass / boundary.face_area(ranges))))
    has_mass = any(form.batch.constant("density").any() for form in inertia)
    if not (modes := list(_find(solution, inertia, wanted, 0, semidefinite=True)) if has_mass else []):
        raise InputError("Nothing that can move has mass, so there is no frequency. Give a material a density above 0.")
    return _falling(modes)


class Strains(NamedTuple):
    """Stress over Young's modulus, in one load case."""

    mean: float
    """The root mean square."""
    compression: float
    """The largest at a Gauss point; 0 if nothing is compressed."""


def strains(solution: Solution, case: int) -> Strains:
    mesh, state = solution.mesh, displacement_of(solution)
    listed = solution.problem.materials.listed
    moduli = np.array([np.inf if material.void else min(material.moduli) for material in listed])
    batch = solution.everywhere(case).with_constants(young=moduli[mesh.materials])
    least, squares, areas = sample(_STRAINS, AREA, solution.share(batch))
    compression = max(parallel.gather((-least / areas).max(initial=0)))
    rounding = _NO_STRAIN * np.abs(state.values[case]).max() / solution.outline.size
    total, area = parallel.total(np.array([(squares @ AREA.weights).sum(), (areas @ AREA.weights).sum()]))
    return Strains(float(np.sqrt(total / area)), float(compression) if compression > rounding else 0.0)


def highest_factor(solution: Solution) -> float:
    """The factor of the loads up to which buckling is looked for in all load cases."""
    strain = max(strains(solution, case).mean for case in solution.cases)
    return MOST_STRAIN / max(strain, _NO_STRAIN)


def _buckle(solution: Solution, wanted: Wanted) -> list[Mode]:
    modes: list[Mode] = []
    softening = SOFTENING_OF_RINGS if solution.mesh.measure.revolved else SOFTENING
    for case in solution.cases:
        strain, compression = strains(solution, case)
        if compression:
            floors = [strain / MOST_STRAIN, *(mode.eigenvalue for mode in modes[wanted.modes - 1 :])]
            floors += [wanted.share * mode.eigenvalue for mode in modes[:1]]
            driving = [Form(softening, solution.everywhere(case))]
            found = _find(solution, driving, wanted._replace(floor=max(floors)), case, semidefinite=False)
            modes = _falling([*modes, *found])[: wanted.modes]
    return [mode for mode in modes if mode.eigenvalue > wanted.share * modes[0].eigenvalue]


def _kept(solution: Solution, find: Callable[[Solution, Wanted], list[Mode]], wanted: Wanted) -> list[Mode]:
    return solution.once(find, wanted) if wanted.modes else []


def natural_modes(solution: Solution, least: int = 0, share: float = 0.0) -> list[Mode]:
    """The lowest: as many as the problem asks for, and at least these. All ranks make the first call together.

    With a `share`, the search leaves out the modes whose μ is below that share of the first one's.
    """
    return _kept(solution, _vibrate, Wanted(max(least, solution.problem.natural_modes), share))


def buckling_modes(solution: Solution, least: int = 0, share: float = 0.0) -> list[Mode]:
    """Likewise those of the lowest factors among all load cases; fewer, or none, if little is compressed."""
    return _kept(solution, _buckle, Wanted(max(least, solution.problem.buckling_modes), share))

"""The natural modes and the buckling modes of a solved design. They are found when first asked for, and then kept.

A mode φ solves b(φ, v) = μ a(φ, v), where a is the elastic stiffness. In vibration b is the mass, and the frequency is
1 / (2π √μ). In buckling b is the negated geometric stiffness of one load case, and the load factor is 1 / μ. So the
lowest modes have the largest μ. Holes have no elements, so there are no spurious modes of a weak substitute material.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.solvers.eigen import Wanted, largest_eigenpairs
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import Form
from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.quadrature import AREA, sample
from bimat_iga.forms.symbols import FieldSymbol, constant, test_function
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity.statics import displacement_of
from bimat_iga.studies.modes.forms import PLANE_MODES, REVOLVED_MODES, STRESS, ModeForms, mode_symbol
from bimat_iga.studies.modes.on_pins import OnPins
from bimat_iga.studies.plate.forms import PLATE_MODES

MOST_STRAIN = 0.5
"""A load factor at which the mean strain exceeds this is not reported as buckling. The equations have such roots
wherever a speck of solid is compressed, since the material itself turns unstable near a strain of 0.4."""
_NO_STRAIN = 1e-9  # A strain below this times the largest displacement over the part's size is rounding.

_OVER_MODULUS = STRESS / constant("young")
_MOHR_RADIUS = ufl.sqrt((_OVER_MODULUS[0, 0] - _OVER_MODULUS[1, 1]) ** 2 / 4 + _OVER_MODULUS[0, 1] ** 2)
_STRAINS = ufl.as_vector([ufl.tr(_OVER_MODULUS) / 2 - _MOHR_RADIUS, ufl.inner(_OVER_MODULUS, _OVER_MODULUS), 1.0])
"""The least principal value of stress / Young's modulus, that tensor's squared norm, and 1 for the area."""


@dataclass(frozen=True, eq=False)
class Mode:
    """A solution of b(φ, v) = μ a(φ, v)."""

    eigenvalue: float
    at_nodes: Floats
    """The (nodes, 2 or 3) Bézier coefficients of the displacement in φ."""
    resisting: Sequence[Form]
    """The terms of a(φ, φ)."""
    driving: Sequence[Form]
    """The terms of b(φ, φ)."""
    case: int
    """The load case that buckles, or about whose contact the part vibrates."""

    @property
    def frequency(self) -> float:
        return float(self.eigenvalue**-0.5 / (2 * np.pi))

    @property
    def factor(self) -> float:
        return 1 / self.eigenvalue

    @property
    def shape(self) -> Floats:
        """The (nodes, 3) mode, scaled for display: its longest vector has length 1, and a positive largest entry."""
        in_space = np.pad(self.at_nodes, [(0, 0), (0, 3 - self.at_nodes.shape[1])])
        longest = in_space[np.linalg.norm(in_space, axis=1).argmax()]
        return in_space * np.sign(longest[np.abs(longest).argmax()]) / np.linalg.norm(longest)


@lru_cache(maxsize=32)
def _quadratic(integrand: Expr, unknown: FieldSymbol) -> Expr:
    mode = mode_symbol(unknown.components)
    return substitute(integrand, {unknown: mode, test_function(unknown): mode})


def _with_mode(forms: Sequence[Form], unknown: FieldSymbol, at_nodes: Floats) -> list[Form]:
    """Put the mode into bilinear forms, as both the trial and the test function."""
    return [Form(_quadratic(form.integrand, unknown), form.batch.with_fields(mode=at_nodes)) for form in forms]


def _as_mode(equation: DiscreteEquation, driving: Sequence[Form], value: float, vector: Floats, case: int) -> Mode:
    """Make the mode of an eigenvalue and its (functions, components) vector. `driving` is the form b."""
    unknown = equation.physics.unknown
    at_nodes = equation.mesh.connectivity.to_nodes @ vector
    a = _with_mode(equation.bilinear, unknown, at_nodes)
    b = _with_mode(driving, mode_symbol(unknown.components), at_nodes)
    return Mode(float(value), at_nodes[:, :3], a, b, case)


def _find(
    equation: DiscreteEquation, system: System, driving: Sequence[Form], wanted: Wanted, case: int, semidefinite: bool
) -> Iterator[Mode]:
    """Solve the eigenproblem whose form b is `driving`, with the equation's stiffness and the system's factors."""
    mode = mode_symbol(equation.physics.unknown.components)
    for value, vector in zip(*largest_eigenpairs(equation, system, driving, mode, wanted, semidefinite), strict=True):
        yield _as_mode(equation, driving, value, vector, case)


def _find_on_pins(pins: OnPins, driving: Sequence[Form], wanted: Wanted) -> Iterator[Mode]:
    """Solve the eigenproblem of a part that hangs on pins or is free to move. The pins add terms to a and b."""
    for value, vector in zip(*pins.eigenpairs(driving, wanted), strict=True):
        mode = _as_mode(pins.static.equation, driving, value, vector, pins.case)
        a, b = [*mode.resisting, *pins.resisting(vector)], [*mode.driving, *pins.driving(vector)]
        yield replace(mode, resisting=a, driving=b)


def _natural_modes_in_contact(
    solution: Solution, static: ContactField, inertia: Sequence[Form], wanted: Wanted
) -> list[Mode]:
    """Find the natural modes in each load case's contact. Keep the lowest first mode, the lowest second, and so on."""
    states = [OnPins(solution, static, case, is_buckling=False) for case in reversed(solution.cases)]
    # Load cases that close the same gaps have the same modes, so only the first of them is solved.
    distinct = {pins.closed.tobytes(): pins for pins in states}
    by_case = [list(_find_on_pins(pins, inertia, wanted)) for pins in distinct.values()]
    lowest = [_lowest_first([mode for mode in modes if mode])[0] for modes in zip_longest(*by_case)]
    return [mode for mode in lowest if mode.eigenvalue > wanted.share * lowest[0].eigenvalue]


def _forms_of(solution: Solution) -> ModeForms:
    if solution.problem.domain.is_plate:
        return PLATE_MODES
    return REVOLVED_MODES if solution.mesh.measure.revolved else PLANE_MODES


def _lowest_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.eigenvalue)


def _vibrate(solution: Solution, wanted: Wanted) -> list[Mode]:
    """Find the natural modes, with the mass of the solid and the masses that it carries on its edges."""
    problem, boundary, mesh = solution.problem, solution.model.boundary, solution.mesh
    for name in problem.materials.without_density:
        raise InputError(f"materials.{name}.density is missing, and a frequency needs it. Add it.")
    forms = _forms_of(solution)
    inertia = [Form(forms.inertia, solution.everywhere(0))]
    for carried, ranges in zip(problem.masses, boundary.ranges_of("masses"), strict=True):
        sides = solution.sides(sides_under(mesh, ranges), 0).with_constants(**boundary.even_thickness)
        inertia.append(
            Form(forms.carried_inertia, sides.with_constants(density=carried.mass / boundary.face_area(ranges)))
        )
    has_mass = any(form.batch.constant("density").any() for form in inertia)
    static = displacement_of(solution)
    if not has_mass:
        modes = []
    elif isinstance(static, ContactField):
        modes = _natural_modes_in_contact(solution, static, inertia, wanted)
    else:
        modes = list(_find(static.equation, static.system, inertia, wanted, 0, semidefinite=True))
    if not modes:
        raise InputError("Nothing that can move has mass, so there is no frequency. Give a material a density above 0.")
    return _lowest_first(modes)


class Strains(NamedTuple):
    """Two measures of the strain in one load case, taken as the stress over Young's modulus."""

    mean: float
    """The root mean square."""
    compression: float
    """The largest compressive strain at a Gauss point, or 0 if nothing is compressed."""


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
    """Return the load factor up to which buckling is looked for in all load cases."""
    strain = max(strains(solution, case).mean for case in solution.cases)
    return MOST_STRAIN / max(strain, _NO_STRAIN)


def buckle(
    solution: Solution, wanted: Wanted, stiffness: DiscreteEquation, system: System, softening: Expr
) -> list[Mode]:
    """Find the lowest buckling modes among all load cases that compress the part. `softening` is the integrand of b."""
    modes: list[Mode] = []
    for case in solution.cases:
        strain, compression = strains(solution, case)
        if compression:
            # A mode matters only if it is within the strain limit, beats those found, and is near enough the first.
            floors = [strain / MOST_STRAIN, *(mode.eigenvalue for mode in modes[wanted.modes - 1 :])]
            floors += [wanted.share * mode.eigenvalue for mode in modes[:1]]
            driving = [Form(softening, solution.everywhere(case))]
            above_floors, static = wanted._replace(floor=max(floors)), displacement_of(solution)
            if isinstance(static, ContactField) and stiffness is static.equation:
                found = _find_on_pins(OnPins(solution, static, case, is_buckling=True), driving, above_floors)
            else:
                found = _find(stiffness, system, driving, above_floors, case, semidefinite=False)
            modes = _lowest_first([*modes, *found])[: wanted.modes]
    return [mode for mode in modes if mode.eigenvalue > wanted.share * modes[0].eigenvalue]


def _buckle(solution: Solution, wanted: Wanted) -> list[Mode]:
    static = displacement_of(solution)
    return buckle(solution, wanted, static.equation, static.system, _forms_of(solution).softening)


def cached_modes(solution: Solution, find: Callable[[Solution, Wanted], list[Mode]], wanted: Wanted) -> list[Mode]:
    return solution.once(find, wanted) if wanted.modes else []


def natural_modes(solution: Solution, least: int = 0, share: float = 0.0) -> list[Mode]:
    """Return the lowest natural modes: as many as the problem asks for, and at least `least`.

    Modes whose μ is below `share` times the first one's are left out. All ranks make the first call together.
    """
    return cached_modes(solution, _vibrate, Wanted(max(least, solution.problem.natural_modes), share))


def buckling_modes(solution: Solution, least: int = 0, share: float = 0.0) -> list[Mode]:
    """Return the lowest buckling modes, chosen as in `natural_modes`. Little compression gives fewer, or none."""
    return cached_modes(solution, _buckle, Wanted(max(least, solution.problem.buckling_modes), share))

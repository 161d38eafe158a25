"""This module solves the equilibrium of a part that hangs on pins, or that its supports leave free to move.

The matrix K holds neither the pins nor the rigid motions, so one factorization serves every load case and adjoint.
With the matrices G of `rims.py`, and R and the solve Q = (I − R Wᵀ) K⁻¹ (I − W Rᵀ) of `motions.py`,

    u = Q (f + Gᵀλ) + R a.

The flexibility G Q Gᵀ takes one solve for each vertex of the pins' rims. `fem/contact.py` then finds the contact forces
λ and the rigid motion a of each load case, on small dense matrices.

The result is not linear in the load. But while the same places touch, it solves a linear, symmetric system, in which
the closed gaps are constraints. The adjoint solves that system too, and so has multipliers of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.fem.contact import CondensedContact
from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.solve import SolvedField, load_vectors, solve
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import test_function
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.studies.contact.balance import Balance
from bimat_iga.studies.contact.motions import RigidMotions
from bimat_iga.studies.contact.rims import PRESSURE, PinnedRims

_BLOCK = 2**23  # The flexibility is found from so many numbers at a time, which take 64 MiB.


class Multipliers(NamedTuple):
    """These are the unknowns beside the field itself. They are stored as one vector, so that they add and scale."""

    forces: Floats
    """The (m,) contact forces λ."""
    leftover: Floats
    """The (r,) work of the loads on the rigid motions that nothing resists."""
    pin_motions: Floats
    """The (pins, 2) displacements of the pins."""

    def packed(self) -> Floats:
        return np.concatenate([self.forces, self.leftover, self.pin_motions.ravel()])


@dataclass(eq=False)
class ContactField(SolvedField):
    """A displacement under contact. It starts as the solution with the anchors, and `settle` completes each case."""

    rims: PinnedRims
    motions: RigidMotions
    anchors: Mask
    """These (functions, components) unknowns of the equation are fixed only to stop the rigid motions."""

    def __post_init__(self) -> None:
        cases, places = len(self.values), len(self.rims.places)
        self.touching = np.zeros((cases, places), bool)
        """This (cases, m) mask marks the places whose gaps are closed."""
        self._multipliers = np.zeros((cases, places + len(self.motions) + 2 * len(self.rims.pins)))

    @property
    def multipliers(self) -> Floats:
        return self._multipliers

    def unpacked(self, multipliers: Floats) -> Multipliers:
        forces, leftover, of_pins = np.split(multipliers, np.cumsum([len(self.rims.places), len(self.motions)]))
        return Multipliers(forces, leftover, of_pins.reshape(-1, 2))

    def contact_forces(self, case: int) -> Floats:
        return self.unpacked(self.multipliers[case]).forces

    def pressure(self, case: int) -> Floats:
        """Return the (nodes,) Bézier coefficients of the contact pressure, which is zero off the pins' rims."""
        return self.rims.to_pressure @ np.maximum(self.contact_forces(case), 0)  # Rounding may leave a pull.

    def _solve_many(self, forces: Floats) -> Floats:
        """Apply Q to (n, functions × components) forces. Their accuracy is not checked."""
        balanced = self.motions.balanced(forces).reshape(-1, *self.equation.fixed.shape)
        return self.motions.centered(self.system.solve_adjoints(self.equation, balanced).reshape(forces.shape))

    def _solve_one(self, forces: Floats) -> Floats:
        """Apply Q to (functions × components,) forces, and check the solve."""
        balanced = self.motions.balanced(forces).reshape(self.equation.fixed.shape)
        return self.motions.centered(super().solve_adjoint(balanced).ravel())

    @cached_property
    def condensed(self) -> CondensedContact:
        gaps = self.rims.gaps
        places, unknowns = gaps.shape
        flexibility = np.empty((places, places))
        step = max(_BLOCK // unknowns, 1)
        for start in range(0, places, step):
            rows = slice(start, start + step)
            flexibility[:, rows] = gaps @ self._solve_many(gaps[rows].toarray()).T
        by_slides = np.tensordot(self.rims.by_pins, self.rims.slides, ([1, 2], [1, 2]))
        return CondensedContact((flexibility + flexibility.T) / 2, gaps @ self.motions.shapes.T, by_slides)

    def _closed(self, touching: Mask, forces: Floats, values: Floats, offsets: Floats) -> tuple[Floats, Multipliers]:
        """Add to the `values` that Q gives for these flat `forces` all that closes the touching gaps.

        The (m,) `offsets` add to the gaps that the field opens.
        """
        gaps, shapes = self.rims.gaps, self.motions.shapes
        work = shapes @ forces
        (contact,), (moved,) = self.condensed.closed(touching, (gaps @ values + offsets)[None], work[None])
        rigid, slides = np.split(moved, [len(shapes)])
        free = self.condensed.free_motions(touching)
        leftover = free @ (free.T @ (work + contact @ self.condensed.by_motions))
        closed = values + self._solve_one(contact @ gaps) + rigid @ shapes
        multipliers = Multipliers(contact, leftover, np.tensordot(slides, self.rims.slides, 1))
        return closed.reshape(self.equation.fixed.shape), multipliers

    def settle(self, balance: Balance, case: int) -> None:
        """Find the contact in one load case."""
        problem = balance.problem
        shifts = [problem.supports[pin.support].shift(problem.cases[case]) for pin in self.rims.pins]
        pin_shifts = np.reshape(shifts, (-1, 2))
        loads, values = self.loads[case].ravel(), self.motions.centered(self.values[case].ravel())
        offsets = np.tensordot(self.rims.by_pins, pin_shifts)
        work = self.motions.shapes @ loads
        carried = self.condensed.carried(work)
        balance.require_carried(work - carried, self.equation, case, self.loads[case])
        self.touching[case] = self.condensed.touching(self.rims.gaps @ values + offsets, carried)
        self.values[case], found = self._closed(self.touching[case], loads, values, offsets)
        self._multipliers[case] = found._replace(pin_motions=found.pin_motions + pin_shifts).packed()

    @cached_property
    def constraint_forces(self) -> Floats:
        forces = [self.contact_forces(case) @ self.rims.gaps for case in range(len(self.values))]
        return np.reshape(forces, self.values.shape)

    @property
    def readable(self) -> Mapping[str, int]:
        return {**super().readable, PRESSURE.name: 1}

    def adjoint_in(self, case: int, derivatives: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        forces = parallel.total(self.equation.mesh.connectivity.from_nodes @ derivatives[self.name]).ravel()
        by_contact_forces = parallel.total(derivatives[PRESSURE.name].ravel() @ self.rims.to_pressure)
        values, multipliers = self._closed(self.touching[case], forces, self._solve_one(forces), by_contact_forces)
        return values, multipliers.packed()

    def solve_adjoints(self, forces: Floats, cases: Ints) -> Floats:
        flat = forces.reshape(len(forces), -1)
        values, work = self._solve_many(flat), flat @ self.motions.shapes.T
        gaps = (self.rims.gaps @ values.T).T
        contact, moved = np.empty(gaps.shape), np.empty((len(flat), self.condensed.openings.shape[1]))
        for case in np.unique(cases):
            own = cases == case
            contact[own], moved[own] = self.condensed.closed(self.touching[case], gaps[own], work[own])
        values += self._solve_many(contact @ self.rims.gaps) + moved[:, : len(self.motions)] @ self.motions.shapes
        return values.reshape(forces.shape)

    def constraint_work(self, of_forces: Floats, of_test: Floats) -> Iterator[Form]:
        forces, leftover, _ = self.unpacked(of_forces)
        if forces.any():
            yield self.rims.work(forces, test_function(self.rims.unknown), self.unpacked(of_test).pin_motions)
        if leftover.any():
            yield self.motions.work(leftover)


@dataclass(frozen=True, eq=False)
class ContactMethod:
    """This method solves an equation whose matrix does not resist some rigid motions, nor know of the pins."""

    balance: Balance
    rims: PinnedRims
    motions: RigidMotions
    anchors: Mask

    def _free_in_matrix(self, equation: DiscreteEquation, system: System) -> RigidMotions:
        """Let the motions follow the mesh. A circle that slides is not quite round on it, and so bends a little."""
        supported = np.zeros(len(equation.mesh.materials), bool)
        for form in equation.bilinear:
            supported[form.batch.elements] |= form.batch.on_sides
        if not supported.any() or not len(self.motions):
            return self.motions
        forces = np.array([equation.act_on(motion, supported) for motion in self.motions.stated])
        return replace(self.motions, corrections=-system.solve_adjoints(equation, forces))

    def __call__(self, equation: DiscreteEquation, system: System) -> ContactField:
        equation = replace(equation, fixed=equation.fixed | self.anchors)
        if len(self.rims.vertices):  # The flexibility takes a solve for each place that can touch.
            system.expect_many_solves()
        loads = load_vectors(equation, system)
        self.balance.require_no_work(equation, loads, self.motions.piece_of_function)
        motions = self._free_in_matrix(equation, system)
        balanced = motions.balanced(loads.reshape(len(loads), -1)).reshape(loads.shape)
        first = solve(equation, system, balanced)
        solved = ContactField(equation, system, loads, first.values, first.error, self.rims, motions, self.anchors)
        for case in range(len(loads)):
            solved.settle(self.balance, case)
        return solved

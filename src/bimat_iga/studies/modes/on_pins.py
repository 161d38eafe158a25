"""The modes of a part that hangs on pins or is free to move, about its loaded state.

A small motion φ leaves each pin in contact where the load has put it. There the rim slides on the pin, so the hole may
turn. A stiff spring on each closed gap states that, and a pin that is held along one direction follows its rim.

In buckling, a rim that slides by w around its pin of radius r also moves away from it by w² / 2r. The contact pressure
p does work on that, which adds ∫ p w² / r ds to the form b. Without it, a force would turn with its hole.

The rigid motions that remain have no frequency, and are left out. In buckling the loads have to pull them back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem import means
from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.solvers.eigen import Eigenpairs, Wanted, largest_eigenpairs
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import ElementBatch, Form
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import FieldSymbol, field, test_function
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.balance import is_negligible, of_case, size_of_loads
from bimat_iga.studies.contact.motions import anchors_for
from bimat_iga.studies.contact.rims import PRESSURE, RADIAL, RADIUS, relative_to_pin
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity.materials import solid_moduli
from bimat_iga.studies.modes.forms import mode_symbol

_SPRING = 1e3  # Each gap's spring is this many times E h. The dozens on a pin then yield 1e-4 of what its hole does.
_CLOSED = 1e-6  # A gap below this share of the largest displacement is closed, as around a pin that carries nothing.
_SPRING_FORCE, _SPRING_ENERGY = field("spring_force"), field("spring_energy")
_AROUND = ufl.perp(RADIAL)


@cache
def _work_of_sliding(mode: FieldSymbol) -> Expr:
    return PRESSURE / RADIUS * ufl.dot(_AROUND, relative_to_pin(mode)) ** 2


@cache
def _softening_by_sliding(mode: FieldSymbol) -> Expr:
    """Return the bilinear form of that work, for pins that stay in their places."""
    slide, test_slide = (_AROUND[0] * vector[0] + _AROUND[1] * vector[1] for vector in (mode, test_function(mode)))
    return PRESSURE / RADIUS * slide * test_slide


@cache
def _energy_of_springs(mode: FieldSymbol) -> Expr:
    """Return an integrand that has the value and the shape derivative of Σ k g², where each gap g is a mean."""
    return 2 * _SPRING_FORCE * ufl.dot(RADIAL, relative_to_pin(mode)) - _SPRING_ENERGY


@dataclass(frozen=True, eq=False)
class OnPins:
    """This is the eigenproblem about one load case's state."""

    solution: Solution
    static: ContactField
    case: int
    is_buckling: bool

    @property
    def _mode(self) -> FieldSymbol:
        return mode_symbol(self.static.rims.unknown.components)

    @property
    def _spring(self) -> float:
        problem = self.solution.problem
        return _SPRING * max(solid_moduli(problem)) * max(problem.thicknesses)

    @cached_property
    def closed(self) -> Mask:
        """Mark the (m,) gaps that are closed."""
        static, values = self.static, self.static.values[self.case]
        pin_motions = static.unpacked(static.multipliers[self.case]).pin_motions
        gaps = static.rims.gaps @ values.ravel() + np.tensordot(static.rims.by_pins, pin_motions)
        return static.touching[self.case] | (gaps <= _CLOSED * np.abs(values).max())

    @cached_property
    def _gaps_and_slides(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the matrices from a flattened mode to its (m,) closed gaps, and to the (slides,) of the pins."""
        gaps = sparse.diags_array(self.closed.astype(float)) @ self.static.rims.gaps
        by_slides = self.closed[:, None] * self.static.condensed.by_slides
        # Each slide opens the gaps of one pin alone, so its least-squares fit is a quotient.
        fits = -by_slides.T / np.maximum((by_slides**2).sum(axis=0), _CLOSED)[:, None]
        slides = sparse.csr_array(fits) @ gaps
        return sparse.csr_array(gaps + sparse.csr_array(by_slides) @ slides), sparse.csr_array(slides)

    def _under_pressure(self, pin_motions: Floats | None = None) -> ElementBatch:
        return self.static.rims.work(self.static.contact_forces(self.case), self._mode, pin_motions).batch

    def _product(self, form: Form, mode: Floats) -> Floats:
        """Return the flattened b(φ, v) for all v, for a mode φ that is given by its Bézier coefficients."""
        with_mode = Form(form.integrand, form.batch.with_fields(mode=mode))
        return means.assemble_vector(with_mode, test_function(self._mode), self.solution.mesh.connectivity).ravel()

    def _coupling_by_slides(self, sliding: Form) -> sparse.csr_array:
        """Return what the work of sliding gains since the pins move too."""
        rims, slides = self.static.rims, self._gaps_and_slides[1]
        coupling = sparse.csr_array((slides.shape[1], slides.shape[1]))
        for number, of_pins in enumerate(rims.slides):
            net = np.zeros((len(rims.sides), 16, self._mode.components))
            net[..., :2] = of_pins[rims.pin_of_side, None]
            forces = self._product(sliding, net)
            on_itself = forces.reshape(-1, self._mode.components)[:, :2].sum(axis=0) @ of_pins.sum(axis=0)
            slide = slides[[number]]
            crossed = slide.T @ sparse.csr_array(forces[None])
            coupling += on_itself * (slide.T @ slide) - crossed - crossed.T
        return coupling

    def _neutral(self, motions: Floats, driving: Sequence[Form], coupling: sparse.csr_array) -> Floats:
        """Pick the combinations of (k, functions, components) rigid motions on which the loads do no work at all.

        The loads must pull all others back, or the part has no stable state to buckle from.
        """
        equation, loads = self.static.equation, self.static.loads[self.case]
        to_nodes, flat = self.solution.mesh.connectivity.to_nodes, motions.reshape(len(motions), -1)
        products = np.array([sum(self._product(form, to_nodes @ motion) for form in driving) for motion in motions])
        products = self.solution.outline.size * (products + (coupling @ flat.T).T)  # These have the size of a force.
        works, combinations = np.linalg.eigh(flat @ products.T)
        neutral = []
        for work, combination in zip(works, combinations.T, strict=True):
            does_work = not is_negligible(abs(work), equation, self.case, loads)
            if does_work and work < 0:
                continue
            bends = not is_negligible(np.abs(combination @ products).sum(), equation, self.case, loads)
            if does_work or (bends and size_of_loads(equation, self.case)):
                raise InputError(
                    f"supports leave the part free to rotate, and {of_case(self.solution.problem, self.case)} would "
                    "swing it round at once, so it has no buckling factor. Hold that rotation: a strut has pin = true "
                    "at one end, and at the other a pin that is held across it."
                )
            neutral.append(np.tensordot(combination, motions, 1))
        return np.reshape(neutral, (-1, *motions.shape[1:]))

    def eigenpairs(self, driving: Sequence[Form], wanted: Wanted) -> Eigenpairs:
        """Solve the eigenproblem whose form b is `driving`."""
        static, gaps = self.static, self._gaps_and_slides[0]
        fixed = static.equation.fixed & ~static.anchors
        free = static.condensed.free_motions(self.closed).T @ static.motions.shapes
        rigid, coupling = free.reshape(-1, *fixed.shape), None
        if self.is_buckling:
            sliding = Form(_softening_by_sliding(self._mode), self._under_pressure())
            coupling = self._coupling_by_slides(sliding)
            if len(sliding.batch):
                driving = [*driving, sliding]
            if len(rigid):
                fixed = fixed | anchors_for(self._neutral(rigid, driving, coupling), fixed)
        springs = sparse.csr_array(self._spring * (gaps.T @ gaps))
        stated = static.equation
        equation = DiscreteEquation(stated.physics, stated.mesh, fixed, stated.cases, coupling=springs)
        system = System(stated.mesh.connectivity, static.system.solver, static.system.numbering)
        return largest_eigenpairs(equation, system, driving, self._mode, wanted, not self.is_buckling, coupling, rigid)

    def _with_mode(self, vector: Floats) -> ElementBatch:
        """Make the batch of the rims with the pressure, a (functions, components) mode, and the pins' part in it."""
        pin_motions = np.tensordot(self._gaps_and_slides[1] @ vector.ravel(), self.static.rims.slides, 1)
        return self._under_pressure(pin_motions).with_fields(mode=self.solution.mesh.connectivity.to_nodes @ vector)

    def resisting(self, vector: Floats) -> Iterator[Form]:
        """List what the pins add to a(φ, φ)."""
        if self.closed.any():
            gaps, per_area = self._gaps_and_slides[0] @ vector.ravel(), self.static.rims.to_pressure
            force, energy = (per_area @ (self._spring * gaps**power)[:, None] for power in (1, 2))
            batch = self._with_mode(vector).with_fields(spring_force=force, spring_energy=energy)
            yield Form(_energy_of_springs(self._mode), batch)

    def driving(self, vector: Floats) -> Iterator[Form]:
        """List what the pins add to b(φ, φ)."""
        if self.is_buckling and self.closed.any():
            yield Form(_work_of_sliding(self._mode), self._with_mode(vector))

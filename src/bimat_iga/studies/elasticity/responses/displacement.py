"""This module defines the displacements that serve as responses: a probe's reading, and the largest of all.

A response returns a `Linearization`: its value, and terms whose change is the response's change when the mesh and the
fields vary. The terms need not add up to the value.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.conditions import ON_OUTLINE, sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import DENSE, LENGTH, integrate
from bimat_iga.forms.symbols import constant, constant_vector
from bimat_iga.problem.rules import Point, nearest
from bimat_iga.problem.tables.loads import DEFAULT_CASE
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.fields import AT, DISPLACEMENT_SQUARED, IN_SPACE
from bimat_iga.responses.peaks import Samples, at_point, find_peak
from bimat_iga.responses.probe import nearest_in_solid
from bimat_iga.responses.selection import case_named, unit_vector
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError, LoadPathError

_COMPONENT = ufl.dot(ufl.as_vector([constant(f"direction_{axis}") for axis in "xyz"]), IN_SPACE)
_COMPONENT_AND_ONE = ufl.as_vector([_COMPONENT, 1.0])
_COMPONENT_AND_SLOPE = ufl.as_vector([_COMPONENT, *ufl.grad(_COMPONENT)])
_LESS_ITS_MEAN = _COMPONENT - constant("mean")
"""By the quotient rule, the mean ∫ f / L changes as ∫ (f − mean) / L does with the mean and L kept constant."""
_AT_A_FIXED_POINT = _COMPONENT - ufl.dot(constant_vector("slope"), AT.x)
"""A place in an element moves with the mesh. The second term takes back what that motion alone changes."""
_LARGEST_MISS = 1.5 * ON_OUTLINE
"""A probe may miss the solid by this share of the part's size: as any point of the outline may, and half as much again
for the mesh's own error."""


def _along(direction: Floats) -> dict[str, float]:
    return {f"direction_{axis}": part for axis, part in zip("xyz", direction, strict=False)}


def _mean_over(solution: Solution, sides: Ints, case: int, direction: Floats) -> Linearization:
    """Read the mean displacement along a unit vector over some sides."""
    batch = solution.sides(sides, case).with_constants(**_along(direction))
    total, length = integrate(_COMPONENT_AND_ONE, LENGTH, batch)
    mean = float(total / length)
    term = Term(_LESS_ITS_MEAN, LENGTH, batch.with_constants(mean=mean), case, 1 / length, is_work=True)
    return Linearization(mean, (term,))


def _at_point(solution: Solution, point: Point, cases: list[int], direction: Floats) -> Iterator[Linearization]:
    """Read the displacement along a unit vector at a point, in each case. Yield nothing if no solid is there."""
    all_elements = np.arange(len(solution.mesh.materials))
    elements, places, misses = nearest_in_solid(solution, np.array([point]), all_elements)
    if misses[0] > _LARGEST_MISS * solution.outline.size:
        return
    rule = at_point(places[0])
    for case in cases:
        batch = solution.elements(elements, case).with_constants(**_along(direction))
        value, slope_x, slope_y = integrate(_COMPONENT_AND_SLOPE, rule, batch)
        batch = batch.with_constants(slope_x=slope_x, slope_y=slope_y)
        yield Linearization(float(value), (Term(_AT_A_FIXED_POINT, rule, batch, case, is_work=True),))


@dataclass(frozen=True)
class Displacement(Response):
    """The displacement that the problem's probe of this name reads.

    Under a travelling load, it is the reading of the largest size. A `sense` of 1 takes the highest, and −1 the lowest.
    """

    probe: str
    sense: float = 0.0

    def linearize(self, solution: Solution) -> Linearization:
        probes = solution.problem.probes
        names = [probe.name for probe in probes]
        if self.probe not in names:
            cure = nearest(self.probe, names) if names else "Add [[probes]]."
            raise InputError(f"probe is {self.probe!r}. {cure}")
        number = names.index(self.probe)
        probe, ranges = probes[number], solution.model.boundary.ranges_of("probes")[number]
        stated, direction = solution.problem.stated_cases, unit_vector(probe.direction)
        cases = case_named(solution, probe.case or (DEFAULT_CASE if len(stated) > 1 else None))
        cases = [case for case in cases if case in solution.cases] or cases[:1]
        if ranges and len(sides := sides_under(solution.mesh, ranges)):
            readings = [_mean_over(solution, sides, case, direction) for case in cases]
        else:
            readings = list(_at_point(solution, probe.point, cases, direction)) if probe.point else []
        if not readings:
            raise LoadPathError(
                f"probes[{number}] lies in a hole, or on solid that holes cut off. Move it or the hole."
            )
        return max(readings, key=lambda reading: self.sense * reading.value if self.sense else abs(reading.value))

    def natural_scale(self, solution: Solution) -> float:
        return MaxDisplacement().linearize(solution).value


@dataclass(frozen=True)
class MaxDisplacement(Response):
    """The largest length of the displacement in any load case. Its gradient is that of the place where it is found."""

    def linearize(self, solution: Solution) -> Linearization:
        samples = [Samples(DENSE, solution.everywhere(case), case) for case in solution.cases]
        peak = find_peak(solution, DISPLACEMENT_SQUARED, samples)
        assert peak
        return peak.linearization

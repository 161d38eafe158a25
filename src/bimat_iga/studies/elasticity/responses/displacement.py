"""Displacements as responses: a probe's mean along a direction, and the largest of all."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.conditions import ON_OUTLINE, sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import DENSE, LENGTH, integrate
from bimat_iga.forms.symbols import constant, constant_vector
from bimat_iga.problem.rules import Point, nearest
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.fields import AT, DISPLACEMENT_SQUARED
from bimat_iga.responses.peaks import Samples, at_point, find_peak
from bimat_iga.responses.probe import nearest_in_solid
from bimat_iga.responses.selection import one_case, unit_vector
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError, LoadPathError

_ALONG = ufl.dot(constant_vector("direction"), AT.u)
_WITH_ONE = ufl.as_vector([_ALONG, 1.0])
_LESS_ITS_MEAN = _ALONG - constant("mean")
_WITH_SLOPE = ufl.as_vector([_ALONG, *ufl.grad(_ALONG)])
_AT_A_FIXED_POINT = _ALONG - ufl.dot(constant_vector("slope"), AT.x)
"""The place in the element moves with the mesh. The second term takes back what that motion alone changes."""
_MOST_MISS = 1.5 * ON_OUTLINE
"""Of the part's size: as far as a point of the outline may be off, and half again for the mesh's own error."""


def _mean_over(solution: Solution, sides: Ints, case: int, direction: Floats) -> Linearization:
    batch = solution.sides(sides, case).with_constants(direction_x=direction[0], direction_y=direction[1])
    total, length = integrate(_WITH_ONE, LENGTH, batch)
    batch = batch.with_constants(mean=total / length)
    return Linearization(float(total / length), (Term(_LESS_ITS_MEAN, LENGTH, batch, case, 1 / length, is_work=True),))


def _at(solution: Solution, point: Point, case: int, direction: Floats) -> Linearization | None:
    elements, places, misses = nearest_in_solid(solution, np.array([point]), np.arange(len(solution.mesh.materials)))
    if misses[0] > _MOST_MISS * solution.outline.size:
        return None
    rule = at_point(places[0])
    batch = solution.elements(elements, case).with_constants(direction_x=direction[0], direction_y=direction[1])
    value, slope_x, slope_y = integrate(_WITH_SLOPE, rule, batch)
    batch = batch.with_constants(slope_x=slope_x, slope_y=slope_y)
    return Linearization(float(value), (Term(_AT_A_FIXED_POINT, rule, batch, case, is_work=True),))


@dataclass(frozen=True)
class Displacement(Response):
    """What the problem's probe of this name reads."""

    probe: str

    def linearize(self, solution: Solution) -> Linearization:
        problem, mesh = solution.problem, solution.mesh
        names = [probe.name for probe in problem.probes]
        if self.probe not in names:
            raise InputError(f"probe is {self.probe!r}. {nearest(self.probe, names) if names else 'Add [[probes]].'}")
        number = names.index(self.probe)
        probe, ranges = problem.probes[number], solution.model.boundary.ranges_of("probes")[number]
        case, direction = one_case(solution, probe.case), unit_vector(probe.direction)
        if ranges and len(sides := sides_under(mesh, ranges)):
            return _mean_over(solution, sides, case, direction)
        if probe.point and (found := _at(solution, probe.point, case, direction)):
            return found
        raise LoadPathError(f"probes[{number}] lies in a hole, or on solid that holes cut off. Move it or the hole.")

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

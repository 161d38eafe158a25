"""This module finds what each joint carries. A joint is one separate hole, stretch or point of a support.

Each joint has a force on the part, and a moment about its own middle, counter-clockwise. A pin also has its largest
pressure and the angle over which it touches. A round hole that is glued to its support has the share of its force
that comes from where the support pulls on the rim, which no pin could do.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.analysis.conditions import Boundary, sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import FINE_LENGTH, integrate
from bimat_iga.forms.symbols import NORMAL
from bimat_iga.geometry.edges import total_length
from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.boundary import Ranges, range_ends
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.fields import AT
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import gauss
from bimat_iga.studies.contact.seats import Seat, seat_along, seats_of, stretches_of
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity.responses.reactions import reaction, reaction_work
from bimat_iga.studies.elasticity.statics import displacement_of

_TRACTION = AT.stress * NORMAL
_PULLS = ufl.conditional(ufl.gt(ufl.dot(_TRACTION, NORMAL), 0), 1.0, 0.0)
_PULLING_AND_SIZE = ufl.as_vector([*(_PULLS * _TRACTION), ufl.sqrt(ufl.dot(_TRACTION, _TRACTION))])
_SOME_FORCE = 0.05
"""A rim whose resultant is below this share of its tractions passes on a moment or a shrink fit, and hardly a force."""


class Joint(NamedTuple):
    support: int
    ranges: Ranges
    """A support at a point has no ranges."""
    at: Floats
    """This (2,) point is the centre of a round hole or notch, and otherwise the centroid."""
    seat: Seat | None


def _centroid(outline: Outline, ranges: Ranges) -> Floats:
    shares, weights = gauss(16)
    moment = np.zeros(2)
    for part in ranges:
        length = part.end - part.start
        moment += length * weights @ outline.at(part.edge, part.start + length * shares).points
    return moment / total_length(ranges)


def joints_of(problem: Problem, boundary: Boundary) -> Iterator[Joint]:
    outline = boundary.chart.outline
    for number, (support, place) in enumerate(zip(problem.supports, boundary.places_of("supports"), strict=True)):
        if isinstance(place, int):
            yield Joint(number, (), boundary.position(place), None)
        elif support.pin:
            yield from (Joint(number, seat.ranges, seat.center, seat) for seat in seats_of(outline, place))
        else:
            for stretch in stretches_of(outline, place):
                seat = seat_along(outline, stretch)
                yield Joint(number, stretch, seat.center if seat else _centroid(outline, stretch), seat)


def _contact(solution: Solution, static: ContactField, seat: Seat, case: int) -> dict[str, float]:
    """Return a pin's largest pressure, and the angle in degrees over which it presses."""
    nodes = solution.mesh.connectivity.end_nodes(sides_under(solution.mesh, seat.ranges))
    pressures = static.pressure(case)[nodes]
    starts, ends = as_complex(solution.mesh.node_points[nodes] - seat.center).T
    angles = np.abs(np.angle(ends / starts, deg=True))
    return {"pressure": float(pressures.max(initial=0)), "arc": float(angles @ (pressures > 0).mean(axis=1))}


def _tension(solution: Solution, ranges: Ranges, case: int, force: Floats) -> float:
    """Return the share of a rim's force that acts where the rim is pulled."""
    rim = solution.sides(sides_under(solution.mesh, ranges), case)
    *pulling, size = integrate(_PULLING_AND_SIZE, FINE_LENGTH, rim)
    if np.hypot(*force) <= _SOME_FORCE * size or not size:
        return 0.0
    return float(np.clip(force @ pulling / (force @ force), 0, 1))


def _bending_moment(solution: Solution, joint: Joint, case: int) -> list[float]:
    """Return the moments about x and y that a joint puts on a plate, as its work on the two tilts."""
    x, y = (solution.mesh.control_points - joint.at).T
    zero, one = np.zeros_like(x), np.ones_like(x)
    tilts = np.c_[zero, zero, y, zero, one], np.c_[zero, zero, -x, -one, zero]
    return [reaction_work(solution, joint.support, case, tilt, joint.ranges) for tilt in tilts]


def _figures_of(solution: Solution, joint: Joint, case: int) -> dict[str, Any]:
    problem, static = solution.problem, displacement_of(solution)
    support = problem.supports[joint.support]
    force = reaction(solution, joint.support, case, joint.ranges)
    rotation = (solution.mesh.control_points - joint.at)[:, ::-1] * [-1, 1]
    figures = {
        "support": joint.support,
        "at": (joint.at + 0.0).tolist(),  # Adding zero turns −0.0 into 0.0.
        "force": force.tolist(),
        "moment": reaction_work(solution, joint.support, case, rotation, joint.ranges),
    }
    if problem.domain.is_plate:
        figures["bending_moment"] = _bending_moment(solution, joint, case)
    if joint.seat and support.pin and isinstance(static, ContactField):
        return figures | _contact(solution, static, joint.seat, case)
    if joint.seat and support.fix and not problem.domain.revolved:
        is_whole_hole = not len(range_ends(solution.outline, joint.ranges))
        if is_whole_hole:
            figures["tension"] = _tension(solution, joint.ranges, case, force[:2])
    return figures


def joint_figures(solution: Solution) -> dict[str, list[dict[str, Any]]]:
    """Return `joints` of result.json, by the name of the load case. All ranks call this together."""
    joints = list(joints_of(solution.problem, solution.model.boundary))
    return {
        name: [_figures_of(solution, joint, case) for joint in joints]
        for case, name in enumerate(solution.problem.cases)
    }

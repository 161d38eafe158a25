"""This module finds where the supports, the loads, the probes and the carried masses lie on the domain.

A place is some ranges of the outline, or the number of a hard point, which every mesh has as a vertex. An entry that
has no fixed place, such as gravity, has no ranges. `Placing` collects all places for the mesher, with the grading by
which the cells shrink toward the ends of each range.
"""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.conditions import (
    DIRICHLET_GRADING,
    NEUMANN_GRADING,
    NO_GRADING,
    Boundary,
    Place,
    Places,
    Placing,
)
from bimat_iga.geometry.edges import select_place
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.places import on_outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.loads import Load
from bimat_iga.problem.tables.modes import CarriedMass
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.seats import seats_of
from bimat_iga.studies.elasticity.bearing import pushed_half
from bimat_iga.studies.elasticity.travel import place_track


def _around_point(placing: Placing, point: Point, key: str) -> Ranges:
    """Distribute a spring or a mass, which is given at a point, over a short stretch of the outline."""
    if placing.is_inner(point):
        raise InputError(
            f"{key} is at a point inside the domain, which gives way without bound under any force. "
            "Put it on the rim of a cutout."
        )
    return placing.around(point)


def _place_support(placing: Placing, support: Support) -> Place:
    if support.point is not None and support.stiffness:
        return _around_point(placing, support.point, "stiffness")
    if support.point is not None:
        return placing.hard_point(support.point)
    if support.stiffness:
        return placing.on_face(support, NEUMANN_GRADING)
    ranges = placing.on_edge(support, DIRICHLET_GRADING)
    if support.pin:
        list(seats_of(placing.chart.outline, ranges))  # This refuses an edge that is not round.
    return ranges


def _place_load(placing: Placing, load: Load) -> Place:
    if load.travel:
        return place_track(placing, load)
    if load.point is not None:
        if placing.is_inner(load.point):
            return placing.hard_point(load.point)
        return placing.around(load.point, load.width)
    if load.bearing:
        outline = placing.chart.outline
        pushed = pushed_half(outline, select_place(outline, load), load.bearing)
        return placing.mesh_ranges(pushed, NO_GRADING, "edge")
    return placing.on_face(load, NEUMANN_GRADING) if on_outline(load) else ()


def _place_probe(placing: Placing, probe: Probe) -> Place:
    """Place a probe. One at a point leaves the mesh as it is."""
    if probe.point is None:
        return placing.on_face(probe, NO_GRADING)
    placing.is_inner(probe.point)  # This refuses a point outside the domain.
    return ()


def _place_mass(placing: Placing, mass: CarriedMass) -> Place:
    if mass.point:
        return _around_point(placing, mass.point, "mass")
    return placing.on_face(mass, NEUMANN_GRADING)


def place_entries(problem: Problem, placing: Placing) -> Places:
    """Return the place of every entry, by the name of its table in the problem."""
    return {
        **placing.each("supports", problem.supports, _place_support),
        **placing.each("loads", problem.loads, _place_load),
        **placing.each("probes", problem.probes, _place_probe),
        **placing.each("masses", problem.masses, _place_mass),
    }


def places_needing_solid(problem: Problem, boundary: Boundary) -> Iterator[tuple[str, Ranges | Floats]]:
    """List the ranges and the (2,) points that no hole may reach, by their keys. A hole may take a supported edge."""
    for index, probe in enumerate(problem.probes):
        if probe.point:
            yield f"probes[{index}]", np.array(probe.point)
    for table in ("loads", "supports", "probes", "masses"):
        for index, place in enumerate(boundary.places_of(table)):
            if isinstance(place, int):
                yield f"{table}[{index}]", boundary.position(place)
            elif place and table != "supports":
                yield f"{table}[{index}]", place

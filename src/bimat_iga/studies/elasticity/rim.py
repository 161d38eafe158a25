"""This module describes the rim of the solid: the sides of the mesh that lie on the outline or on the walls of holes.

Each vertex of the rim is the tip of a wedge of solid:

    previous side ──→──●──→── side k        The solid is on the left of both.
                     angle

All arrays have one entry for each side. An entry that describes a vertex describes the one at which its side starts.
Directions in the plane are complex numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.conditions import hole_walls
from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.studies.elasticity.wedge import CLAMPED, FREE, NORMAL, SLACK, TANGENTIAL, Wedge, snapped


def degrees_from(tangents: Complexes, directions: Complexes | complex) -> Ints:
    """Return the angles from tangents to lines with these directions, in whole degrees from 0 to 179."""
    return np.round(snapped(np.angle(directions / tangents, deg=True))).astype(int) % 180


@dataclass(frozen=True, eq=False)
class Rim:
    solution: Solution

    @cached_property
    def sides(self) -> Ints:
        """List the sides on the outline, and then those on the walls of holes."""
        mesh = self.solution.mesh
        return np.concatenate([mesh.connectivity.boundary, hole_walls(mesh)])

    @property
    def is_wall(self) -> Mask:
        return np.arange(len(self.sides)) >= len(self.solution.mesh.connectivity.boundary)

    @cached_property
    def materials(self) -> Ints:
        return self.solution.mesh.materials[self.sides // 4]  # Side 4 e + k belongs to element e.

    @cached_property
    def nodes(self) -> Ints:
        """Return the (sides, 2) nodes at which each side starts and ends."""
        return self.solution.mesh.connectivity.end_nodes(self.sides)

    @property
    def vertices(self) -> Ints:
        return self.nodes[:, 0]

    @cached_property
    def previous(self) -> Ints:
        """Return the index of the side that ends where each side starts."""
        ends = self.nodes[:, 1]
        by_end = np.argsort(ends)
        return by_end[np.searchsorted(ends[by_end], self.vertices)]

    @cached_property
    def tangents(self) -> Complexes:
        """Return the (sides, 2) unit tangents at each side's start and end."""
        legs = np.diff(as_complex(self.solution.mesh.curves(self.sides)))[:, [0, -1]]
        return legs / abs(legs)

    @cached_property
    def angles(self) -> Floats:
        """Return the solid's angle at each vertex, in degrees."""
        return 180 - np.angle(self.tangents[:, 0] / self.tangents[self.previous, 1], deg=True)

    @cached_property
    def is_smooth(self) -> Mask:
        return abs(self.angles - 180) < SLACK

    def under(self, ranges: Ranges) -> Mask:
        """Mark the sides that lie on these ranges of the outline."""
        on_outline = covered(self.solution.mesh, ranges)
        return np.pad(on_outline, (0, len(self.sides) - len(on_outline)))

    def _fixed_directions(self) -> list[tuple[Mask, Ints]]:
        """List what rigid supports and the axis fix: some sides, and the (sides, 2) direction at both ends of each."""
        problem, boundary = self.solution.problem, self.solution.model.boundary
        normals = np.full(self.nodes.shape, NORMAL)
        fixed = []
        for support, ranges in zip(problem.supports, boundary.ranges_of("supports"), strict=True):
            if ranges and support.acts_in_plane and not support.stiffness:
                along_axes = [degrees_from(self.tangents, 1j**axis) for axis in support.axes]
                fixed += [(self.under(ranges), direction) for direction in along_axes or [normals]]
        if problem.domain.revolved:
            radii = self.solution.mesh.node_points[self.nodes, 0]
            fixed.append(((radii < TOUCH * self.solution.outline.size).all(axis=1), normals))
        return fixed

    @cached_property
    def faces(self) -> Ints:
        """Return the (sides, 2) condition at each side's start and end: FREE, CLAMPED, or the one fixed direction."""
        faces = np.full(self.nodes.shape, FREE)
        for sides, direction in self._fixed_directions():
            adds_second_direction = (faces != FREE) & (faces != direction)
            faces[sides] = np.where(adds_second_direction, CLAMPED, direction)[sides]
        return faces

    @cached_property
    def keeps_condition(self) -> Mask:
        """Mark the vertices at which the rim is smooth, and the same directions are fixed on both sides."""
        leaving, arriving = self.faces[:, 0], self.faces[self.previous, 1]
        difference = abs((leaving - arriving + 90) % 180 - 90)
        has_one_direction = (leaving >= 0) & (arriving >= 0)
        return self.is_smooth & ((leaving == arriving) | (has_one_direction & (difference <= 2 * SLACK)))

    @cached_property
    def fibres(self) -> Ints:
        """Return the angle in degrees from each side's tangent to axis 1 of its solid. It is 0 if that is isotropic."""
        listed = self.solution.problem.materials.listed
        axes = np.exp(1j * np.radians([solid.angle or 0 for solid in listed]))
        is_orthotropic = np.array([solid.orthotropic for solid in listed])
        return np.where(is_orthotropic[self.materials], degrees_from(self.tangents[:, 0], axes[self.materials]), 0)

    @cached_property
    def is_roller(self) -> Mask:
        """Mark the sides on which only the normal or only the tangent is fixed."""
        return np.isin(self.faces[:, 0], (NORMAL, TANGENTIAL))

    @cached_property
    def is_clamp(self) -> Mask:
        """Mark the other supported sides. One that is fixed along a slanted direction resists much as a clamp does."""
        return (self.faces[:, 0] != FREE) & ~self.is_roller

    @cached_property
    def is_mirror(self) -> Mask:
        """Mark the rollers that are planes of symmetry or antisymmetry. Fibres at a slant spoil that."""
        return self.is_roller & (self.fibres % 90 == 0)

    def wall_meets(self, sides: Mask) -> Mask:
        """Mark the vertices between the wall of a hole and one of the marked sides."""
        return (self.is_wall & sides[self.previous]) | (self.is_wall[self.previous] & sides)

    def wedge(self, index: int) -> Wedge:
        """Return the wedge at one vertex. Its first face is the side that starts there."""
        first = int(self.faces[index, 0])
        second = first if self.keeps_condition[index] else int(self.faces[self.previous[index], 1])
        solid = self.solution.problem.materials.listed[self.materials[index]]
        return Wedge(float(self.angles[index]), first, second, solid, int(self.fibres[index]))

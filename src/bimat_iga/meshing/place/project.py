r"""This module projects the interface onto the contour φ = 0, and moves the rest of the control mesh with it.

It goes beyond Kosta and Amir, whose smoothed interface only follows the contour (section 2.2.2). The interface is a
uniform cubic B-spline curve, whose control points are vertices of the mesh. Each such vertex P has a knot, which is the
curve's point for it, and a chord, which is the curve's tangent there:

                  ↑ direction       matrix        knot       = (behind + 4 P + ahead) / 6
                  P                               chord      = (ahead - behind) / 2
              /  knot  \                          direction  = the chord, rotated clockwise
        ahead  ← chord  behind      inclusion

An open curve ends on a wall: the boundary, or the interface of a material that covers its own. There the knot is P
itself, and the chord and the direction both run along the wall, toward rising φ. Projection has three steps:

 1. Each knot is shifted along its direction to φ = 0. On a curved wall, an end goes to where the contour meets it.
 2. The vertices of the interface move so that the curve interpolates the shifted knots.
 3. Their neighbours follow, and on the coarsest level the whole mesh does, by harmonic extension.

Where that would fold a polygon, the shifts are multiplied by relaxation factors below 1. The pull-back is the
transposed derivative of it all, with those factors as constants. In it, `by_x` is the gradient by x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bimat_iga.meshing.place.curved_boundary import CurvedBoundary
from bimat_iga.meshing.place.junctions import OUTLINE, Junctions
from bimat_iga.meshing.place.relaxation import FrozenDiscs, safe_factors
from bimat_iga.meshing.place.roots import find_roots
from bimat_iga.meshing.place.smooth import jacobi_sweep
from bimat_iga.meshing.place.trace import JointPullback
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import ControlMesh, Triplets, sparse_from
from bimat_iga.splines.levelset import LevelSets, Stencils

_FINE_FOLLOWING = 0.6  # On a finer level, the interface's neighbours make this fraction of its motion, and no others.
_CLOCKWISE = np.array([[0.0, -1.0], [1.0, 0.0]])  # This matrix rotates row vectors by a right angle.


@dataclass(frozen=True, eq=False)
class Projection:
    """This is the result of projecting one control mesh."""

    points: Floats
    """The mesh's vertices have these new (vertices, 2) positions."""
    relaxation: Floats
    """Each knot made this fraction of its shift. It is 1 where the curve reached the contour."""
    pull_back: JointPullback
    """This takes a gradient by the new positions to those by the old positions and by φ's coefficients."""


@dataclass(frozen=True, eq=False)
class _Roots:
    """The n knots aim for these points of the contour. Off the curved walls, point = knot + step × direction."""

    levelsets: LevelSets
    contours: Ints
    points: Floats
    directions: Floats
    steps: Floats
    slopes: Floats  # This is dφ/dstep. It is infinite where the point is no root along the direction.
    found: Mask

    @cached_property
    def grad_phi(self) -> Floats:
        _, gradients = self.levelsets.slopes(self.contours, self.points)
        return gradients

    @cached_property
    def stencils(self) -> Stencils:
        return self.levelsets.stencils(self.contours, self.points)


@dataclass(frozen=True, eq=False)
class Projector:
    """A projector holds what follows from one control mesh's connectivity, for the n vertices of its interface."""

    mesh: ControlMesh
    vertices: Ints
    contours: Ints
    """The vertex vertices[k] follows the level set contours[k]."""
    to_knots: sparse.coo_array
    """This (n, all vertices) matrix gives the knots."""
    to_chords: sparse.coo_array
    """This (n, all vertices) matrix gives the chords."""
    is_end: Mask
    """This (n,) mask marks the vertices at which a curve ends on a wall."""
    curved_ends: Ints
    """These indices into `vertices` are the ends whose wall is curved."""
    junctions: Junctions
    """This finds where the contours meet the walls of those ends."""
    interpolation: SuperLU
    """This solves for the motion of the n vertices that shifts the knots by given vectors."""
    to_followers: sparse.coo_array
    """This (all vertices, n) matrix gives the n vertices their motion, and passes it on to their neighbours."""
    harmonic: SuperLU | None
    """This extends that motion to the whole mesh. Only the coarsest level moves far enough to have it."""
    curved_boundary: CurvedBoundary | None
    """The next step snaps these vertices back to the outline, so folds are sought after that."""

    def __call__(
        self, points: Floats, levelsets: LevelSets, relaxation: Floats | None = None, frozen: FrozenDiscs | None = None
    ) -> Projection:
        """Project the (vertices, 2) points. If the (n,) relaxation factors are given, they are used whatever folds."""
        knots, chords = self.to_knots @ points, self.to_chords @ points
        roots = self._find_roots(levelsets, knots, chords)
        shifts = roots.points - knots
        if relaxation is None:
            largest = frozen.factors(knots) if frozen else np.ones(len(knots))
            relaxation = self._safe_relaxation(points, shifts, largest)
        moved = points + self._motion(relaxation[:, None] * shifts)
        applied = np.where(roots.found, relaxation, 0.0)
        return Projection(moved, applied, lambda by_moved: self._pull_back(roots, applied, by_moved))

    def _find_roots(self, levelsets: LevelSets, knots: Floats, chords: Floats) -> _Roots:
        """Find the point of the contour for each knot (step 1). A knot that finds none stays where it is."""
        directions = np.where(self.is_end[:, None], chords, chords @ _CLOCKWISE)
        steps, slopes = np.empty((2, len(knots)))
        for levelset, own in levelsets.groups(self.contours):
            steps[own], slopes[own] = find_roots(levelset, knots[own], directions[own])
        points = knots + steps[:, None] * directions
        found = np.isfinite(slopes)

        curved = self.curved_ends
        if len(curved):
            junctions, found[curved] = self.junctions.find(levelsets, points[curved], chords[curved])
            points[curved] = np.where(found[curved, None], junctions, knots[curved])
            steps[curved], slopes[curved] = 0.0, np.inf  # The junctions have a pull-back of their own.
        return _Roots(levelsets, self.contours, points, directions, steps, slopes, found)

    def _motion(self, shifts: Floats) -> Floats:
        """Return the (vertices, 2) motion of the mesh that shifts the knots by these (n, 2) vectors (steps 2 and 3)."""
        near_interface = self.to_followers @ self.interpolation.solve(shifts)
        return self.harmonic.solve(near_interface) if self.harmonic else near_interface

    def _safe_relaxation(self, points: Floats, shifts: Floats, largest: Floats) -> Floats:
        """Return (n,) factors, up to the largest, by which the shifts can be multiplied without folding a polygon."""
        coarsest = self.harmonic is not None  # Only that level has hanging nodes, with their straight angles.

        def sines_after(factors: Floats) -> Floats:
            moved = points + self._motion(factors[:, None] * shifts)
            if self.curved_boundary:
                moved = self.curved_boundary.snapped(moved)
            return self.mesh.corner_quality(moved, allow_straight=coarsest)

        return safe_factors(self.mesh, self.vertices, largest, sines_after)

    def _pull_back(self, roots: _Roots, relaxation: Floats, by_moved: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient by the moved points back to those by the old points and by the coefficients."""
        by_near_interface = self.harmonic.solve(by_moved, "T") if self.harmonic else by_moved
        by_relaxed_shifts = self.interpolation.solve(self._from_followers @ by_near_interface, "T")
        by_shifts = relaxation[:, None] * by_relaxed_shifts

        # The shift is s × direction, where φ(knot + s direction) = 0. Implicit differentiation gives
        # ds = -(dφ + ∇φ·(dknot + s ddirection)) / slope.
        by_phi = -(by_shifts * roots.directions).sum(axis=1) / roots.slopes
        by_knots = by_phi[:, None] * roots.grad_phi
        by_directions = roots.steps[:, None] * (by_shifts + by_knots)
        by_chords = np.where(self.is_end[:, None], by_directions, by_directions @ _CLOCKWISE.T)
        by_coefficients = roots.levelsets.pull_back(roots.stencils, by_phi)

        # On a curved wall the shift is junction - knot, and the junction depends on the coefficients alone.
        curved = self.curved_ends
        if len(curved):
            by_knots[curved] = -by_shifts[curved]
            by_coefficients += self.junctions.pull_back(roots.levelsets, roots.points[curved], by_shifts[curved])
        by_points = by_moved + self._from_knots_and_chords @ np.concatenate([by_knots, by_chords])
        return by_points, by_coefficients

    @cached_property
    def _from_knots_and_chords(self) -> sparse.coo_array:
        """Return the transposes of `to_knots` and `to_chords` side by side, for one pass over the mesh."""
        knots, chords, count = self.to_knots, self.to_chords, len(self.vertices)
        return sparse_from(
            (self.mesh.vertex_count, 2 * count),
            (knots.col, knots.row, knots.data),
            (chords.col, count + chords.row, chords.data),
        )

    @cached_property
    def _from_followers(self) -> sparse.coo_array:
        return self.to_followers.T


def build_projector(mesh: ControlMesh, curved_boundary: CurvedBoundary | None, coarsest: bool) -> Projector:
    """Prepare the projection for a control mesh that has an interface."""
    start, end = mesh.origin[mesh.interface], mesh.target[mesh.interface]
    vertices = np.union1d(start, end)
    count = len(vertices)
    rows = np.arange(count)
    row_of = np.full(mesh.vertex_count, -1)  # A vertex off the interface has no row.
    row_of[vertices] = rows

    # Where the contours of two materials meet, that of the lower one ends, and that of the higher one is its wall.
    edge_rows, edge_materials = row_of[np.r_[start, end]], np.tile(mesh.interface_materials, 2)
    lowest, highest = np.full(count, mesh.materials.max()), np.zeros(count, int)
    np.minimum.at(lowest, edge_rows, edge_materials)
    np.maximum.at(highest, edge_rows, edge_materials)
    contours = lowest - 1  # Level set k bounds material k + 1.

    # An end of a curve counts as both of its own neighbours, so that its knot is the vertex itself.
    behind, ahead = vertices.copy(), vertices.copy()
    behind[row_of[end]] = start
    ahead[row_of[start]] = end
    is_end = mesh.junctions[vertices]
    behind[is_end] = ahead[is_end] = vertices[is_end]

    shape = count, mesh.vertex_count
    to_knots = sparse_from(shape, (rows, vertices, 4 / 6), (rows, behind, 1 / 6), (rows, ahead, 1 / 6))
    to_chords = sparse_from(shape, (rows, ahead, 0.5), (rows, behind, -0.5), _end_chords(mesh, row_of, lowest))
    interpolation = sparse_from((count, count), (to_knots.row, row_of[to_knots.col], to_knots.data))

    outline, outline_curves = None, np.full(mesh.vertex_count, -1)
    if curved_boundary:
        outline = curved_boundary.outline
        outline_curves[curved_boundary.vertices] = curved_boundary.curves
    ends_on_interface = highest > lowest
    curved = np.flatnonzero(ends_on_interface | (outline_curves[vertices] >= 0))
    walls = np.where(ends_on_interface, highest - 1, OUTLINE)

    # A neighbour of the interface follows the mean motion of the interface's vertices beside it.
    leader, follower = _followers(mesh, on_interface=row_of >= 0)
    weights = (1.0 if coarsest else _FINE_FOLLOWING) / np.bincount(follower)[follower]
    to_followers = sparse_from((mesh.vertex_count, count), (vertices, rows, 1.0), (follower, row_of[leader], weights))
    return Projector(
        mesh=mesh,
        vertices=vertices,
        contours=contours,
        to_knots=to_knots,
        to_chords=to_chords,
        is_end=is_end,
        curved_ends=curved,
        junctions=Junctions(contours[curved], walls[curved], outline_curves[vertices[curved]], outline),
        interpolation=splu(interpolation.tocsc()),
        to_followers=to_followers,
        harmonic=_harmonic_extension(mesh, np.concatenate([vertices, follower])) if coarsest else None,
        curved_boundary=curved_boundary,
    )


def _end_chords(mesh: ControlMesh, row_of: Ints, materials: Ints) -> Triplets:
    """Return the matrix entries for each end's chord: its neighbour on the wall outside its material, less the other.

    The interface's vertex in row k follows the contour of the material materials[k].
    """
    # Take every edge that can be a wall, as seen from the side on which a contour can reach it. The boundary is a wall
    # for all materials, and an interface for those below its own.
    wall_edges = np.concatenate([mesh.boundary, mesh.twin[mesh.interface]])
    wall_materials = np.concatenate([np.full(len(mesh.boundary), np.inf), mesh.interface_materials])
    vertex, neighbour = mesh.both_ways(wall_edges)
    row = row_of[vertex]
    at_end = (row >= 0) & (np.tile(wall_materials, 2) > materials[row])
    material_beside = np.tile(mesh.materials[mesh.face[wall_edges]], 2)
    signs = np.where(material_beside == materials[row], -1.0, 1.0)
    return row[at_end], neighbour[at_end], signs[at_end]


def _followers(mesh: ControlMesh, on_interface: Mask) -> tuple[Ints, Ints]:
    """Return the two ends of each edge that leaves the interface. A boundary vertex follows only along the boundary."""
    leader, follower = mesh.both_ways(mesh.one_per_edge)
    leaves_interface = on_interface[leader] & ~on_interface[follower]
    along_boundary = np.tile(mesh.twin[mesh.one_per_edge] < 0, 2)
    to_interior = mesh.crease_valence[follower] == 0
    follows = leaves_interface & (along_boundary | to_interior)
    return leader[follows], follower[follows]


def _harmonic_extension(mesh: ControlMesh, driven: Ints) -> SuperLU:
    """Factorize the graph Laplacian with Dirichlet conditions at the driven vertices and at the fixed ones."""
    dirichlet = mesh.fixed.copy()
    dirichlet[driven] = True
    sweep = jacobi_sweep(mesh, dirichlet)
    # The Laplacian is I - sweep. That is zero in the Dirichlet rows, so they get another 1 on the diagonal.
    every = np.arange(mesh.vertex_count)
    diagonal = np.where(dirichlet, 2.0, 1.0)
    laplacian = sparse_from(sweep.shape, (every, every, diagonal), (sweep.row, sweep.col, -sweep.data))
    # The matrix is diagonally dominant, and needs no pivoting.
    return splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)

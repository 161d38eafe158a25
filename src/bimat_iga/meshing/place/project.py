r"""Projection: move the interface's spline curve onto the zero contour, and the mesh with it.

This goes beyond Kosta and Amir, whose smoothed interface only follows the contour (section 2.2.2).
Each vertex P of the interface has a frame: the curve's knot, and a chord through it.

                  ↑ direction       matrix        knot       = (behind + 4 P + ahead) / 6
                  P                               chord      = (ahead - behind) / 2
              /  knot  \                          direction  = the chord, turned clockwise
        ahead  ← chord  behind      inclusion

At an end of the curve the knot is P itself, and the chord and the direction both run along the
boundary, toward the matrix. Each knot is shifted along its direction to φ = 0; on a curved wall an
end goes to its junction instead. The vertices then move so that the curve passes through the
shifted knots, and their neighbours follow.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bimat_iga.meshing.place.junctions import OUTLINE, Junctions
from bimat_iga.meshing.place.restraint import Calm, safe_shares
from bimat_iga.meshing.place.rim import Rim
from bimat_iga.meshing.place.roots import find_roots
from bimat_iga.meshing.place.smooth import jacobi_sweep
from bimat_iga.meshing.place.trace import JointPullback
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import ControlMesh, sparse_from
from bimat_iga.splines.levelset import LevelSets

_FINE_CARRY = 0.6
"""The share of a vertex's motion that its neighbours follow on a finer level, where nothing beyond them moves."""
_CLOCKWISE = np.array([[0.0, -1.0], [1.0, 0.0]])
"""Turns row vectors by a right angle."""


@dataclass(frozen=True, eq=False)
class Projection:
    """The result of projecting one level."""

    points: Floats
    """(vertices, 2)."""
    shares: Floats
    """(interface vertices,) how much of each shift was made: 1 where the curve reached the contour."""
    pull_back: JointPullback
    """Returns the gradients of the incoming points and of the coefficients."""


@dataclass(frozen=True, eq=False)
class Projector:
    """What projection needs of one level's connectivity. Arrays run over the interface's vertices."""

    mesh: ControlMesh
    vertices: Ints
    contours: Ints
    """The level set whose contour each follows."""
    to_knots: sparse.coo_array
    """(interface, all vertices): the curve's point at each knot."""
    to_chords: sparse.coo_array
    """(interface, all vertices): the chord there."""
    ends: Mask
    """Those at which a curve ends on a wall."""
    curved_ends: Ints
    """Those of the ends whose wall is curved."""
    junctions: Junctions
    """Of those ends."""
    fit: SuperLU
    """Solves for the control points' motion that moves the curve's knots by given vectors."""
    carry: sparse.coo_array
    """(all vertices, interface): the vertices beside the interface move with it."""
    harmonic: SuperLU | None
    """Spreads that motion through the whole mesh; only the coarsest level moves far enough."""
    rim: Rim | None
    """The next stage will put these vertices back on the outline, so folds are sought after that."""

    def __call__(
        self, points: Floats, levelsets: LevelSets, shares: Floats | None = None, calm: Calm | None = None
    ) -> Projection:
        """Project the (vertices, 2) points. Given shares are used as they are, whatever folds."""
        knots, chords = self.to_knots @ points, self.to_chords @ points
        ends, curved = self.ends[:, None], self.curved_ends
        directions = np.where(ends, chords, chords @ _CLOCKWISE)
        steps, slopes = np.empty((2, len(knots)))
        for levelset, own in levelsets.groups(self.contours):
            steps[own], slopes[own] = find_roots(levelset, knots[own], directions[own])
        roots, found = knots + steps[:, None] * directions, np.isfinite(slopes)
        if len(curved):
            junctions, found[curved] = self.junctions.find(levelsets, roots[curved], chords[curved])
            roots[curved] = np.where(found[curved, None], junctions, knots[curved])
            steps[curved], slopes[curved] = 0.0, np.inf  # so that they take no part in the pull-back of the rays

        shifts = roots - knots

        def sines_after(shares: Floats) -> Floats:
            moved = points + self._motion(shares[:, None] * shifts)
            coarsest = self.harmonic is not None
            return self.mesh.corner_quality(self.rim.snapped(moved) if self.rim else moved, forgiving=coarsest)

        if shares is None:
            most = calm.shares(knots) if calm else np.ones(len(knots))
            shares = safe_shares(self.mesh, self.vertices, most, sines_after)
        moved = points + self._motion(shares[:, None] * shifts)
        applied = np.where(found, shares, 0.0)

        @cache
        def at_roots() -> tuple[Floats, tuple[Ints, Floats]]:
            return levelsets.slopes(self.contours, roots)[1], levelsets.stencils(self.contours, roots)

        def pull_back(of_moved: Floats) -> tuple[Floats, Floats]:
            grad_phi, stencils = at_roots()
            of_shifts = applied[:, None] * self._pull_back_motion(of_moved)
            # φ(knot + s direction) = 0 defines s, so ds = -(dφ + ∇φ·(dknot + s ddirection)) / slope.
            of_phi = -(of_shifts * directions).sum(axis=1) / slopes
            of_knots = of_phi[:, None] * grad_phi
            of_directions = steps[:, None] * (of_shifts + of_knots)
            of_chords = np.where(ends, of_directions, of_directions @ _CLOCKWISE.T)
            of_coefficients = levelsets.pull_back(stencils, of_phi)
            if len(curved):
                of_knots[curved] = -of_shifts[curved]
                of_coefficients += self.junctions.pull_back(levelsets, roots[curved], of_shifts[curved])
            return of_moved + self._from_frames @ np.concatenate([of_knots, of_chords]), of_coefficients

        return Projection(moved, applied, pull_back)

    def _motion(self, shifts: Floats) -> Floats:
        """The (vertices, 2) motion of the mesh that shifts the knots by these (interface, 2) vectors."""
        carried = self.carry @ self.fit.solve(shifts)
        return self.harmonic.solve(carried) if self.harmonic else carried

    def _pull_back_motion(self, of_motion: Floats) -> Floats:
        of_carried = self.harmonic.solve(of_motion, "T") if self.harmonic else of_motion
        return self.fit.solve(self._from_carry @ of_carried, "T")

    @cached_property
    def _from_frames(self) -> sparse.coo_array:
        """(all vertices, knots and then chords): both transposes side by side, for one pass over the mesh."""
        knots, chords, count = self.to_knots, self.to_chords, len(self.vertices)
        return sparse_from(
            (self.mesh.vertex_count, 2 * count),
            (knots.col, knots.row, knots.data),
            (chords.col, count + chords.row, chords.data),
        )

    @cached_property
    def _from_carry(self) -> sparse.coo_array:
        return self.carry.T


def projector(mesh: ControlMesh, rim: Rim | None, coarsest: bool) -> Projector:
    """Prepare the projection for a mesh that has an interface."""
    start, end = mesh.origin[mesh.interface], mesh.target[mesh.interface]
    vertices = np.union1d(start, end)
    count = len(vertices)
    rows = np.arange(count)
    row_of = np.full(mesh.vertex_count, -1)  # -1 off the interface
    row_of[vertices] = rows

    # Where two contours meet, the one of the lower material ends, and the other is its wall.
    lowest, highest = np.full(count, mesh.materials.max()), np.zeros(count, int)
    for extreme, found in ((np.minimum, lowest), (np.maximum, highest)):
        extreme.at(found, row_of[np.r_[start, end]], np.tile(mesh.interface_materials, 2))

    # An end of the curve stands in for both of its neighbours.
    behind, ahead = vertices.copy(), vertices.copy()
    behind[row_of[end]] = start
    ahead[row_of[start]] = end
    ends = mesh.junctions[vertices]
    behind[ends] = ahead[ends] = vertices[ends]

    shape = count, mesh.vertex_count
    to_knots = sparse_from(shape, (rows, vertices, 4 / 6), (rows, behind, 1 / 6), (rows, ahead, 1 / 6))
    to_chords = sparse_from(shape, (rows, ahead, 0.5), (rows, behind, -0.5), _along_walls(mesh, row_of, lowest))
    fit = sparse_from((count, count), (to_knots.row, row_of[to_knots.col], to_knots.data))

    curves = np.full(mesh.vertex_count, -1)
    if rim:
        curves[rim.vertices] = rim.curves
    curved = np.flatnonzero((highest > lowest) | (curves[vertices] >= 0))
    walls = np.where(highest > lowest, highest - 1, OUTLINE)
    junctions = Junctions(lowest[curved] - 1, walls[curved], curves[vertices[curved]], rim.outline if rim else None)

    leader, follower = _followers(mesh, on_interface=row_of >= 0)
    share = (1.0 if coarsest else _FINE_CARRY) / np.bincount(follower)[follower]
    carry = sparse_from((mesh.vertex_count, count), (vertices, rows, 1.0), (follower, row_of[leader], share))
    return Projector(
        mesh=mesh,
        vertices=vertices,
        contours=lowest - 1,
        to_knots=to_knots,
        to_chords=to_chords,
        ends=ends,
        curved_ends=curved,
        junctions=junctions,
        fit=splu(fit.tocsc()),
        carry=carry,
        harmonic=_harmonic_extension(mesh, np.concatenate([vertices, follower])) if coarsest else None,
        rim=rim,
    )


def _along_walls(mesh: ControlMesh, row_of: Ints, materials: Ints) -> tuple[Ints, Ints, Floats]:
    """The term that makes an end's chord: its neighbour on the wall outside its material, less the one inside.

    `materials` holds the one whose contour each vertex of the interface follows.
    """
    on_open_side = np.concatenate([mesh.boundary, mesh.twin[mesh.interface]])
    covering = np.concatenate([np.full(len(mesh.boundary), np.inf), mesh.interface_materials])
    vertex, neighbour = mesh.both_ways(on_open_side)
    row, beside = row_of[vertex], np.tile(mesh.materials[mesh.face[on_open_side]], 2)
    at_end = (row >= 0) & (np.tile(covering, 2) > materials[row])
    signs = np.where(beside == materials[row], -1.0, 1.0)
    return row[at_end], neighbour[at_end], signs[at_end]


def _followers(mesh: ControlMesh, on_interface: Mask) -> tuple[Ints, Ints]:
    """The ends of the edges that leave the interface. A vertex on the boundary follows only along the boundary."""
    leader, follower = mesh.both_ways(mesh.leading)
    along_boundary = np.tile(mesh.twin[mesh.leading] < 0, 2)
    follows = on_interface[leader] & ~on_interface[follower] & (along_boundary | (mesh.crease_valence[follower] == 0))
    return leader[follows], follower[follows]


def _harmonic_extension(mesh: ControlMesh, driven: Ints) -> SuperLU:
    """Solves for a motion that is given at the driven vertices and the pins, and elsewhere the neighbours' mean."""
    held = mesh.pinned.copy()
    held[driven] = True
    sweep = jacobi_sweep(mesh, held)
    every = np.arange(mesh.vertex_count)
    # I - sweep is zero in the held rows, so they get a one more on the diagonal.
    laplacian = sparse_from(sweep.shape, (every, every, 1.0 + held), (sweep.row, sweep.col, -sweep.data))
    # The matrix is diagonally dominant, and needs no pivoting.
    return splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)

"""Projection: move the interface's spline curve onto the zero contour, and the mesh with it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from bimat_iga.meshing.smooth import jacobi_sweep
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import ControlMesh, sparse_from
from bimat_iga.splines.levelset import LevelSet

SAFE_SINE = 0.05
REACH = 1.5  # of a point's motion, in spacings of the interface's points
_ROUNDS = 16
_CLOCKWISE = np.array([[0.0, -1.0], [1.0, 0.0]])


def find_roots(levelset: LevelSet, starts: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """The (n,) steps s with φ(start + s direction) = 0 and φ rising there, and that slope.

    Where no such root lies within reach, the step is zero and the slope infinite.
    """

    def along(steps: Floats, which: Ints | slice) -> tuple[Floats, Floats]:
        heading = directions[which]
        value, px, py = levelset.derivatives(starts[which] + steps[:, None] * heading, 1)
        return value, px * heading[:, 0] + py * heading[:, 1]

    steps = np.zeros(len(starts))
    for _ in range(7):
        value, slopes = along(steps, slice(None))
        change = np.clip(value / np.maximum(slopes, np.abs(value) + 1e-300), -0.4, 0.4)
        steps -= change
        if np.abs(change).max(initial=0) < 1e-9:
            break
    lost = np.flatnonzero((np.abs(change) > 1e-9) | (np.abs(steps) > REACH) | (slopes <= 0))
    if not len(lost):
        return steps, slopes

    # Newton's method strayed. March to the nearest rise through zero and halve that bracket.
    march = np.linspace(-REACH, REACH, 25)
    values = along(np.tile(march, len(lost)), np.repeat(lost, len(march)))[0].reshape(len(lost), -1)
    away = np.where((values[:, :-1] < 0) & (values[:, 1:] >= 0), np.abs(march[:-1] + march[1:]), np.inf)
    steps[lost], slopes[lost] = 0.0, np.inf
    found = np.isfinite(away.min(axis=1))
    lost, low, width = lost[found], march[away[found].argmin(axis=1)], march[1] - march[0]
    for _ in range(9 if len(lost) else 0):
        width /= 32
        trials = low[:, None] + width * np.arange(1, 32)
        below = along(trials.ravel(), np.repeat(lost, 31))[0].reshape(-1, 31) < 0
        low = low + width * np.cumprod(below, axis=1).sum(axis=1)
    slope = along(low, lost)[1]
    steps[lost], slopes[lost] = low, np.where(slope > 0, slope, np.inf)
    return steps, slopes


@dataclass(frozen=True, eq=False)
class Projector:
    """What projection needs of one level's connectivity. Arrays run over the interface's vertices."""

    mesh: ControlMesh
    vertices: Ints
    frames: sparse.coo_array
    """(2 × interface, all vertices): the curve's point at each knot, and then a chord there, along the
    curve or, at its ends, along the boundary and outward."""
    ends: Mask
    fit: SuperLU
    """Solves for the control points' motion that moves the curve's knots by given vectors."""
    carry: sparse.coo_array
    """(all vertices, interface): the vertices beside the interface move with it."""
    harmonic: SuperLU | None
    """Spreads that motion through the whole mesh; only the coarsest level moves far enough."""

    @cached_property
    def _transposes(self) -> tuple[sparse.coo_array, sparse.coo_array]:
        return self.frames.T, self.carry.T

    def _motion(self, shifts: Floats) -> Floats:
        carried = self.carry @ self.fit.solve(shifts)
        return self.harmonic.solve(carried) if self.harmonic else carried

    def _guard(self, points: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """The share of each shift that folds no polygon, and the points moved by that much."""
        mesh, shares = self.mesh, np.ones(len(shifts))
        floor = None
        for attempt in range(_ROUNDS):
            moved = points + self._motion(shares[:, None] * shifts)
            sines = mesh.corner_quality(moved, self.harmonic is not None)
            if sines.min() >= SAFE_SINE:
                return shares, moved
            if floor is None:
                before = mesh.corner_quality(points, self.harmonic is not None)
                floor = np.minimum(SAFE_SINE, before - 0.3 * np.abs(before) - 0.05 * (before < 0))
            near = np.zeros(mesh.vertex_count, bool)
            near[mesh.origin[sines < floor]] = True
            if not near.any():
                return shares, moved
            for _ in range(1 + attempt // 3):
                near = mesh.vertices_of(mesh.faces_at(near))
            shares[near[self.vertices]] *= 0.6 if attempt < _ROUNDS - 4 else 0.0
        return np.zeros(len(shifts)), points

    def __call__(
        self, points: Floats, levelset: LevelSet, shares: Floats | None = None
    ) -> tuple[Floats, Floats, Callable[[Floats], tuple[Floats, Floats]]]:
        """The projected (vertices, 2) points, the shares of the motion, and the pull-back.

        A share is 1 where the curve reached the contour. Given shares are used as they are. The
        pull-back returns the gradients of the incoming points and of the coefficients.
        """
        starts, chords = (self.frames @ points).reshape(2, -1, 2)
        ends = self.ends[:, None]
        directions = np.where(ends, chords, chords @ _CLOCKWISE)
        steps, slopes = find_roots(levelset, starts, directions)
        shifts = steps[:, None] * directions
        if shares is None:
            shares, moved = self._guard(points, shifts)
        else:
            moved = points + self._motion(shares[:, None] * shifts)
        applied = np.where(np.isfinite(slopes), shares, 0.0)

        roots = starts + shifts
        at_roots = cache(lambda: (np.stack(levelset.derivatives(roots, 1)[1:], axis=1), levelset.stencils(roots)))

        def pull_back(gradient: Floats) -> tuple[Floats, Floats]:
            (from_frames, from_carry), (normals, stencils) = self._transposes, at_roots()
            spread = self.harmonic.solve(gradient, "T") if self.harmonic else gradient
            of_shifts = applied[:, None] * self.fit.solve(from_carry @ spread, "T")
            # φ(start + s direction) = 0 defines s, so ds = -(dφ + ∇φ·(dstart + s ddirection))/slope.
            of_phi = -(of_shifts * directions).sum(axis=1) / slopes
            of_starts = of_phi[:, None] * normals
            of_directions = steps[:, None] * (of_shifts + of_starts)
            of_chords = np.where(ends, of_directions, of_directions @ _CLOCKWISE.T)
            of_points = gradient + from_frames @ np.concatenate([of_starts, of_chords])
            return of_points, levelset.pull_back(stencils, of_phi)

        return moved, applied, pull_back


def projector(mesh: ControlMesh, coarsest: bool) -> Projector:
    """Prepare the projection for a mesh that has an interface."""
    start, end = mesh.origin[mesh.interface], mesh.target[mesh.interface]
    vertices = np.union1d(start, end)
    count = len(vertices)
    index = np.full(mesh.vertex_count, -1)
    index[vertices] = own = np.arange(count)
    behind, ahead = vertices.copy(), vertices.copy()
    behind[index[end]], ahead[index[start]] = start, end
    ends = (behind == vertices) | (ahead == vertices)
    behind[ends] = ahead[ends] = vertices[ends]
    weights = (vertices, 4 / 6), (behind, 1 / 6), (ahead, 1 / 6)
    fit = sparse_from((count, count), *((own, index[column], weight) for column, weight in weights))

    rim, other = mesh.both_ways(mesh.boundary)
    material = np.tile(mesh.materials[mesh.face[mesh.boundary]], 2)
    meeting = index[rim] >= 0
    frames = sparse_from(
        (2 * count, mesh.vertex_count),
        *((own, column, weight) for column, weight in weights),
        (count + own, ahead, 0.5),
        (count + own, behind, -0.5),
        (count + index[rim[meeting]], other[meeting], np.where(material[meeting] > 0, -1.0, 1.0)),
    )

    source, beside = mesh.both_ways(mesh.leading)
    carried = (index[source] >= 0) & (index[beside] < 0)
    source, beside = source[carried], beside[carried]
    carry = sparse_from(
        (mesh.vertex_count, count), (vertices, own, 1.0), (beside, index[source], 1.0 if coarsest else 0.6)
    )
    harmonic = None
    if coarsest:
        held = mesh.pinned | (index >= 0)
        held[beside] = True
        sweep, every = jacobi_sweep(mesh, held), np.arange(mesh.vertex_count)
        laplacian = sparse_from(sweep.shape, (every, every, 1.0 + held), (*sweep.coords, -sweep.data))
        harmonic = splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return Projector(mesh, vertices, frames, ends, splu(fit.tocsc()), carry, harmonic)

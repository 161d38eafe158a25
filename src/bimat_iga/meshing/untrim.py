"""Untrimming: rebuild the cells that the contour cuts, so that the interface runs along edges.

This is section 2.2.1 of Kosta and Amir. `untrim` divides each cut edge into four (step 3), and
`crossing_fractions` with `Untrimmed.fit` moves the three new vertices to the contour (step 4):

    inner o-----+-----x---------+---------o outer      o  lattice vertices
          0    f/2    f     (1 + f)/2     1            x  the crossing, at the fraction f

Each piece of contour in a cell then gives two ribbon quads and a cap: the polygon that it cuts
off. What remains of the cell is its core. The cell's ring of edges runs counter-clockwise; it
leaves the core on one cut edge and comes back on another.

                   o-----------------o
                   |       cap       |
      before[back] +-----------------+ after[leave]
                   |   cap ribbon    |
    crossing[back] x=================x crossing[leave]      ==  the interface
                   |   core ribbon   |
       after[back] +-----------------+ before[leave]
                   |      core       |
                   o------- → -------o
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.meshing.lattice import RING_SIZE, Lattice
from bimat_iga.runtime.arrays import Floats, Ints, Mask, Pullback
from bimat_iga.splines.control import ControlMesh, connect
from bimat_iga.splines.levelset import LevelSet

_LEAST_RISE = 1e-9
"""An edge on which φ rises by less than this share of its largest coefficient rises by rounding alone."""


@dataclass(frozen=True, eq=False)
class Untrimmed:
    """After the lattice's vertices, each cut edge adds three: inside, on and outside the contour."""

    mesh: ControlMesh
    lattice_points: Floats
    """(lattice vertices, 2)."""
    cut_edges: Ints
    """(cuts, 2) the lattice vertex inside the inclusion, then the one outside."""

    @property
    def even_points(self) -> Floats:
        """(vertices, 2) with each cut edge in four equal parts, as in the paper's step 3."""
        points, _ = self.fit(np.full(len(self.cut_edges), 0.5))
        return points

    def fit(self, fractions: Floats) -> tuple[Floats, Pullback]:
        """The (vertices, 2) points for crossings at these (cuts,) fractions of their edges, and the pull-back."""
        inner, outer = self.lattice_points[self.cut_edges.T]
        outward = outer - inner
        along = np.stack([fractions / 2, fractions, (1 + fractions) / 2], axis=1)
        added = inner[:, None] + along[:, :, None] * outward[:, None]

        def pull_back(gradient: Floats) -> Floats:
            of_added = gradient[len(self.lattice_points) :].reshape(-1, 3, 2)
            along_per_fraction = [0.5, 1, 0.5]
            return np.einsum("ckd,k,cd->c", of_added, along_per_fraction, outward)

        return np.concatenate([self.lattice_points, added.reshape(-1, 2)]), pull_back


def crossing_fractions(untrimmed: Untrimmed, levelset: LevelSet) -> tuple[Floats, Pullback]:
    """(cuts,) zeros of φ's linear interpolant along the cut edges, and their pull-back to the coefficients.

    With φ₀ at the inner end and φ₁ at the outer one, f = -φ₀ / (φ₁ - φ₀).
    """
    ends = untrimmed.lattice_points[untrimmed.cut_edges.T.ravel()]
    inner, outer = levelset(ends).reshape(2, -1)
    # An edge on which φ does not rise has no crossing to follow, and is cut in the middle.
    rising = outer - inner > _LEAST_RISE * np.abs(levelset.coefficients).max()
    rise = np.where(rising, outer - inner, np.inf)

    def pull_back(gradient: Floats) -> Floats:
        of_ends = np.stack([-outer, inner]) * gradient / rise**2
        return levelset.pull_back(levelset.stencils(ends), of_ends.ravel())

    return np.where(rising, -inner / rise, 0.5), pull_back


def ambiguous_cells(lattice: Lattice, inside: Mask) -> Mask:
    """(cells,) those with a hanging node that differs in sign from both ends of its side."""
    signs = inside[lattice.rings]
    start, middle = signs[:, ::2], signs[:, 1::2]
    end = np.roll(start, -1, axis=1)
    hanging = lattice.rings[:, 1::2] >= 0
    return (hanging & (middle != start) & (middle != end)).any(axis=1)


def without_specks(lattice: Lattice, inside: Mask, contour: Floats, thin: Mask, reach: float) -> Mask:
    """The signs, less the pieces whose every vertex is within `reach` of a thin part of the contour.

    A sliver far thinner than the finest cell would otherwise be meshed as a string of beads.
    `thin` marks such points among the (n, 2) contour points.
    """
    edges = lattice.edges
    uncut = inside[edges.start] == inside[edges.end]
    links = edges.start[uncut], edges.end[uncut]
    graph = sparse.coo_array((np.ones(uncut.sum()), links), shape=(len(inside), len(inside)))
    _, piece = connected_components(graph, directed=False)

    _, nearest = KDTree(contour).query(lattice.points, distance_upper_bound=reach)
    on_sliver = np.append(thin, False)[nearest]  # with no point in reach, `nearest` is one past the last
    is_speck = np.bincount(piece, weights=~on_sliver) == 0
    return inside ^ is_speck[piece]


@dataclass(frozen=True, eq=False)
class _Cuts:
    """The vertices that step 3 adds. All arrays but the first run over `Lattice.edges`."""

    cut_edges: Ints
    """(cuts, 2) the inner and the outer end of each cut edge, listed once for its two cells."""
    is_cut: Mask
    before: Ints
    """The first new vertex on the way round the cell. Like the next two, it has a meaning on cut edges only."""
    crossing: Ints
    after: Ints


@dataclass(frozen=True, eq=False)
class _Polygons:
    vertices: Ints
    """Those of each polygon, counter-clockwise, one polygon after the other."""
    sizes: Ints
    inside: Mask
    """(polygons,) those that belong to the inclusion."""


def untrim(lattice: Lattice, inside: Mask, levelset: LevelSet, loose: Mask) -> Untrimmed:
    """Cut along the contour that separates the (vertices,) marked lattice vertices from the rest.

    `loose`, (pins,), marks those that may move.
    """
    edges = lattice.edges
    cuts = _divide_cut_edges(lattice, inside)
    core_inside = _core_signs(lattice, inside, cuts, levelset)
    starts_in_core = inside[edges.start] == core_inside[edges.cell]
    leave = np.flatnonzero(cuts.is_cut & starts_in_core)
    parts = [
        _cores(lattice, cuts, starts_in_core, core_inside),
        *_caps_and_ribbons(lattice, cuts, leave, core_inside[edges.cell[leave]]),
    ]

    pinned = np.zeros(len(inside) + 3 * len(cuts.cut_edges), bool)
    pinned[lattice.pins[~loose]] = True
    mesh = connect(
        origin=np.concatenate([part.vertices for part in parts]),
        sizes=np.concatenate([part.sizes for part in parts]).astype(int),
        materials=np.concatenate([part.inside for part in parts]).astype(int),
        pinned=pinned,
        loose=np.unique(lattice.pins[loose]),
    )
    return Untrimmed(mesh, lattice.points, cuts.cut_edges)


def _divide_cut_edges(lattice: Lattice, inside: Mask) -> _Cuts:
    """Number three new vertices on each cut edge, from the inside out."""
    start, end, count = lattice.edges.start, lattice.edges.end, len(inside)
    outward = inside[start]
    is_cut = outward != inside[end]
    # The cells on both sides of an edge give it the same key: inner vertex × count + outer vertex.
    keys = np.where(outward, start * count + end, end * count + start)
    distinct, cut_number = np.unique(keys[is_cut], return_inverse=True)

    crossing = np.zeros(len(start), int)
    crossing[is_cut] = count + 3 * cut_number + 1
    forward = np.where(outward, 1, -1)
    cut_edges = np.stack(np.divmod(distinct, count), axis=1)
    return _Cuts(cut_edges, is_cut, before=crossing - forward, crossing=crossing, after=crossing + forward)


def _core_signs(lattice: Lattice, inside: Mask, cuts: _Cuts, levelset: LevelSet) -> Mask:
    """(cells,) whether the core is inside. It holds the first corner, but in a saddle cell φ at the centre decides."""
    core_inside = inside[lattice.rings[:, 0]]
    cut_counts = np.bincount(lattice.edges.cell[cuts.is_cut], minlength=len(core_inside))
    saddles = cut_counts > 2
    if saddles.any():
        core_inside[saddles] = levelset(lattice.centers[saddles]) < 0
    return core_inside


def _cores(lattice: Lattice, cuts: _Cuts, starts_in_core: Mask, core_inside: Mask) -> _Polygons:
    """Each edge gives its cell's core up to two vertices: its start, and its new vertex on the core's side."""
    beside_core = np.where(starts_in_core, cuts.before, cuts.after)
    candidates = np.stack([lattice.edges.start, beside_core], axis=1)
    used = np.stack([starts_in_core, cuts.is_cut], axis=1)
    sizes = np.bincount(lattice.edges.cell, weights=used.sum(axis=1))
    return _Polygons(candidates[used], sizes, core_inside)


def _caps_and_ribbons(lattice: Lattice, cuts: _Cuts, leave: Ints, core_inside: Mask) -> list[_Polygons]:
    """The cap and the two ribbons beyond each edge on which a ring leaves its core."""
    edges = lattice.edges
    before, crossing, after = cuts.before, cuts.crossing, cuts.after

    # Walk on to the next cut edge. A cap holds the lattice vertices on the way, between two new ones.
    caps = np.full((len(leave), RING_SIZE + 1), -1)
    back = leave.copy()
    walking = np.ones(len(leave), bool)
    for step in range(1, RING_SIZE):
        back[walking] = edges.next[back[walking]]
        caps[walking, step] = edges.start[back[walking]]
        walking &= ~cuts.is_cut[back]
    caps[:, 0], caps[:, -1] = after[leave], before[back]

    core_ribbons = np.stack([before[leave], crossing[leave], crossing[back], after[back]], axis=1)
    cap_ribbons = np.stack([crossing[leave], after[leave], before[back], crossing[back]], axis=1)
    quads = np.full(len(leave), 4)
    return [
        _Polygons(caps[caps >= 0], (caps >= 0).sum(axis=1), ~core_inside),
        _Polygons(core_ribbons.ravel(), quads, core_inside),
        _Polygons(cap_ribbons.ravel(), quads, ~core_inside),
    ]

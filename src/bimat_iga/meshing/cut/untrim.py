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

With more than two materials the contours cut in turn, the covering material's first. A later one
leaves the covered cells alone, and ends on their interface. The ribbon across that interface gains
the three vertices, and falls into triangles so that each of them has an edge on both sides:

        behind o-----------------------o ahead
               | \\  `-.         .-´  / |
               |  \\     `-. .-´    /   |
         start o===+=======x=======+===o end
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.runtime.arrays import Floats, Ints, Mask, Pullback
from bimat_iga.splines.control import MATRIX, ControlMesh, connect
from bimat_iga.splines.levelset import LevelSet

_LEAST_RISE = 1e-9
"""An edge on which φ rises by less than this share of its largest coefficient rises by rounding alone."""


@dataclass(frozen=True, eq=False)
class Untrimmed:
    """After the lattice's vertices, each cut edge adds three: inside, on and outside the contour."""

    mesh: ControlMesh
    lattice: Lattice
    material: int
    """The one whose contour made the cut."""
    cut_edges: Ints
    """(cuts, 2) the lattice vertex inside the inclusion, then the one outside."""

    @property
    def crossings(self) -> slice:
        """The vertices on the contour, one for each cut edge."""
        return slice(len(self.lattice.points) + 1, None, 3)

    @property
    def even_points(self) -> Floats:
        """(vertices, 2) with each cut edge in four equal parts, as in the paper's step 3."""
        points, _ = self.fit(np.full(len(self.cut_edges), 0.5))
        return points

    @property
    def places(self) -> Floats:
        """(vertices, 2) the same in coarse cells, as in the lattice."""
        inner, outer = self.lattice.places[self.cut_edges.T]
        added = inner[:, None] + np.array([[0.25], [0.5], [0.75]]) * (outer - inner)[:, None]
        return np.concatenate([self.lattice.places, added.reshape(-1, 2)])

    def as_lattice(self, points: Floats, knots: Floats) -> Lattice:
        """The polygons at these (vertices, 2) points, for the next contour to cut."""
        mesh = self.mesh
        return Lattice(
            points=points,
            knots=knots,
            places=self.places,
            rings=mesh.origin,
            sizes=mesh.sizes,
            hanging=np.zeros(len(mesh.origin), bool),
            centers=np.add.reduceat(points[mesh.origin], mesh.first) / mesh.sizes[:, None],
            levels=np.zeros(len(mesh.sizes), int),
            materials=mesh.materials,
            hard_points=self.lattice.hard_points,
            hubs=mesh.hubs,
        )

    def fit(self, fractions: Floats) -> tuple[Floats, Pullback]:
        """The (vertices, 2) points for crossings at these (cuts,) fractions of their edges, and the pull-back."""
        inner, outer = self.lattice.points[self.cut_edges.T]
        outward = outer - inner
        along = np.stack([fractions / 2, fractions, (1 + fractions) / 2], axis=1)
        added = inner[:, None] + along[:, :, None] * outward[:, None]

        def pull_back(gradient: Floats) -> Floats:
            of_added = gradient[len(self.lattice.points) :].reshape(-1, 3, 2)
            along_per_fraction = [0.5, 1, 0.5]
            return np.einsum("ckd,k,cd->c", of_added, along_per_fraction, outward)

        return np.concatenate([self.lattice.points, added.reshape(-1, 2)]), pull_back


def crossing_fractions(untrimmed: Untrimmed, levelset: LevelSet) -> tuple[Floats, Pullback]:
    """(cuts,) zeros of φ's linear interpolant along the cut edges, and their pull-back to the coefficients.

    With φ₀ at the inner end and φ₁ at the outer one, f = -φ₀ / (φ₁ - φ₀).
    """
    ends = untrimmed.lattice.knots[untrimmed.cut_edges.T.ravel()]
    inner, outer = levelset(ends).reshape(2, -1)
    # An edge on which φ does not rise has no crossing to follow, and is cut in the middle.
    rising = outer - inner > _LEAST_RISE * np.abs(levelset.coefficients).max()
    rise = np.where(rising, outer - inner, np.inf)

    def pull_back(gradient: Floats) -> Floats:
        of_ends = np.stack([-outer, inner]) * gradient / rise**2
        return levelset.pull_back(levelset.stencils(ends), of_ends.ravel())

    return np.where(rising, -inner / rise, 0.5), pull_back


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
    materials: Ints


def untrim(lattice: Lattice, inside: Mask, levelset: LevelSet, material: int, loose: Mask) -> Untrimmed:
    """Cut along the contour that separates the (vertices,) marked lattice vertices, of this material, from the rest.

    `loose`, (hard_points,), marks those that may move.
    """
    edges = lattice.edges
    is_open = lattice.materials[edges.cell] == MATRIX
    cuts = _divide_cut_edges(lattice, inside, is_open)
    core_inside = _core_signs(lattice, inside, cuts, levelset)
    starts_in_core = inside[edges.start] == core_inside[edges.cell]
    leave = np.flatnonzero(cuts.is_cut & starts_in_core & is_open)
    of_cores, of_caps = np.where(core_inside, material, MATRIX), np.where(core_inside, MATRIX, material)
    parts = [
        _cores(lattice, cuts, starts_in_core, is_open, of_cores),
        *_caps_and_ribbons(lattice, cuts, leave, of_cores[edges.cell[leave]], of_caps[edges.cell[leave]]),
        *_covered(lattice, cuts, ~is_open),
    ]

    pinned = np.zeros(len(inside) + 3 * len(cuts.cut_edges), bool)
    pinned[lattice.hard_points[~loose]] = True
    mesh = connect(
        origin=np.concatenate([part.vertices for part in parts]),
        sizes=np.concatenate([part.sizes for part in parts]).astype(int),
        materials=np.concatenate([part.materials for part in parts]),
        pinned=pinned,
        loose=np.unique(lattice.hard_points[loose]),
        hubs=np.concatenate(
            [np.setdiff1d(lattice.hubs, lattice.hard_points[loose]), cuts.crossing[cuts.is_cut & ~is_open]]
        ),
    )
    return Untrimmed(mesh, lattice, material, cuts.cut_edges)


def _divide_cut_edges(lattice: Lattice, inside: Mask, is_open: Mask) -> _Cuts:
    """Number three new vertices on each cut edge of an open cell, from the inside out."""
    start, end, count = lattice.edges.start, lattice.edges.end, len(inside)
    outward = inside[start]
    is_cut = outward != inside[end]
    # The cells on both sides of an edge give it the same key: inner vertex × count + outer vertex.
    keys = np.where(outward, start * count + end, end * count + start)
    distinct = np.unique(keys[is_cut & is_open])
    is_cut[is_cut] = np.isin(keys[is_cut], distinct)

    crossing = np.zeros(len(start), int)
    crossing[is_cut] = count + 3 * np.searchsorted(distinct, keys[is_cut]) + 1
    forward = np.where(outward, 1, -1)
    cut_edges = np.stack(np.divmod(distinct, count), axis=1)
    return _Cuts(cut_edges, is_cut, before=crossing - forward, crossing=crossing, after=crossing + forward)


def _core_signs(lattice: Lattice, inside: Mask, cuts: _Cuts, levelset: LevelSet) -> Mask:
    """(cells,) whether the core is inside. It holds the first corner, but in a saddle cell φ at the centre decides."""
    core_inside = inside[lattice.rings[np.cumsum(lattice.sizes) - lattice.sizes]]
    cut_counts = np.bincount(lattice.edges.cell[cuts.is_cut], minlength=len(core_inside))
    saddles = cut_counts > 2
    if saddles.any():
        core_inside[saddles] = levelset(lattice.centers[saddles]) < 0
    return core_inside


def _cores(lattice: Lattice, cuts: _Cuts, starts_in_core: Mask, is_open: Mask, materials: Ints) -> _Polygons:
    """Each edge gives its open cell's core up to two vertices: its start, and its new vertex on the core's side."""
    beside_core = np.where(starts_in_core, cuts.before, cuts.after)
    candidates = np.stack([lattice.edges.start, beside_core], axis=1)
    used = np.stack([starts_in_core, cuts.is_cut], axis=1) & is_open[:, None]
    sizes = np.bincount(lattice.edges.cell, weights=used.sum(axis=1))
    return _Polygons(candidates[used], sizes[sizes > 0], materials[sizes > 0])


def _caps_and_ribbons(lattice: Lattice, cuts: _Cuts, leave: Ints, of_cores: Ints, of_caps: Ints) -> list[_Polygons]:
    """The cap and the two ribbons beyond each edge on which a ring leaves its core, given the materials there."""
    edges, longest = lattice.edges, lattice.sizes.max()
    before, crossing, after = cuts.before, cuts.crossing, cuts.after

    # Walk on to the next cut edge. A cap holds the lattice vertices on the way, between two new ones.
    caps = np.full((len(leave), longest + 1), -1)
    back = leave.copy()
    walking = np.ones(len(leave), bool)
    for step in range(1, longest):
        back[walking] = edges.next[back[walking]]
        caps[walking, step] = edges.start[back[walking]]
        walking &= ~cuts.is_cut[back]
    caps[:, 0], caps[:, -1] = after[leave], before[back]

    core_ribbons = np.stack([before[leave], crossing[leave], crossing[back], after[back]], axis=1)
    cap_ribbons = np.stack([crossing[leave], after[leave], before[back], crossing[back]], axis=1)
    quads = np.full(len(leave), 4)
    return [
        _Polygons(caps[caps >= 0], (caps >= 0).sum(axis=1), of_caps),
        _Polygons(core_ribbons.ravel(), quads, of_cores),
        _Polygons(cap_ribbons.ravel(), quads, of_caps),
    ]


def _covered(lattice: Lattice, cuts: _Cuts, is_covered: Mask) -> list[_Polygons]:
    """The covered cells: as they are, or in triangles. Only a ribbon or one of its triangles borders an open cell."""
    edges = lattice.edges
    cut = np.flatnonzero(cuts.is_cut & is_covered)
    whole = lattice.materials != MATRIX
    whole[edges.cell[cut]] = False

    start, end, ahead = edges.start[cut], edges.end[cut], edges.end[edges.next[cut]]
    behind = np.where(lattice.sizes[edges.cell[cut]] == 3, ahead, edges.end[edges.next[edges.next[cut]]])
    before, crossing, after = cuts.before[cut], cuts.crossing[cut], cuts.after[cut]
    corners = [
        (start, before, behind),
        (before, crossing, behind),
        (crossing, ahead, behind),
        (crossing, after, ahead),
        (after, end, ahead),
    ]
    triangles = np.concatenate([np.stack(triangle, axis=1) for triangle in corners])
    proper = triangles[:, 1] != triangles[:, 2]  # A triangle's two far corners are one.
    materials = np.tile(lattice.materials[edges.cell[cut]], len(corners))
    return [
        _Polygons(lattice.rings[whole[edges.cell]], lattice.sizes[whole], lattice.materials[whole]),
        _Polygons(triangles[proper].ravel(), np.full(proper.sum(), 3), materials[proper]),
    ]

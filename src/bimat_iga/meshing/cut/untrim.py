"""This module untrims a mesh: it rebuilds the cells that the contour φ = 0 cuts, so that edges follow the contour.

That is section 2.2.1 of Kosta and Amir. The lattice is the polygonal background mesh, and a cut edge is one whose ends
differ in the sign of φ; its inner end has φ < 0. `untrim` divides each cut edge into four (step 3), and
`crossing_fractions` with `Untrimmed.fit` moves the three new vertices to the contour (step 4):

    inner o-----+-----x---------+---------o outer      o  lattice vertices
          0    f/2    f     (1 + f)/2     1            x  the crossing, at the fraction f

Each piece of contour in a cell then gives two ribbons, the quads that flank it, and a cap, the polygon that it cuts
off. What remains of the cell is its core. A counter-clockwise walk around the cell leaves the core on one cut edge and
comes back on another. On each it meets the new vertices `before`, `crossing` and `after`, in that order.

                   o-----------------o
                   |       cap       |
      before[back] +-----------------+ after[leave]
                   |   cap ribbon    |
    crossing[back] x=================x crossing[leave]      ==  the interface
                   |   core ribbon   |
       after[back] +-----------------+ before[leave]
                   |      core       |
                   o------- → -------o

With more than two materials the contours cut in turn, the topmost material's first. A later cut divides only the open
cells, which still have the background material, and its contour ends on the interface of the covered ones. The covered
ribbon there gains the three vertices, and falls into triangles so that each vertex has an edge on both sides:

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

_LEAST_RISE = 1e-9  # A rise of φ along an edge by less than this fraction of its largest coefficient is rounding.


@dataclass(frozen=True, eq=False)
class Untrimmed:
    """The vertices of a cut mesh are the lattice's, and then three for each cut edge, from its inner end outward."""

    mesh: ControlMesh
    lattice: Lattice
    material: int
    """The contour of this material made the cut."""
    cut_edges: Ints
    """Each of the (cuts, 2) rows holds the inner and then the outer end of a cut edge."""

    @property
    def crossings(self) -> slice:
        """Select the vertices on the contour, one for each cut edge."""
        return slice(len(self.lattice.points) + 1, None, 3)

    @property
    def even_points(self) -> Floats:
        """Return the (vertices, 2) positions with each cut edge in four equal parts, as in the paper's step 3."""
        points, _ = self.fit(np.full(len(self.cut_edges), 0.5))
        return points

    @property
    def unstretched(self) -> Floats:
        """Return `even_points` in the lattice's unstretched coordinates, whose unit is a coarse cell."""
        inner, outer = self.lattice.unstretched[self.cut_edges.T]
        quarters = np.array([[0.25], [0.5], [0.75]])
        added = inner[:, None] + quarters * (outer - inner)[:, None]
        return np.concatenate([self.lattice.unstretched, added.reshape(-1, 2)])

    def as_lattice(self, points: Floats, sign_points: Floats) -> Lattice:
        """Return the polygons at these (vertices, 2) points as a lattice, for the next contour to cut."""
        mesh = self.mesh
        return Lattice(
            points=points,
            sign_points=sign_points,
            unstretched=self.unstretched,
            cell_vertices=mesh.origin,
            sizes=mesh.sizes,
            hanging=np.zeros(len(mesh.origin), bool),
            centers=np.add.reduceat(points[mesh.origin], mesh.first) / mesh.sizes[:, None],
            levels=np.zeros(len(mesh.sizes), int),
            materials=mesh.materials,
            hard_points=self.lattice.hard_points,
            fan_centers=mesh.fan_centers,
        )

    def fit(self, fractions: Floats) -> tuple[Floats, Pullback]:
        """Return the (vertices, 2) points for crossings at these (cuts,) fractions, and the transposed derivative."""
        inner, outer = self.lattice.points[self.cut_edges.T]
        outward = outer - inner
        along = np.stack([fractions / 2, fractions, (1 + fractions) / 2], axis=1)
        added = inner[:, None] + along[:, :, None] * outward[:, None]

        def pull_back(by_points: Floats) -> Floats:
            by_added = by_points[len(self.lattice.points) :].reshape(-1, 3, 2)
            along_per_fraction = [0.5, 1, 0.5]
            return np.einsum("ckd,k,cd->c", by_added, along_per_fraction, outward)

        return np.concatenate([self.lattice.points, added.reshape(-1, 2)]), pull_back


def crossing_fractions(untrimmed: Untrimmed, levelset: LevelSet) -> tuple[Floats, Pullback]:
    """Return the (cuts,) zeros of φ's linear interpolant along the cut edges, and the transposed derivative.

    With φ₀ at the inner end and φ₁ at the outer one, f = -φ₀ / (φ₁ - φ₀). The derivative is by φ's coefficients.
    """
    ends = untrimmed.lattice.sign_points[untrimmed.cut_edges.T.ravel()]
    inner, outer = levelset(ends).reshape(2, -1)
    # An edge on which φ does not rise has no crossing to follow, and is cut in the middle.
    rising = outer - inner > _LEAST_RISE * np.abs(levelset.coefficients).max()
    rise = np.where(rising, outer - inner, np.inf)

    def pull_back(by_fractions: Floats) -> Floats:
        by_end_values = np.stack([-outer, inner]) * by_fractions / rise**2
        return levelset.pull_back(levelset.stencils(ends), by_end_values.ravel())

    return np.where(rising, -inner / rise, 0.5), pull_back


@dataclass(frozen=True, eq=False)
class _Cuts:
    """These are the vertices that step 3 adds. All arrays but the first run over `Lattice.edges`."""

    cut_edges: Ints  # This (cuts, 2) table has the inner and the outer end of each cut edge, once for its two cells.
    is_cut: Mask
    before: Ints  # This vertex and the next two have a meaning on cut edges only.
    crossing: Ints
    after: Ints


@dataclass(frozen=True, eq=False)
class _Polygons:
    """Polygon k has the next sizes[k] of the vertices, counter-clockwise, and the material materials[k]."""

    vertices: Ints
    sizes: Ints
    materials: Ints


def untrim(lattice: Lattice, inside: Mask, levelset: LevelSet, material: int, floating: Mask) -> Untrimmed:
    """Cut the lattice between the vertices that `inside` marks, which get this material, and the others.

    The lattice's hard points become fixed vertices of the mesh, except for those that `floating` marks.
    """
    edges = lattice.edges
    in_open_cell = lattice.materials[edges.cell] == MATRIX
    cuts = _divide_cut_edges(lattice, inside, in_open_cell)

    core_inside = _core_signs(lattice, inside, cuts, levelset)
    core_materials = np.where(core_inside, material, MATRIX)
    cap_materials = np.where(core_inside, MATRIX, material)
    starts_in_core = inside[edges.start] == core_inside[edges.cell]
    leave = np.flatnonzero(cuts.is_cut & starts_in_core & in_open_cell)
    cut_cells = edges.cell[leave]
    parts = [
        _cores(lattice, cuts, starts_in_core, in_open_cell, core_materials),
        *_caps_and_ribbons(lattice, cuts, leave, core_materials[cut_cells], cap_materials[cut_cells]),
        *_covered_cells(lattice, cuts, ~in_open_cell),
    ]

    fixed = np.zeros(len(inside) + 3 * len(cuts.cut_edges), bool)
    fixed[lattice.hard_points[~floating]] = True
    floating_vertices = np.unique(lattice.hard_points[floating])
    new_junctions = cuts.crossing[cuts.is_cut & ~in_open_cell]
    mesh = connect(
        origin=np.concatenate([part.vertices for part in parts]),
        sizes=np.concatenate([part.sizes for part in parts]).astype(int),
        materials=np.concatenate([part.materials for part in parts]),
        fixed=fixed,
        floating=floating_vertices,
        fan_centers=np.concatenate([np.setdiff1d(lattice.fan_centers, floating_vertices), new_junctions]),
    )
    return Untrimmed(mesh, lattice, material, cuts.cut_edges)


def _divide_cut_edges(lattice: Lattice, inside: Mask, in_open_cell: Mask) -> _Cuts:
    """Number three new vertices on each cut edge of an open cell, from the inside out."""
    start, end, vertex_count = lattice.edges.start, lattice.edges.end, len(inside)
    outward = inside[start]
    changes_sign = outward != inside[end]
    # The cells on both sides of an edge give it the same key: inner vertex × vertex_count + outer vertex.
    keys = np.where(outward, start * vertex_count + end, end * vertex_count + start)
    cut_keys = np.unique(keys[changes_sign & in_open_cell])
    is_cut = changes_sign.copy()  # An edge between two covered cells stays whole.
    is_cut[changes_sign] = np.isin(keys[changes_sign], cut_keys)

    crossing = np.zeros(len(start), int)
    crossing[is_cut] = vertex_count + 3 * np.searchsorted(cut_keys, keys[is_cut]) + 1
    forward = np.where(outward, 1, -1)
    cut_edges = np.stack(np.divmod(cut_keys, vertex_count), axis=1)
    return _Cuts(cut_edges, is_cut, before=crossing - forward, crossing=crossing, after=crossing + forward)


def _core_signs(lattice: Lattice, inside: Mask, cuts: _Cuts, levelset: LevelSet) -> Mask:
    """Mark the cells whose core is inside. It holds the first vertex, but in a saddle cell φ at the centre decides."""
    first_vertices = lattice.cell_vertices[np.cumsum(lattice.sizes) - lattice.sizes]
    core_inside = inside[first_vertices]
    cut_counts = np.bincount(lattice.edges.cell[cuts.is_cut], minlength=len(core_inside))
    saddles = cut_counts > 2
    if saddles.any():
        core_inside[saddles] = levelset(lattice.centers[saddles]) < 0
    return core_inside


def _cores(lattice: Lattice, cuts: _Cuts, starts_in_core: Mask, in_open_cell: Mask, materials: Ints) -> _Polygons:
    """Build the open cells' cores. Each edge gives up to two vertices: its start, and the new one beside the core."""
    beside_core = np.where(starts_in_core, cuts.before, cuts.after)
    candidates = np.stack([lattice.edges.start, beside_core], axis=1)
    used = np.stack([starts_in_core, cuts.is_cut], axis=1) & in_open_cell[:, None]
    sizes = np.bincount(lattice.edges.cell, weights=used.sum(axis=1))
    return _Polygons(candidates[used], sizes[sizes > 0], materials[sizes > 0])


def _caps_and_ribbons(
    lattice: Lattice, cuts: _Cuts, leave: Ints, core_materials: Ints, cap_materials: Ints
) -> list[_Polygons]:
    """Build a cap and two ribbons for each of the edges `leave`, on which the walk around a cell leaves its core."""
    edges, longest = lattice.edges, lattice.sizes.max()
    before, crossing, after = cuts.before, cuts.crossing, cuts.after

    # Walk on to the next cut edge, `back`. A cap has the vertices on the way between two new ones; -1 is padding.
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
        _Polygons(caps[caps >= 0], (caps >= 0).sum(axis=1), cap_materials),
        _Polygons(core_ribbons.ravel(), quads, core_materials),
        _Polygons(cap_ribbons.ravel(), quads, cap_materials),
    ]


def _covered_cells(lattice: Lattice, cuts: _Cuts, in_covered_cell: Mask) -> list[_Polygons]:
    """Keep the covered cells, but divide those with a cut edge into triangles. These are ribbons or their triangles."""
    edges = lattice.edges
    cut = np.flatnonzero(cuts.is_cut & in_covered_cell)
    whole = lattice.materials != MATRIX
    whole[edges.cell[cut]] = False

    start, end, ahead = edges.start[cut], edges.end[cut], edges.end[edges.next[cut]]
    is_triangle = lattice.sizes[edges.cell[cut]] == 3
    behind = np.where(is_triangle, ahead, edges.end[edges.next[edges.next[cut]]])
    before, crossing, after = cuts.before[cut], cuts.crossing[cut], cuts.after[cut]
    corners = [
        (start, before, behind),
        (before, crossing, behind),
        (crossing, ahead, behind),
        (crossing, after, ahead),
        (after, end, ahead),
    ]
    triangles = np.concatenate([np.stack(triangle, axis=1) for triangle in corners])
    proper = triangles[:, 1] != triangles[:, 2]  # In a triangular cell, `ahead` and `behind` are one vertex.
    materials = np.tile(lattice.materials[edges.cell[cut]], len(corners))
    return [
        _Polygons(lattice.cell_vertices[whole[edges.cell]], lattice.sizes[whole], lattice.materials[whole]),
        _Polygons(triangles[proper].ravel(), np.full(proper.sum(), 3), materials[proper]),
    ]

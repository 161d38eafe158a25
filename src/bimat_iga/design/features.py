"""Find a design's thin features, and remove one: a member, a strip, a slit, a small hole or an island.

Moving the interface cannot remove a feature, since the minimum width keeps it open. The optimizer therefore tries
removals as steps of their own. Widths are measured by the largest disc that touches the material's border at a point x
and fits inside the material. The disc touches the border again at y, and the chord joins x to y.

A member is a thin bar of solid, and a strip is a sliver along the outline. The filler is the material that takes a
feature's place. A feature's points lie in the chart, which is the rectangle on which the level sets are defined.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.kept import CUSHION, MARGIN
from bimat_iga.design.regions import Regions, occupation_rows
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.widths import NarrowPlaces
from bimat_iga.geometry.chart import Chart
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.levelset import LevelSets

_CROSSING_CHORD = 0.85
"""A chord longer than this share of its disc's diameter crosses the material. A shorter one follows a corner."""
_THIN = 1.5
"""A disc belongs to a thin feature if it is within this factor of the minimum width. A feature that is too narrow by
the same factor cannot be widened."""
NEIGHBOURHOOD = 0.75
"""Discs belong to one feature if they are this near each other, in knot spans or in widths, whichever is longer."""
_PIXELS = 200
"""The pieces around a feature are counted in a picture with so many pixels along each side."""


@dataclass(frozen=True, eq=False)
class Feature:
    points: Floats
    """The (n, 2) points along its middle and its walls, in the coordinates of the level set's chart."""
    material: int
    filler: int
    """The number of the material that would take its place."""
    is_untenable: bool
    """Whether it has to go, because it floats in a hole or is far narrower than its minimum width."""
    is_slender: bool
    """Whether it is longer than a rounded tip."""
    discs: Ints
    """The numbers of its discs among its material's narrow places."""
    rings: tuple[int, ...] = ()
    """The kept regions of these numbers are optional rings that go with it."""

    @property
    def place(self) -> list[float]:
        """The feature's point that lies nearest the mean of all its points."""
        squared_distances = ((self.points - self.points.mean(axis=0)) ** 2).sum(axis=1)
        return self.points[np.argmin(squared_distances)].tolist()


def _commonest(numbers: Ints) -> int:
    return int(np.bincount(numbers).argmax())


def islands(solution: Solution) -> Iterator[Feature]:
    """Yield one feature for all the solid that floats in holes, if the analysis has dropped any."""
    fitted, hole = solution.meshing.fitted, solution.problem.materials.hole
    if solution.body.islands and hole is not None:
        dropped = (fitted.mesh.materials != hole) & ~solution.body.elements
        points, material = fitted.centers(dropped), _commonest(fitted.mesh.materials[dropped])
        yield Feature(points, material, filler=hole, is_untenable=True, is_slender=False, discs=np.empty(0, int))


def lone_rings(solution: Solution, regions: Regions) -> Iterator[Feature]:
    """Yield one feature for all the pieces of solid that lie around an optional support and carry no load."""
    fitted, problem, hole = solution.meshing.fitted, solution.problem, solution.problem.materials.hole
    if not regions.optional_rims or hole is None:
        return
    solid = fitted.mesh.materials != hole
    all_pieces = fitted.mesh.connectivity.components(solid)
    pieces, centers = all_pieces[solid], fitted.centers(solid)
    loaded = solution.model.studies[0].loaded_pieces(problem, solution.model.boundary, fitted.mesh, all_pieces)
    extents = [np.ptp(centers[pieces == piece], axis=0).sum() for piece in range(pieces.max() + 1)]
    needed = np.concatenate([[np.argmax(extents)], *loaded.values()])  # A weight alone loads no piece in particular.

    tree, piece_of_ring = KDTree(centers), {}
    for ring in regions.optional_rims.keys() - regions.unused_rings(fitted.levelsets.coefficients.ravel()):
        _, nearest = tree.query(regions.samples.places[regions.samples.regions == ring])
        if len(nearest) and not np.isin(pieces[nearest], needed).any():
            piece_of_ring[ring] = _commonest(pieces[nearest])
    if rings := tuple(sorted(piece_of_ring)):
        is_lone = np.isin(pieces, list(piece_of_ring.values()))
        points = np.r_[centers[is_lone], regions.samples.places[np.isin(regions.samples.regions, rings)]]
        material = _commonest(fitted.mesh.materials[solid][is_lone])
        yield Feature(points, material, hole, is_untenable=True, is_slender=False, discs=np.empty(0, int), rings=rings)


def thin_features(places: NarrowPlaces) -> Iterator[Feature]:
    """Yield a feature for each connected group of narrow discs that reach across their material."""
    discs, width, border = places.discs, places.width, places.discs.border
    if not len(discs.x):
        return
    has_long_chord = np.hypot(*discs.chords.T) > _CROSSING_CHORD * discs.diameters
    # In a round speck every chord is short, but the disc's far side touches the border too.
    far_side_gaps, _ = border.tree.query(2 * discs.centers - discs.x.points)
    touches_far_wall = far_side_gaps < 2 * (1 - _CROSSING_CHORD) * discs.diameters
    thin = np.flatnonzero((has_long_chord | touches_far_wall) & (discs.diameters < _THIN * width.least))

    tree = KDTree(discs.centers[thin])
    links = tree.sparse_distance_matrix(tree, NEIGHBOURHOOD * max(border.span, width.least), output_type="coo_matrix")
    count, group_of_disc = connected_components(sparse.csr_array(links), directed=False)
    for group in range(count):
        members = thin[group_of_disc == group]
        x, y = discs.x[members], discs.y[members]
        # A strip has to go all the way to the outline, so the walls count as well as the centres.
        points = border.chart.locate(np.r_[discs.centers[members], x.points, y.points])
        just_outside = border.shifted(x, -MARGIN * border.span * x.normals)  # The normals point into the material.
        filler = _commonest(border.levelsets.materials(just_outside))
        is_far_too_narrow = bool((_THIN * discs.diameters[members] < places.required[members]).any())
        length = np.hypot(*np.ptp(discs.centers[members], axis=0))
        yield Feature(points, border.material, filler, is_far_too_narrow, bool(length > width.least), members)


def _count_pieces(feature: Feature, levelsets: LevelSets, chart: Chart) -> list[int]:
    """Count the connected pieces of the feature's material, and of all the others together, within two spans of it."""
    around = 2 * levelsets.each[0].span_size
    low, high = np.clip([feature.points.min(axis=0) - around, feature.points.max(axis=0) + around], 0, chart.size)
    points = np.stack(np.meshgrid(*np.linspace(low, high, _PIXELS).T), axis=-1).reshape(-1, 2)
    in_domain = chart.outline.contains(chart.map(points)[0]).reshape(_PIXELS, _PIXELS)
    is_own = (levelsets.materials(points) == feature.material).reshape(_PIXELS, _PIXELS)
    _, own_pieces = ndimage.label(is_own & in_domain)
    _, other_pieces = ndimage.label(~is_own & in_domain)
    return [own_pieces, other_pieces]


def without(feature: Feature, levelsets: LevelSets, regions: Regions) -> Floats | None:
    """Change the design as little as possible so that the filler lies at the feature's points.

    Return the coefficients as one vector, or None if the regions that the user keeps as they are forbid the change.
    """
    x, clearance = levelsets.coefficients.ravel(), NEIGHBOURHOOD * levelsets.span
    regions = regions.without_rings([*regions.unused_rings(x), *feature.rings])
    is_clear = regions.clear_of_others(feature.points, feature.filler, clearance)
    points = feature.points[is_clear]
    if not len(points) or (feature.rings and not is_clear.all()):  # A ring goes wholly or not at all.
        return None
    # The filler lies at the points, with a thin layer of it around each, if rows @ coefficients ≥ lower_bounds.
    rows = occupation_rows(levelsets, feature.filler, points)
    lower_bounds = np.full(rows.shape[0], CUSHION / RAMP)  # φ has this size at CUSHION spans from its contour.
    return regions.nearest(x, rows, lower_bounds)


def changes_topology(feature: Feature, before: LevelSets, after: LevelSets, chart: Chart) -> bool:
    """Tell whether removing the feature changes the number of pieces. If not, it is only a stub or a tip."""
    return _count_pieces(feature, before, chart) != _count_pieces(feature, after, chart)

"""Thin features of a design: members, strips, slits, small holes and islands, and the design without one of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.kept import CUSHION, MARGIN
from bimat_iga.design.regions import Regions, holding
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.widths import NarrowPlaces
from bimat_iga.geometry.chart import Chart
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.levelset import LevelSets

_ACROSS = 0.85
"""A chord of this share of its disc's diameter crosses the material, and a shorter one follows a corner."""
_THIN = 1.5
"""A feature reaches as far as its discs are within this many widths. One that is as much too narrow cannot be
widened."""
NEIGHBOURHOOD = 0.75
"""Places that are this near each other, in spans or in widths, belong to one feature."""
_PIXELS = 200
"""Along each side of the picture in which the pieces around a feature are counted."""


@dataclass(frozen=True, eq=False)
class Feature:
    points: Floats
    """(n, 2) in the chart, along its middle and its walls."""
    material: int
    filler: int
    """The material that would take its place."""
    is_untenable: bool
    """Whether it floats in a hole, or is far narrower than its width."""
    is_slender: bool
    """Whether it is longer than a rounded tip."""
    discs: Ints
    """The numbers of its narrow places."""

    @property
    def place(self) -> list[float]:
        """The one of its points that is nearest their middle."""
        return self.points[np.argmin(((self.points - self.points.mean(axis=0)) ** 2).sum(axis=1))].tolist()


def _commonest(numbers: Ints) -> int:
    return int(np.bincount(numbers).argmax())


def islands(solution: Solution) -> Iterator[Feature]:
    """The solid that floats in holes, which the analysis has dropped, as one feature."""
    fitted, hole = solution.meshing.fitted, solution.problem.materials.hole
    if solution.body.islands and hole is not None:
        dropped = (fitted.mesh.materials != hole) & ~solution.body.elements
        yield Feature(
            fitted.centers(dropped), _commonest(fitted.mesh.materials[dropped]), hole, True, False, np.empty(0, int)
        )


def thin_features(places: NarrowPlaces) -> Iterator[Feature]:
    """The connected groups of those narrow places whose discs cross their material."""
    discs, width, border = places.discs, places.width, places.discs.border
    if not len(discs.x):
        return
    # In a round speck every chord is short, but the far side of the disc touches the border too.
    to_far_wall = border.tree.query(2 * discs.centers - discs.x.points)[0]
    across = (np.hypot(*discs.chords.T) > _ACROSS * discs.diameters) | (
        to_far_wall < 2 * (1 - _ACROSS) * discs.diameters
    )
    chosen = np.flatnonzero(across & (discs.diameters < _THIN * width.least))
    tree = KDTree(discs.centers[chosen])
    links = tree.sparse_distance_matrix(tree, NEIGHBOURHOOD * max(border.span, width.least), output_type="coo_matrix")
    count, labels = connected_components(sparse.csr_array(links), directed=False)
    for members in (chosen[labels == label] for label in range(count)):
        x, y = discs.x[members], discs.y[members]
        # A strip has to go all the way to the outline, so the walls count as well as the centres.
        points = border.chart.locate(np.r_[discs.centers[members], x.points, y.points])
        filler = _commonest(border.levelsets.materials(border.shifted(x, -MARGIN * border.span * x.normals)))
        is_far_too_narrow = bool((_THIN * discs.diameters[members] < places.asked[members]).any())
        is_slender = bool(np.hypot(*np.ptp(discs.centers[members], axis=0)) > width.least)
        yield Feature(points, border.material, filler, is_far_too_narrow, is_slender, members)


def _count_pieces(feature: Feature, levelsets: LevelSets, chart: Chart) -> list[int]:
    """The numbers of pieces of the feature's material, and of all others, within two spans of it."""
    around = 2 * levelsets.each[0].span_size
    low, high = np.clip([feature.points.min(axis=0) - around, feature.points.max(axis=0) + around], 0, chart.size)
    points = np.stack(np.meshgrid(*np.linspace(low, high, _PIXELS).T), axis=-1).reshape(-1, 2)
    domain, own = chart.outline.contains(chart.map(points)[0]), levelsets.materials(points) == feature.material
    return [ndimage.label((mask & domain).reshape(_PIXELS, _PIXELS))[1] for mask in (own, ~own)]


def without(feature: Feature, levelsets: LevelSets, regions: Regions) -> Floats | None:
    """The nearest flat design that lacks the feature, or None if the kept regions forbid that."""
    clearance = NEIGHBOURHOOD * float(levelsets.each[0].span_size.min())
    points = feature.points[regions.clear_of_others(feature.points, feature.filler, clearance)]
    if not len(points):
        return None
    rows = holding(levelsets, feature.filler, points)
    return regions.nearest(levelsets.coefficients.ravel(), rows, np.full(rows.shape[0], CUSHION / RAMP))


def changes_topology(feature: Feature, before: LevelSets, after: LevelSets, chart: Chart) -> bool:
    """Whether the feature parts something, or is a piece of its own. If not, it is a stub or a tip."""
    return _count_pieces(feature, before, chart) != _count_pieces(feature, after, chart)

"""Level sets for a layout that is given pixel by pixel, by a picture or by the optimizer's first stage.

Each level set is fitted to the signed distance from the faired rim of its material's pixels, and then shifted until it
encloses their area. A pixel is hidden if it lies beyond the outline or under a later material, and then copies the
nearest visible one. Contours therefore meet the outline, and each other, at about a right angle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import ndimage

from bimat_iga.design.starts.fairing import fair_distance
from bimat_iga.design.starts.shapes import RAMP, fit_distance
from bimat_iga.design.starts.skeleton import skeleton
from bimat_iga.geometry.chart import Chart
from bimat_iga.problem.files.picture_file import Picture
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import basis

Values = TypeVar("Values", Ints, Mask)
_PIXELS_PER_SIDE = 360  # The side with more spans gets about so many, which bounds the cost of the fit.
_PIXELS_PER_SPAN = 3, 12  # These are the fewest and the most. Three give at least one to each coefficient.
_THRESHOLDS = 0.3, 0.7  # A picture's contour stays between these densities, clear of the noise in paper and ink.
_LARGEST_SHIFT = 0.25  # An area that needs a shift of more knot spans lies in features that the spline cannot draw.


@dataclass(frozen=True, eq=False)
class Pixels:
    """Equal rectangles that tile the chart, the level set's rectangle. Arrays over them are flat, bottom row first."""

    chart: Chart
    counts: tuple[int, int]
    """The numbers of pixels along x and y."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.counts[1], self.counts[0]

    @property
    def size(self) -> Floats:
        """The (2,) width and height of one pixel."""
        return np.array(self.chart.size) / self.counts

    @cached_property
    def centers(self) -> Floats:
        """The (pixels, 2) centres, in the chart's coordinates."""
        rows, columns = np.indices(self.shape).reshape(2, -1)
        return (np.array([columns, rows]).T + 0.5) * self.size

    @cached_property
    def inside(self) -> Mask:
        """The (pixels,) mask of the pixels whose centre is in the domain."""
        if self.chart.domain.four_sided:
            return np.ones(len(self.centers), bool)
        return self.chart.outline.contains(self.chart.map(self.centers)[0])

    @cached_property
    def areas(self) -> Floats:
        """The (pixels,) shares of the domain's area, which sum to 1."""
        _, jacobians = self.chart.map(self.centers)
        areas = np.where(self.inside, np.abs(np.linalg.det(jacobians)), 0)
        return areas / areas.sum()

    def extended(self, values: Values, known: Mask) -> Values:
        """Complete (pixels,) values: each pixel that is not known takes the value of the nearest that is."""
        if known.all() or not known.any():
            return values
        _, nearest = ndimage.distance_transform_edt(~known.reshape(self.shape), self.size[::-1], return_indices=True)
        return values.reshape(self.shape)[tuple(nearest)].ravel()

    def depth(self, region: Mask) -> Floats:
        """Measure each pixel's distance from the region's rim: 0 outside the region, and infinite if it has no rim."""
        if region.all():
            return np.full(len(region), np.inf)
        to_others = ndimage.distance_transform_edt(region.reshape(self.shape), self.size[::-1]).ravel()
        return np.maximum(to_others - self.size.min() / 2, 0)

    def strips(self, region: Mask, width: float) -> Mask:
        """Mark the pixels in strips of this width along a region's middle lines. Adding them widens its thin members.

        A middle line ends half a member's width short of the member's end. Where that end lies on the outline, as on a
        support, the line has to reach it. So the region is thinned a second time, continued beyond the outline.
        """
        # Thinning eats as deep into the continuation as the region is thick, so the margin exceeds that.
        margin = 2 * int(min(self.depth(region).max() / self.size.min(), max(self.shape))) + 2
        continued = np.pad(self.extended(region, self.inside).reshape(self.shape), margin, mode="edge")
        to_outline = skeleton(continued)[margin:-margin, margin:-margin]
        middle_lines = region & (skeleton(region.reshape(self.shape)) | to_outline).ravel()
        each_side = (width - self.size.max()) / 2  # The middle line itself is one pixel wide.
        return self.depth(~middle_lines) < each_side


def pixels_for(chart: Chart, spans: tuple[int, int]) -> Pixels:
    """Choose pixels that are fine enough to fit a level set with these knot spans."""
    per_span = int(np.clip(_PIXELS_PER_SIDE // max(spans), *_PIXELS_PER_SPAN))
    return Pixels(chart, (per_span * spans[0], per_span * spans[1]))


def level_below(values: Floats, areas: Floats, area: float) -> float:
    """Find the level such that the pixels with lower (n,) values have this total of their (n,) areas."""
    values, areas = values[areas > 0], areas[areas > 0]
    if not len(values):
        return 0.0
    order = np.argsort(values)
    area_below = np.cumsum(areas[order]) - areas[order] / 2
    return float(np.interp(area, area_below, values[order]))


def _fit_region(pixels: Pixels, region: Mask, visible: Mask, spans: tuple[int, int]) -> Floats:
    """Fit the (rows, columns) coefficients of one level set that is negative in the region's visible pixels."""
    basis_x, basis_y = (
        basis(n, (np.arange(count) + 0.5) / count) for n, count in zip(spans, pixels.counts, strict=True)
    )
    shape = basis_y.shape[1], basis_x.shape[1]
    if not region[visible].any():
        return np.full(shape, 1.0)
    if region[visible].all():
        return np.full(shape, -1.0)
    span = float((np.array(pixels.chart.size) / spans).max())
    region = pixels.extended(region, visible)
    distances = fair_distance(region.reshape(pixels.shape), pixels.size / span, RAMP)  # They are in knot spans.
    coefficients = fit_distance(distances, 1.0, basis_x, basis_y)

    fitted = (basis_y @ coefficients @ basis_x.T).ravel()
    areas = np.where(visible, pixels.areas, 0)
    shift = np.clip(level_below(fitted, areas, areas[region].sum()), -_LARGEST_SHIFT, _LARGEST_SHIFT)
    return np.clip((coefficients - shift) / RAMP, -1, 1)


def fit_pixels(pixels: Pixels, materials: Ints, count: int, spans: tuple[int, int]) -> Floats:
    """Fit a design of `count` materials to the (pixels,) numbers of the material in each pixel.

    The coefficients are (level sets, rows, columns), or (rows, columns) for the one level set of two materials.
    """
    levelsets = []
    for number in range(1, count):
        visible = pixels.inside & (materials <= number)
        levelsets.append(_fit_region(pixels, materials == number, visible, spans))
    return levelsets[0] if count == 2 else np.array(levelsets)


def _resampled(picture: Picture, pixels: Pixels) -> Floats:
    """Stretch the picture over the domain's bounding box, and return its mean density over each of our pixels."""
    densities = picture.densities[::-1]  # The bottom row now comes first.
    blurred = ndimage.gaussian_filter(densities, np.divide(densities.shape, pixels.shape) / 3)
    low, high = pixels.chart.outline.bounds
    in_unit_square = (pixels.chart.map(pixels.centers)[0] - low) / (high - low)
    rows_and_columns = in_unit_square[:, ::-1] * densities.shape - 0.5
    return ndimage.map_coordinates(blurred, rows_and_columns.T, order=1, mode="nearest")


def picture_design(picture: Picture, chart: Chart, spans: tuple[int, int], count: int) -> tuple[Floats, list[str]]:
    """Fit a design with the background where the picture is dark, and the second material elsewhere; and warnings.

    The threshold between dark and light is the one that keeps the picture's mean density.
    """
    pixels = pixels_for(chart, spans)
    densities = _resampled(picture, pixels)
    light_share = float(1 - densities @ pixels.areas)
    light = densities < np.clip(level_below(densities, pixels.areas, light_share), *_THRESHOLDS)
    warnings = []
    if light[pixels.inside].all() or not light[pixels.inside].any():
        warnings.append("design.picture is of one shade over the domain. Draw the matrix dark, and the rest light.")
    return fit_pixels(pixels, light.astype(int), count, spans), warnings

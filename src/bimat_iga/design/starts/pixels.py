"""Level sets for a layout that is given pixel by pixel, by a picture or by the first stage.

Each level set is fitted to the signed distance from the faired rim of its material's pixels, and then shifted until it
encloses their area. What it need not describe, beyond the outline or under a later material, takes after the nearest
pixel that it must. Contours therefore meet the outline, and each other, at about a right angle.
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
_SAMPLES = 360  # along the side with more spans, which bounds the cost of the fit
_PER_SPAN = 3, 12  # the bounds on the pixels to a knot span: three give one to each coefficient
_THRESHOLDS = 0.3, 0.7  # a picture's contour stays between these, clear of the noise on its paper and in its ink
_LARGEST_SHIFT = 0.25  # knot spans: an area that is off by more belongs to features that the spline cannot hold


@dataclass(frozen=True, eq=False)
class Pixels:
    """Equal rectangles that tile the chart. Arrays over them are flat, and begin with the bottom row."""

    chart: Chart
    counts: tuple[int, int]
    """Along x and y."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.counts[1], self.counts[0]

    @property
    def size(self) -> Floats:
        """(2,) width and height of one."""
        return np.array(self.chart.size) / self.counts

    @cached_property
    def centers(self) -> Floats:
        """(pixels, 2) in the chart."""
        return (np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5) * self.size

    @cached_property
    def inside(self) -> Mask:
        """(pixels,) those whose centre is in the domain."""
        if self.chart.domain.four_sided:
            return np.ones(len(self.centers), bool)
        return self.chart.outline.contains(self.chart.map(self.centers)[0])

    @cached_property
    def areas(self) -> Floats:
        """(pixels,) what each adds to the domain's area, as a share of it."""
        areas = np.abs(np.linalg.det(self.chart.map(self.centers)[1])) * self.inside
        return areas / areas.sum()

    def extended(self, values: Values, known: Mask) -> Values:
        """The (pixels,) values, with each one that is not known taken from the nearest that is."""
        if known.all() or not known.any():
            return values
        _, nearest = ndimage.distance_transform_edt(~known.reshape(self.shape), self.size[::-1], return_indices=True)
        return values.reshape(self.shape)[tuple(nearest)].ravel()

    def depth(self, region: Mask) -> Floats:
        """(pixels,) the distance of a region's pixels from its rim; 0 outside it, and infinite if it has no rim."""
        if region.all():
            return np.full(len(region), np.inf)
        to_others = ndimage.distance_transform_edt(region.reshape(self.shape), self.size[::-1]).ravel()
        return np.maximum(to_others - self.size.min() / 2, 0)

    def strips(self, region: Mask, width: float) -> Mask:
        """(pixels,) strips of this width along a region's middle lines."""
        return self.depth(~skeleton(region.reshape(self.shape)).ravel()) < (width - self.size.max()) / 2


def pixels_for(chart: Chart, spans: tuple[int, int]) -> Pixels:
    """Pixels that are fine enough to fit a level set with these knot spans."""
    per_span = int(np.clip(_SAMPLES // max(spans), *_PER_SPAN))
    return Pixels(chart, (per_span * spans[0], per_span * spans[1]))


def level_below(values: Floats, areas: Floats, area: float) -> float:
    """The level below which the (n,) values have this much of their (n,) areas."""
    order = np.argsort(values[areas > 0])
    sizes = areas[areas > 0][order]
    return float(np.interp(area, np.cumsum(sizes) - sizes / 2, values[areas > 0][order])) if len(order) else 0.0


def _fit_region(pixels: Pixels, region: Mask, visible: Mask, spans: tuple[int, int]) -> Floats:
    """(rows, columns) coefficients that are negative in the region. Only the visible pixels count."""
    along, up = (basis(n, (np.arange(count) + 0.5) / count) for n, count in zip(spans, pixels.counts, strict=True))
    if region[visible].all() or not region[visible].any():
        return np.full((up.shape[1], along.shape[1]), -1.0 if region[visible].any() else 1.0)
    span = float((np.array(pixels.chart.size) / spans).max())
    region = pixels.extended(region, visible)
    distance = fair_distance(region.reshape(pixels.shape), pixels.size / span, RAMP)
    coefficients = fit_distance(distance, 1.0, along, up)

    areas = pixels.areas * visible
    shift = level_below((up @ coefficients @ along.T).ravel(), areas, areas[region].sum())
    return np.clip((coefficients - np.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)) / RAMP, -1, 1)


def fit_pixels(pixels: Pixels, materials: Ints, count: int, spans: tuple[int, int]) -> Floats:
    """The design that has the (pixels,) numbers of materials, out of `count`. With two it has no first axis."""
    levelsets = [
        _fit_region(pixels, materials == number, pixels.inside & (materials <= number), spans)
        for number in range(1, count)
    ]
    return levelsets[0] if count == 2 else np.array(levelsets)


def _resampled(picture: Picture, pixels: Pixels) -> Floats:
    """(pixels,) the picture's mean density over each, when it is stretched over the domain's bounding box."""
    densities, (low, high) = picture.densities[::-1], pixels.chart.outline.bounds
    blurred = ndimage.gaussian_filter(densities, np.divide(densities.shape, pixels.shape) / 3)
    places = (pixels.chart.map(pixels.centers)[0] - low) / (high - low)
    return ndimage.map_coordinates(blurred, (places[:, ::-1] * densities.shape - 0.5).T, order=1, mode="nearest")


def picture_design(picture: Picture, chart: Chart, spans: tuple[int, int], count: int) -> tuple[Floats, list[str]]:
    """The design that has as much background as the picture, and the second material elsewhere; and warnings."""
    pixels = pixels_for(chart, spans)
    densities = _resampled(picture, pixels)
    threshold = np.clip(level_below(densities, pixels.areas, float(1 - densities @ pixels.areas)), *_THRESHOLDS)
    light = densities < threshold
    warnings = []
    if light[pixels.inside].all() or not light[pixels.inside].any():
        warnings.append("design.picture is of one shade over the domain. Draw the matrix dark, and the rest light.")
    return fit_pixels(pixels, light.astype(int), count, spans), warnings

"""This module puts a pressure on the part of a plate's face that lies within a shape.

The mesh does not follow the shape's rim. So the function that is 1 inside and 0 outside is sampled densely on each
element that the rim may cross, and projected onto the element's cubics, which do the same work on any test function. It
falls smoothly over a fraction of an element, so that the load has a derivative as the mesh moves under the rim.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.quadrature import inside
from bimat_iga.geometry.distances import distance_from
from bimat_iga.meshing.boundary import coarse_cell
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses.ignored import least_width
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.bezier import gauss

_SAMPLES = inside(*gauss(20))
_CUBICS = _SAMPLES.tables[0]
_PROJECTION = np.linalg.solve(_CUBICS.T @ (_SAMPLES.weights[:, None] * _CUBICS), _CUBICS.T * _SAMPLES.weights)
"""This (16, samples) matrix takes the samples of a function to the Bézier coefficients of its L² projection."""
_RAMP = 0.2  # The pressure falls over this share of an element, which holds about three samples.
_DIFFERENCE = 1e-5  # The step of the central differences is this share of the ramp.


def element_width(problem: Problem, boundary: Boundary) -> float:
    """Return the usual width of the mesh's elements, which is the same for all designs."""
    return coarse_cell(problem, boundary.chart) / 2**boundary.mesher.refine


def narrow_regions(problem: Problem, boundary: Boundary) -> Iterator[int]:
    """List the numbers of the loads whose regions are too narrow for the samples."""
    for number, load in enumerate(problem.loads):
        if load.region and least_width(load.region) < element_width(problem, boundary):
            yield number


@dataclass(frozen=True)
class PressedRegion:
    shape: Shape
    element: float
    """The elements are about this wide."""

    def _share(self, points: Floats) -> Floats:
        """Return the share of the pressure that acts at (..., 2) points."""
        distances = distance_from(self.shape, points.reshape(-1, 2)).reshape(points.shape[:-1])
        rise = np.clip(0.5 - distances / (_RAMP * self.element), 0, 1)
        return rise**3 * (10 - 15 * rise + 6 * rise**2)

    def _classify(self, nets: Floats) -> tuple[Mask, Mask]:
        """Mark the elements with these (n, 16, 2) nets that the rim may cross, and those that lie wholly inside it."""
        centers = nets.mean(axis=1)
        radii = np.linalg.norm(nets - centers[:, None], axis=2).max(axis=1)
        distances = distance_from(self.shape, centers)
        is_crossed = np.abs(distances) < 2 * radii + _RAMP * self.element  # An ellipse's distance is only approximate.
        return is_crossed, ~is_crossed & (distances < 0)

    def on(self, elements: ElementBatch) -> ElementBatch:
        """Keep the elements that the pressure reaches, and give them the field "region"."""
        nets = elements.net("x")
        is_crossed, is_inside = self._classify(nets)
        region = np.zeros((len(elements), 16, 1))
        region[is_inside] = 1
        region[is_crossed, :, 0] = self._share(_CUBICS @ nets[is_crossed]) @ _PROJECTION.T
        return elements.with_fields(region=region).following(region=self._pull_back)[region.any(axis=(1, 2))]

    def _pull_back(self, elements: ElementBatch, by_region: Floats) -> Floats:
        """Turn an (n, 16, 1) gradient by the region's net into an (n, 16, 2) gradient by the geometry's net."""
        nets = elements.net("x")
        is_crossed, _ = self._classify(nets)
        points, by_samples = _CUBICS @ nets[is_crossed], by_region[is_crossed, :, 0] @ _PROJECTION
        step = _DIFFERENCE * _RAMP * self.element
        gradient = np.zeros(nets.shape)
        for axis, shift in enumerate(step * np.eye(2)):
            slopes = (self._share(points + shift) - self._share(points - shift)) / (2 * step)
            gradient[is_crossed, :, axis] = (slopes * by_samples) @ _CUBICS
        return gradient

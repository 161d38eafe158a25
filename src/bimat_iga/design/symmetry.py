"""The designs that `design.symmetry` and a seam allow. They are x = T z, for flat coefficients x and variables z.

A mirror, or a rotation that takes the level set's grid into itself, only makes some coefficients equal. So does a seam,
along which a patch closes to a ring. Each column of T then marks one group of equal coefficients.

Under any other rotation, the variables are those of the polar splines in `polar.py`, and x has a small correction too.

A design has the shape (rows, columns) or (level sets, rows, columns), with the columns along x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu, spsolve

from bimat_iga.design.polar import POLAR_SPAN, PolarSplines, interpolated
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.geometry.chart import Chart, center_of, chart_of
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.border import value_rows
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.levelset import LevelSet, LevelSets

_ALIGNED = 2e-3
"""A rotation takes the grid into itself if it misses by less than this share of a span."""
_CONTOUR_WEIGHT, _OUTSIDE_WEIGHT = 10.0, 0.01
"""In fitting a start, a sample of its contour and a coefficient outside the domain have these weights."""
_HIGHEST = 0.98
"""Polar splines are scaled to at most this, so that their correction leaves the coefficients within [−1, 1]."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A symmetry maps points to their images, and says which designs of one shape repeat under it."""

    chart: Chart
    mirrors: str
    sectors: int
    center: Floats
    """The sectors lie around this (2,) point of the plane."""
    shape: tuple[int, ...]

    def images(self, points: Floats) -> Floats:
        """Return the (images, n, 2) points of the plane that correspond to (n, 2) chart points, their own first."""
        mirrored = [points]
        for axis, name in enumerate("xy"):
            if name in self.mirrors:
                mirrored += [np.where(np.arange(2) == axis, self.chart.size - image, image) for image in mirrored]
        in_plane = self.chart.map(np.concatenate(mirrored))[0]
        if self.sectors == 1:
            return in_plane.reshape(len(mirrored), -1, 2)
        rotations = np.exp(2j * np.pi * np.arange(self.sectors) / self.sectors)
        return self.center + as_pairs(rotations[:, None] * as_complex(in_plane - self.center))

    @cached_property
    def _levelset(self) -> LevelSet:
        return LevelSet(np.zeros(self.shape[-2:]), self.chart.size)

    @cached_property
    def is_exact(self) -> bool:
        """Tell whether the symmetry takes the level set's grid into itself."""
        if self.sectors == 1:
            return True
        size, spans = np.array(self.chart.size), self._levelset.spans
        tolerance = _ALIGNED * self._levelset.span
        is_centred = not self.chart.surface and np.allclose(self.center, self.chart.origin + size / 2, 0, tolerance)
        is_square = np.ptp(size) < tolerance and spans[0] == spans[1]
        return bool(is_centred and (self.sectors == 2 or (self.sectors == 4 and is_square)))

    @property
    def highest(self) -> float:
        """A change of the design may take its coefficients up to this size, without being scaled back."""
        return 1.0 if self.is_exact else _HIGHEST**2

    @property
    def coarseness(self) -> float:
        """The finest detail of a symmetric design is this many times that of any other."""
        return 1.0 if self.is_exact else POLAR_SPAN

    @cached_property
    def _equal_coefficients(self) -> Ints:
        """List the flat index of each coefficient and of its images, as (images, coefficients), if those are exact."""
        indices = np.arange(np.prod(self.shape)).reshape(self.shape)
        images = [np.rot90(indices, 4 * sector // self.sectors, (-2, -1)) for sector in range(self.sectors)]
        for name, axis in (("x", -1), ("y", -2)):
            if name in self.mirrors:
                images += [np.flip(image, axis) for image in images]
        return np.reshape(images, (len(images), -1))

    @cached_property
    def _polar(self) -> PolarSplines:
        return PolarSplines(self.chart, self._levelset, self.sectors, self.center)

    @cached_property
    def ties(self) -> sparse.csr_array:
        """This is the (coefficients, variables) matrix T. Each of its rows sums to 1."""
        if not self.is_exact:
            return sparse.csr_array(sparse.block_diag([self._polar.interpolation] * int(np.prod(self.shape[:-2]))))
        groups = self._equal_coefficients.min(axis=0).reshape(self.shape)  # A group is known by its lowest index.
        if (seam := self.chart.seam) is not None:
            across_seam = np.moveaxis(groups, -1 - seam, 0)  # This is a view, so the next line changes `groups`.
            across_seam[-1] = across_seam[0]
        _, columns = np.unique(groups.ravel(), return_inverse=True)
        return sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), columns)))

    @cached_property
    def _normal_equations(self) -> SuperLU:
        return splu(sparse.csc_array(self.ties.T @ self.ties))

    def variables(self, x: Floats) -> Floats:
        """Return the variables of the symmetric design that is nearest the flat design x."""
        return self._normal_equations.solve(x @ self.ties)

    def design(self, z: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return the flat design of the variables z, and its (coefficients, variables) derivative by them."""
        if self.is_exact:
            return self.ties @ z, self.ties
        each = [self._polar.fitted(own) for own in z.reshape(-1, self._polar.interpolation.shape[1])]
        return np.concatenate([x for x, _ in each]), sparse.csr_array(sparse.block_diag([slope for _, slope in each]))

    def restored(self, x: Floats, low: Floats | float = -1.0, high: Floats | float = 1.0) -> Floats:
        """Make a flat design symmetric again after a change along the variables, and bring it within bounds.

        Clipping would break the symmetry of polar splines. Those are scaled into [−1, 1], which moves no contour.
        """
        if self.is_exact:
            return np.clip(x, low, high)
        z = self.variables(x)
        x, _ = self.design(z / max(abs(self.ties @ z).max() / _HIGHEST, 1.0))
        return np.clip(x, -1, 1)

    def nearest(self, x: Floats) -> Floats:
        """Return the symmetric design that is nearest the flat design x."""
        return self.restored(self.ties @ self.variables(x))

    def _united(self, levelsets: LevelSets, tolerance: float) -> Floats | None:
        """Return the flat union of a design's images, or None if their materials differ by less than this in φ."""
        points = self._levelset.greville_points.reshape(-1, 2)
        images = self.images(points).reshape(-1, 2)
        inside = self.chart.outline.contains(images).reshape(self.sectors, -1)
        values = np.array([levelset(self.chart.locate(images)) for levelset in levelsets.each])
        values = values.reshape(len(values), self.sectors, -1)
        lowest, highest = np.where(inside, values, np.inf).min(axis=1), np.where(inside, values, -np.inf).max(axis=1)
        if not ((lowest < -tolerance) & (highest > tolerance)).any():
            return None
        union = np.minimum(lowest, values[:, 0]).T.reshape(*self.shape[-2:], -1)
        return np.moveaxis(interpolated(union), -1, 0).ravel()

    def _fitted(self, x: Floats) -> Floats:
        """Fit polar splines to a flat design by least squares, in which its contours count most."""
        levelsets, chart = LevelSets(x.reshape(self.shape), self.chart.size), self.chart
        inside = chart.outline.contains(chart.map(self._levelset.greville_points.reshape(-1, 2))[0])
        weights = sparse.diags_array(np.tile(np.where(inside, 1.0, _OUTSIDE_WEIGHT), len(levelsets.each)))
        for number, levelset in enumerate(levelsets.each):
            points = sample_contour(levelset, levelset.span / 2)
            rows = value_rows(levelsets, number, points[chart.outline.contains(chart.map(points)[0])])
            weights = weights + _CONTOUR_WEIGHT * rows.T @ rows
        weighted = self.ties.T @ weights
        return self.restored(self.ties @ spsolve(sparse.csc_array(weighted @ self.ties), weighted @ x))

    def imposed(self, x: Floats, unnoticed: float) -> tuple[Floats, bool]:
        """Make a flat start symmetric, and tell whether it was far from that. `unnoticed` is a small change of φ.

        Such a start is united with its images, which keeps the inclusions that their mean would erase.
        """
        if not self.is_exact:
            united = self._united(LevelSets(x.reshape(self.shape), self.chart.size), 1 / (4 * RAMP))
            return self._fitted(x if united is None else united), united is not None
        images = x[self._equal_coefficients]
        is_far = bool(abs(images.mean(axis=0) - x).max() > unnoticed / 2)
        return self.nearest(images.min(axis=0) if is_far else x), is_far


def symmetry_of(problem: Problem) -> Symmetry:
    design, levelsets = problem.design, len(problem.materials.names) - 1
    along, up = design.spans
    shape = (up + 3, along + 3) if levelsets == 1 else (levelsets, up + 3, along + 3)
    return Symmetry(
        chart_of(problem.domain), design.mirrors, design.sectors, center_of(problem.domain, design.center), shape
    )

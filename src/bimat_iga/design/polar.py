"""Level sets that repeat under a rotation which does not take their square grid into itself.

No spline on that grid repeats exactly. So the variables z are the coefficients of a function ψ that does: a cubic
B-spline in the radius and the angle, with coarser knots. The level set's coefficients are x = T z + δ, where T
interpolates ψ. The correction δ is a least-squares fit that weighs a narrow band around the contour ψ = 0 most, since
only that contour has to be the same in all sectors. δ is orthogonal to the columns of T, so x gives z back.

The weights are smooth in z, and so is x. The constants' lengths are in the level set's knot spans.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bimat_iga.design.starts.pixels import Pixels
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.border import value_rows
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled
from bimat_iga.splines.bezier import bernstein
from bimat_iga.splines.levelset import LevelSet, LevelSets, collocation

POLAR_SPAN = 1.75
"""The knots of ψ are this far apart. With 1.5, the sectors of a member that is one span wide differ by 3% of a span."""
_SAMPLES = 5
"""The fit has this many samples along a span."""
_BAND, _BAND_WEIGHT = 0.07, 100.0
"""A sample's weight is a Gaussian of this width across the contour, and of this height relative to a coefficient's."""
_GRAZING = 0.05
"""A function of ψ that stays below this on the chart is left out, since it would make the columns of T dependent."""
_NEGLIGIBLE = 1e-5
"""Smaller entries are dropped from T and from the derivative of x, which keeps both sparse."""
_TO_BSPLINES = np.array([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6
"""This matrix takes the four Bernstein cubics of an interval to the four uniform B-splines that cover it."""


def _uniform_bsplines(t: Floats) -> tuple[Ints, Floats]:
    """Return the (n, 4) numbers and values of the cubic B-splines at (n,) places. Number k peaks at t = k."""
    first = np.floor(t).astype(int)
    return first[:, None] + np.arange(-1, 3), bernstein(t - first) @ _TO_BSPLINES


def _polar_bsplines(offsets: Floats, sectors: int) -> sparse.csr_array:
    """Evaluate the functions of ψ at (n, 2) offsets from the centre, in ψ's own spans, as (n, functions).

    Circle j has the radius j + ½, and as many functions in a sector as fit it. Those that cover the centre have one.
    """
    circles, radial = _uniform_bsplines(np.hypot(*offsets.T) - 0.5)
    circles = np.where(circles < 0, -1 - circles, circles).ravel()  # The functions are even in the radius.
    counts = np.maximum(2 * np.pi * np.arange(circles.max() + 1) // sectors, 1).astype(int)
    counts[:2] = 1
    in_sectors = np.repeat(np.angle(as_complex(offsets)) * sectors / (2 * np.pi), 4)
    around, angular = _uniform_bsplines(in_sectors * counts[circles])
    columns = (np.cumsum(counts) - counts)[circles, None] + around % counts[circles, None]
    rows = np.repeat(np.arange(len(offsets)), 16)
    return sparse.csr_array(((radial.reshape(-1, 1) * angular).ravel(), (rows, columns.ravel())))


def _sparse(matrix: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.where(abs(matrix) > _NEGLIGIBLE, matrix, 0))


def interpolated(values: Floats) -> Floats:
    """Return the (rows, columns, k) coefficients of the k level sets that have these values at the Greville points."""
    up, along = (np.linalg.inv(collocation(count - 3)) for count in values.shape[:2])
    return along @ np.tensordot(up, values, 1)


@dataclass(frozen=True, eq=False)
class PolarSplines:
    """These are the functions ψ around a (2,) centre, with their map to the coefficients of one level set."""

    chart: Chart
    levelset: LevelSet
    sectors: int
    center: Floats

    @cached_property
    def _samples(self) -> Floats:
        """The fit has its samples at these (n, 2) chart points."""
        along, up = _SAMPLES * self.levelset.spans
        return Pixels(self.chart, (int(along), int(up))).centers

    @cached_property
    def _functions(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The two matrices take the variables to ψ at the Greville points, and at the samples."""
        greville = self.levelset.greville_points.reshape(-1, 2)
        points, jacobians = self.chart.map(np.r_[greville, self._samples])
        longest_span = (np.linalg.norm(jacobians, axis=1) * self.levelset.span_size).max()
        functions = _polar_bsplines((points - self.center) / (POLAR_SPAN * longest_span), self.sectors)
        is_used: Mask = functions[: len(greville)].max(axis=0).toarray().ravel() > _GRAZING
        functions = scaled(functions[:, is_used], rows=1 / functions[:, is_used].sum(axis=1))
        return functions[: len(greville)], functions[len(greville) :]

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """This is the (coefficients, variables) matrix T."""
        at_greville, _ = self._functions
        columns = interpolated(at_greville.toarray().reshape(*self.levelset.coefficients.shape, -1))
        return _sparse(columns.reshape(at_greville.shape))

    def fitted(self, z: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return the flat coefficients x of the variables z, and their (coefficients, variables) derivative."""
        T, (_, at_samples), width = self.interpolation, self._functions, _BAND / RAMP
        psi = at_samples @ z
        band = np.flatnonzero(abs(psi) < 5 * width)  # Beyond that, the Gaussian is lost in rounding.
        psi, P = psi[band], at_samples[band]
        A = value_rows(LevelSets(self.levelset.coefficients, self.chart.size), 0, self._samples[band])
        weights = _BAND_WEIGHT * np.exp(-((psi / width) ** 2))

        # δ minimizes |δ|² + Σ weights (A x − ψ)², subject to Tᵀδ = 0. The constraint is met by its Schur complement.
        weighted = scaled(A, rows=weights).T
        normal_equations = splu(sparse.csc_array(sparse.eye_array(T.shape[0]) + weighted @ A), "MMD_AT_PLUS_A")
        Y = normal_equations.solve(T.toarray())
        multipliers = np.linalg.solve(T.T @ Y, Y.T)

        def solve(right_sides: Floats) -> Floats:
            return normal_equations.solve(right_sides) - Y @ (multipliers @ right_sides)

        forces = (weighted @ P - (weighted @ A) @ T).toarray()
        x = T @ z + solve(forces @ z)
        # The band moves with ψ, so the derivative has a second part, from the change of the weights.
        of_weights = weighted @ scaled(P, rows=2 * psi / width**2 * (A @ x - psi))
        return x, _sparse(T.toarray() + solve(forces + of_weights.toarray()))

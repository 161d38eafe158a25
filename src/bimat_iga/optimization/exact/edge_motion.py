"""The motion of the edges of `design.reshape`, which takes the place of the contours' motion in a step.

Each control point slides along its ray, so the motion V is linear in the design, and a step needs no correction. It is
measured in the same Sobolev norm as a contour's. Lengths are in the local knot spans of the drawn edge.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.segments import as_complex
from bimat_iga.meshing.reshaping.edges import MovableEdges
from bimat_iga.optimization.exact.motion import Motion
from bimat_iga.runtime.arrays import Floats, scaled

_PER_SPAN = 4  # A cubic piece has four coefficients.


@dataclass(frozen=True, eq=False)
class EdgeSamples:
    """The movable edges of the design x are sampled as `Contours` samples the zero contours."""

    edges: MovableEdges
    chart: Chart
    x: Floats
    per_span: int = _PER_SPAN

    @cached_property
    def values(self) -> sparse.csr_array:
        return self.edges.basis(self.edges.samples(self.per_span))

    def velocities_at(self, shift: float) -> sparse.csr_array:
        """Build the (samples, coefficients) matrix of V, this many knot spans ahead on each sample's own cubic."""
        spans, parameters = samples = self.edges.samples(self.per_span)
        basis = self.edges.basis(samples._replace(parameters=parameters + shift))
        return scaled(basis, rows=1 / self.edges.span_lengths[spans], columns=abs(self.edges.rays))

    @cached_property
    def velocities(self) -> sparse.csr_array:
        return self.velocities_at(0.0)

    def thinned(self) -> "EdgeSamples":
        return replace(self, per_span=1)

    def gathered(self, places: Floats, amounts: Floats) -> Floats:
        """Sum (n,) amounts at (n, 2) chart points onto the nearest samples. Those on no edge are dropped."""
        (spans, parameters), distances = self.edges.nearest(self.x, as_complex(self.chart.map(places)[0]))
        on_edge = distances < self.edges.span_lengths[spans] / self.per_span
        samples = spans * self.per_span + np.minimum(parameters * self.per_span, self.per_span - 1).astype(int)
        return np.bincount(samples[on_edge], amounts[on_edge], self.values.shape[0]).astype(float)


@dataclass(frozen=True, eq=False)
class EdgeMotion(Motion):
    """This motion takes the samples of the movable edges for its contours."""

    contours: EdgeSamples  # type: ignore[assignment]

    def _velocities_at(self, shift: float) -> sparse.csr_array:
        return self.contours.velocities_at(shift)

    @property
    def _idle(self) -> sparse.sparray:
        """Every change moves the edge, so the metric is definite as it is."""
        return 0 * sparse.eye_array(self.basis.shape[1])

    def taken(self, step: Floats, move_limit: float | None) -> Floats:
        return self.contours.x + self.basis @ step

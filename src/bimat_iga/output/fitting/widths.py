"""The stated minimum widths, measured on a sketch and linearized in its variables.

The width at a point is the diameter of the largest disc that touches the interface there from within the material, as
in `meshing/widths.py`. Either the disc touches a second point, or the curvature bounds it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.border import Border, CurvePoints
from bimat_iga.meshing.widths import discs_among
from bimat_iga.output.fitting.samples import LEFT, RIGHT, InterfaceSamples
from bimat_iga.output.fitting.sketch import Sketch, SpanPoints
from bimat_iga.runtime.arrays import Floats, scaled

_POINTS_PER_WIDTH = 16  # A partner that is half this spacing off its place overstates a width by 0.1%.
_LEAST_SPACING = 1 / 1000  # The points lie at least this share of the part's size apart, which bounds the cost.


class Tightness(NamedTuple):
    """At these n points of a sketch, the stated width is this many times the actual one."""

    at: SpanPoints
    ratios: Floats
    jacobian: sparse.csr_array


@dataclass(frozen=True, eq=False)
class SketchWidth:
    """This is the minimum width that the problem states for one material."""

    samples: InterfaceSamples
    material: int
    least: float

    @cached_property
    def _border(self) -> Border:
        """The design's own border has the junctions, near which no width is required."""
        design = self.samples.design
        spacing = max(self.least / _POINTS_PER_WIDTH, _LEAST_SPACING * design.outline.size)
        return Border(design.meshing.fitted.levelsets, design.model.boundary.chart, self.material, spacing)

    def tightness(self, sketch: Sketch, values: Floats, reach: float) -> Iterator[Tightness]:
        """Yield the places that are narrower than `reach`: first by their curvature, and then by a second wall."""
        at = sketch.evenly(self._border.spacing)
        frames = sketch.frames(values, at)
        _, nearest = self.samples.tree.query(as_pairs(frames.points))
        is_beside = self.samples.materials[:, nearest] == self.material
        sides = is_beside[LEFT].astype(float) - is_beside[RIGHT]  # This is 1 with the material on the left.
        normals = 1j * sides * frames.tangents
        # The field `sets` is meant for a level set's number. Here it holds each point's own index into `at`.
        blank = np.zeros((len(sides), 2))
        every = CurvePoints(blank, as_pairs(frames.points), as_pairs(normals), blank, np.arange(len(sides)))
        own = every[sides != 0]
        x = own[self._border.to_junctions(own)[0] > self.least]

        bent = x.sets[(sides * frames.curvatures)[x.sets] > 2 / reach]
        factors = sides[bent] * self.least / 2
        _, rates = sketch.frames_and_rates(values, at.take(bent))
        by_variables = sketch.jacobian(at.take(bent), factors[:, None] * rates.curvatures)
        yield Tightness(at.take(bent), factors * frames.curvatures[bent], by_variables)
        if not len(x):
            return

        solid = self.material != self.samples.design.problem.materials.hole
        discs = discs_among(self._border, x, own, solid, reach)
        discs = discs[np.hypot(*discs.chords.T) > self.least / 4]  # A nearer partner only measures the curvature.
        by_chord, by_normal = (as_complex(partial).conj()[:, None] for partial in discs.partials())
        here, there = discs.x.sets, discs.y.sets
        (_, of_own), (_, of_partner) = (sketch.frames_and_rates(values, at.take(ends)) for ends in (here, there))
        partner_moves = discs.y.normals.any(axis=1)[:, None]  # One on the outline does not.
        by_own = (by_normal * 1j * normals[here, None] * of_own.angles - by_chord * of_own.points).real
        by_partner = np.where(partner_moves, (by_chord * of_partner.points).real, 0)
        jacobian = sketch.jacobian(at.take(here), by_own) + sketch.jacobian(at.take(there), by_partner)
        ratios = self.least / discs.diameters
        yield Tightness(at.take(here), ratios, scaled(jacobian, rows=-ratios / discs.diameters))

    def measure(self, sketch: Sketch, values: Floats) -> float | None:
        """Return the least width of the material in a sketch, or None if nothing bounds a disc."""
        found = self.tightness(sketch, values, 2 * self.samples.design.outline.size)
        ratio = max(part.ratios.max(initial=0) for part in found)
        return self.least / ratio if ratio else None

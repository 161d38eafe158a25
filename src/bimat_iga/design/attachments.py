"""Constraints on the attachments, which are the stretches along which the solid touches a supported edge.

The design may use any part of a supported edge. But minimum widths are not enforced near the outline, so a member could
taper to a point there, and hinge on it. Each attachment therefore keeps a least length. Its ends are the zeros of the
level set along the edge, so its length can be linearized in the level set's coefficients.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.kept import SPACING, points_along
from bimat_iga.design.regions import solid_signs
from bimat_iga.meshing.border import value_rows
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.levelset import LevelSets
from bimat_iga.studies.registry import studies_of


@dataclass(frozen=True, eq=False)
class SupportedEdge:
    rows: sparse.csr_array
    """This (samples, coefficients) matrix gives the level set at equally spaced samples, as positive in solid."""
    length: float

    def attachments(self, x: Floats, least: float) -> Inequalities:
        """Linearize, at the design x, that each attachment has the least length, or half the edge's if that is less."""
        values = self.rows @ x
        spacing = self.length / (len(values) - 1)
        in_solid = values > 0
        before = np.flatnonzero(in_solid[:-1] != in_solid[1:])  # the last sample before each change of sign
        slopes = (values[before + 1] - values[before]) / spacing
        crossings = before * spacing - values[before] / slopes

        # A crossing moves by −δφ / slope, and the edge's own ends stay. Solid and hole alternate between these ends.
        still = sparse.csr_array((1, len(x)))
        motions = sparse.vstack([still, scaled(self.rows[before], rows=-1 / slopes), still], "csr")
        ends = np.r_[0, crossings, self.length]
        starts = np.arange(0 if in_solid[0] else 1, len(ends) - 1, 2)
        shortfalls = min(least, self.length / 2) - np.diff(ends)[starts]
        return Inequalities(shortfalls, motions[starts] - motions[starts + 1])


def supported_edges(problem: Problem, boundary: Boundary, levelsets: LevelSets) -> Iterator[SupportedEdge]:
    """Sample each range of each support, once for each level set that can put a hole there."""
    chart, spacing = boundary.chart, SPACING * levelsets.span
    edges = [ranges for study in studies_of(problem) for ranges in study.supported_edges(problem, boundary)]
    parts = [part for ranges in edges for part in ranges]
    for part in parts:
        points = chart.locate(points_along(chart, part, spacing))
        for number, sign in solid_signs(problem).items():
            yield SupportedEdge(sign * value_rows(levelsets, number, points), part.end - part.start)

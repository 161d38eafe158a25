"""Where the solid lies on a supported edge. The design may use any part of that edge, but no knife's edge.

Widths are not asked near the outline, so a member could taper to a point there, and hinge on it. Each stretch of
contact therefore keeps a least length. Only the removal of a whole feature ends one.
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
    """(samples, coefficients) for equally spaced samples. A row's product with a flat design is positive in solid."""
    length: float

    def attachments(self, x: Floats, least: float) -> Inequalities:
        """Each stretch of contact is to have the least length, or half of the edge if that is less."""
        values = self.rows @ x
        spacing, in_solid = self.length / (len(values) - 1), values > 0
        before = np.flatnonzero(in_solid[:-1] != in_solid[1:])
        slopes = (values[before + 1] - values[before]) / spacing
        crossings = before * spacing - values[before] / slopes

        # The edge's own ends do not move, and the stretches between all ends are solid and hole in turn.
        still = sparse.csr_array((1, len(x)))
        motions = sparse.vstack([still, scaled(self.rows[before], rows=-1 / slopes), still], "csr")
        ends = np.r_[0, crossings, self.length]
        starts = np.arange(0 if in_solid[0] else 1, len(ends) - 1, 2)
        return Inequalities(min(least, self.length / 2) - np.diff(ends)[starts], motions[starts] - motions[starts + 1])


def supported_edges(problem: Problem, boundary: Boundary, levelsets: LevelSets) -> Iterator[SupportedEdge]:
    """Each range of each support, for each level set that can put a hole there."""
    chart, spacing = boundary.chart, SPACING * levelsets.each[0].span_size.min()
    edges = [ranges for study in studies_of(problem) for ranges in study.supported_edges(problem, boundary)]
    parts = [part for ranges in edges for part in ranges]
    for part in parts:
        points = chart.locate(points_along(chart, part, spacing))
        for number, sign in solid_signs(problem).items():
            yield SupportedEdge(sign * value_rows(levelsets, number, points), part.end - part.start)

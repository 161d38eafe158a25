"""Linear inequality constraints on an optimizer's step. Kept regions, widths and limits all take this form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The m linear constraints values + rows @ step ≤ 0 on a step of n variables."""

    values: Floats
    """The (m,) values of the constraints at a step of zero. A positive one is violated."""
    rows: sparse.csr_array
    """The (m, n) gradients of the constraints."""

    @staticmethod
    def stacked(parts: "Sequence[Inequalities]", variables: int) -> "Inequalities":
        rows = sparse.vstack([sparse.csr_array((0, variables)), *(part.rows for part in parts)], "csr")
        return Inequalities(np.concatenate([[], *(part.values for part in parts)]), rows)

    def __len__(self) -> int:
        return len(self.values)

    def after(self, step: Floats) -> Floats:
        """Return the (m,) values after an (n,) step."""
        return self.values + self.rows @ step

    def loosened(self, by: Floats | float) -> "Inequalities":
        """Allow each constraint a violation of this size."""
        return replace(self, values=self.values - by)

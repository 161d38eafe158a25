"""A view is one field of a result as a picture shows it. The studies make them, and `output/pictures` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr
from bimat_iga.forms.quadrature import inside, sample
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats

_MOST_POINTS = 30_000  # of a field: more would be smaller than a few pixels each


@dataclass(frozen=True, eq=False)
class View:
    name: str
    """The view's title, such as "Stress in steel"."""
    case: int | None
    """The load case, or None for the worst of all, or for a field that has no cases."""
    label: str
    """What the colours stand for."""
    quantity: str
    """The kind of the values' unit, as `Units` knows it."""
    explanation: str
    value: Expr
    batches: Sequence[ElementBatch]
    """The elements, with the fields that `value` reads. The largest value over these is shown."""
    peak: float
    at: Point
    top: float
    """The top of the colour scale. It is below a peak at a singular point, which would take the whole scale."""
    singular: bool = False
    """Whether the peak lies at a singular point."""
    magnification: float = 0.0
    """The factor on the displacement with which the part is drawn deformed. Zero draws it undeformed."""
    figure: str = ""
    """The text that a heading shows in place of the peak value, such as a mode's frequency."""
    main: bool = True
    """Whether design.png has room for it."""

    @cached_property
    def sampled(self) -> tuple[Floats, Floats, Floats]:
        """The samples on a grid in each element: (elements, n, n, 2) points, the deformed points, and their values."""
        first = self.batches[0]
        count = int(np.clip(np.sqrt(_MOST_POINTS / len(first)), 2, 5))
        rule, shape = inside(np.linspace(0, 1, count)), (len(first), count, count)
        values = np.max([sample(self.value, rule, batch)[0] for batch in self.batches], axis=0)
        points = rule.tables[0] @ first.net("x")
        moved = points
        if self.magnification:
            moved = points + self.magnification * (rule.tables[0] @ first.net("u")[..., :2])
        return points.reshape(*shape, 2), moved.reshape(*shape, 2), values.reshape(shape)

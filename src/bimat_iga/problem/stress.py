"""`[stress]`: the p-norm that stands for the largest von Mises stress."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem.material_names import ALL, material_or_all
from bimat_iga.problem.rules import Record, between, choice, key, positive, sound, tables
from bimat_iga.problem.shapes import Shape

MEASURES = ("centers", "domain", "interface", "interface_mean", "domain_mean")
"""The first three are the measures I, II and III of Kosta and Amir."""
INTERFACE_MEASURES = ("interface", "interface_mean")
_HIGHEST_EXPONENT = 1000  # the norm of a million samples is then within 1.4% of their largest
_MOST_IGNORED = 500  # each is measured against every stress sample in every iteration


@dataclass(frozen=True)
class Stress(Record):
    measure: str = key(choice(*MEASURES), "interface_mean")
    """Where the stress is sampled. A mean divides the integral by the area or the length."""
    material: str = key(material_or_all, ALL)
    """Whose stress counts."""
    p: float = key(between(1, _HIGHEST_EXPONENT), 8.0)
    """The exponent of the norm."""
    p_final: float | None = key(between(1, _HIGHEST_EXPONENT), None)
    """In a run the exponent doubles up to this one."""
    reference: float | None = key(positive, None)
    """What the objective divides the measure by (f* of Kosta and Amir); the start's if absent."""
    ignore: Sequence[Shape] = key(tables(Shape), ())
    """Shapes in which the stress does not count, as around a clamp."""

    def _conflicts(self) -> Iterator[str]:
        if sound(self.ignore) and len(self.ignore) > _MOST_IGNORED:
            yield f"ignore has {len(self.ignore):,} shapes, and the limit is {_MOST_IGNORED}. Join some in a polygon."
        for index, shape in enumerate(self.ignore if sound(self.ignore) else ()):
            if shape.kind == "grid":
                yield f"ignore[{index}] is a grid. Give its circles one by one."
            if shape.material:
                yield f"ignore[{index}].material does not belong here: no material's stress counts in it. Remove it."
        if self.p_final is not None and sound(self.p, self.p_final) and self.p_final < self.p:
            yield f"p_final is {self.p_final:g}, below p. Give {self.p:g} or more."

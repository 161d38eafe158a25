"""`[stress]`: where a limit on the von Mises stress holds, and the p-norm that stands for its largest value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem.material_names import ALL, material_or_all
from bimat_iga.problem.rules import Record, Unstated, between, choice, key, positive, tables, valid
from bimat_iga.problem.shapes import Shape

MEASURES = ("centers", "domain", "interface", "interface_mean", "domain_mean")
"""The first three are the measures I, II and III of Kosta and Amir."""
INTERFACE_MEASURES = ("interface", "interface_mean")
EVERYWHERE, INTERFACE = "everywhere", "interface"
_HIGHEST_EXPONENT = 1000  # the norm of a million samples is then within 1.4% of their largest
_MOST_IGNORED = 500  # each is measured against every stress sample in every iteration


def _measure(value: Any) -> str:
    return value if isinstance(value, Unstated) else choice(*MEASURES)(value)


@dataclass(frozen=True)
class Stress(Record):
    measure: str = key(_measure, Unstated("interface_mean"))
    """The measure says where the p-norm samples the stress. A mean divides the integral by the area or the length."""
    material: str = key(material_or_all, ALL)
    """Only the stress in this material counts."""
    p: float = key(between(1, _HIGHEST_EXPONENT), 8.0)
    """The p-norm has this exponent."""
    p_final: float | None = key(between(1, _HIGHEST_EXPONENT), None)
    """In a run the exponent doubles up to this one."""
    reference: float | None = key(positive, None)
    """The objective divides the p-norm by this stress, Kosta and Amir's f*. The default is the start's p-norm."""
    ignore: Sequence[Shape] = key(tables(Shape), ())
    """The stress does not count inside these shapes, which may surround the end of a clamp, for example."""
    where: str | None = key(choice(EVERYWHERE, INTERFACE), None)
    """The limit `max_stress` applies "everywhere" or on the "interface". `limits_hold` gives the default."""

    @property
    def measure_stated(self) -> bool:
        return not isinstance(self.measure, Unstated)

    @property
    def counts_singular_points(self) -> bool:
        """The largest stress includes the singular points of supports and loads if only `measure` is stated."""
        return self.measure_stated and self.where is None

    def limits_hold(self, with_holes: bool) -> str:
        """Say where `max_stress` applies in a problem with or without holes: "everywhere" or "interface"."""
        if self.where:
            return self.where
        if self.measure_stated:
            return INTERFACE if self.measure in INTERFACE_MEASURES else EVERYWHERE
        return EVERYWHERE if with_holes else INTERFACE

    def _conflicts(self) -> Iterator[str]:
        ignored = self.ignore if valid(self.ignore) else ()
        if len(ignored) > _MOST_IGNORED:
            yield f"ignore has {len(ignored):,} shapes, and the limit is {_MOST_IGNORED}. Join some in a polygon."
        for index, shape in enumerate(ignored):
            if shape.kind == "grid":
                yield f"ignore[{index}] is a grid. Give its circles one by one."
            if shape.material:
                yield f"ignore[{index}].material does not belong here: no material's stress counts in it. Remove it."
        if self.p_final is not None and valid(self.p, self.p_final) and self.p_final < self.p:
            yield f"p_final is {self.p_final:g}, below p. Give {self.p:g} or more."

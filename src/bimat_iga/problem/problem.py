"""The class `Problem`: all tables of a problem file, completed and checked against each other.

`Statement` declares the tables, and each table checks its own keys. When a problem is made, `_conflicts` then fills in
the defaults that depend on other tables, and lists the faults across tables. `valid` tells whether a table passed its
own checks, since the others are checked even if it did not.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from bimat_iga.problem.consistency import faults_across_tables, placed_entries
from bimat_iga.problem.rules import valid
from bimat_iga.problem.statement import Statement


@dataclass(frozen=True)
class Problem(Statement):
    """A problem holds everything in a problem file. A table may be given as its dataclass or as a dict."""

    def __post_init__(self) -> None:
        # A part that is only reshaped has one solid. The hole around it need not be stated.
        design, materials = self.design, self.materials
        keys = design if isinstance(design, Mapping) else getattr(design, "__dict__", {})
        reshapes = any(str(name).strip().lower() == "reshape" and value for name, value in keys.items())
        if reshapes and isinstance(materials, Mapping) and len(materials) == 1:
            object.__setattr__(self, "materials", {**materials, "air": {"void": True}})
        super().__post_init__()

    def _conflicts(self) -> Iterator[str]:
        self._complete()
        return faults_across_tables(self)

    def _complete(self) -> None:
        """Fill in the defaults that depend on other tables."""
        if self.only_heat and valid(self.objective) and not self.objective.figure_stated:
            object.__setattr__(self, "objective", replace(self.objective, minimize="mean_temperature"))

        # A closed patch is sewn into a ring, unless an entry names one of the two edges that coincide.
        if valid(self.domain) and self.domain.patch and (axis := self.domain.patch.closes_along) is not None:
            named = {entry.edge for _, entry in placed_entries(self)}
            seam_edges = ("left", "right") if axis == 0 else ("bottom", "top")
            object.__setattr__(self, "domain", replace(self.domain, slit=not named.isdisjoint(seam_edges)))

        if valid(self.materials, self.design) and not any(self.design.material_faults(self.materials.names)):
            object.__setattr__(self, "design", self.design.for_materials(self.materials.names))

"""`[[heat]]`: where steady heat enters and leaves the part. An edge that no entry names is insulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import number_of
from bimat_iga.problem.places import EDGE_KEYS, edge_name
from bimat_iga.problem.rules import Point, Record, finite, key, positive
from bimat_iga.problem.tables.domain import INTERFACE

_ON_EDGES = ("temperature", "flux", "film", "ambient")
_PLACES = (*EDGE_KEYS, "range")


@dataclass(frozen=True)
class Heat(Record):
    """A heat entry puts a fixed temperature, a flux or convection on an edge, or a source in the solid."""

    edge: str | None = key(edge_name, None)
    """The entry acts on the edge of this name. The name "interface" means the walls of the designed holes."""
    range: Point | None = key(rules.interval, None)
    """The entry acts only between these two lengths along its edge."""
    temperature: float | None = key(finite, None)
    """The edge is fixed at this temperature."""
    flux: float | None = key(finite, None)
    """This much heat enters per time and per area of the edge's face."""
    film: float | None = key(positive, None)
    """The film coefficient of convection is the heat that leaves per time, area and degree above `ambient`."""
    ambient: float | None = key(finite, None)
    """The surroundings of a convecting edge have this temperature."""
    source: float | None = key(finite, None)
    """The solid generates this much heat per time and volume."""
    material: str | None = key(rules.text, None)
    """The source lies in this material, or by default in all solid."""
    near: Point | None = key(rules.point, None)
    """The entry acts on the smooth edge, from corner to corner, that is nearest this point."""
    segment: Point | None = key(rules.point, None)
    """The entry acts on the one line, arc or spline that is nearest this point."""

    @property
    def outside(self) -> float | None:
        """Heat can leave here toward this temperature, the fixed or the ambient one. A flux or a source has none."""
        return self.ambient if self.temperature is None else self.temperature

    def material_in(self, names: Sequence[str]) -> str | None:
        """Find `material` among these names, whatever its letter case, and return it as they spell it."""
        number = number_of((self.material or "").strip(), names)
        return None if number is None else names[number]

    def heats(self, name: str) -> bool:
        """Tell whether this entry is a source in the material of this name."""
        if self.source is None:
            return False
        return self.material is None or self.material_in([name]) is not None

    def _conflicts(self) -> Iterator[str]:
        kinds, places = self._given(_ON_EDGES), self._given(_PLACES)
        if self.source is not None:
            if others := kinds + places:
                yield f"{others[0]} does not go with source, which fills a material. Give each its own [[heat]]."
            return
        if not kinds:
            yield "temperature is missing. Give one of: temperature, flux, film with ambient, source."
            return
        if self.material is not None:
            yield "material goes with source. Remove it: an edge's condition acts on any solid there."
        if len(self._given(EDGE_KEYS)) != 1:
            yield "edge or near or segment: give exactly one of them."
        elif self.edge == INTERFACE and self.range is not None:
            yield f'range does not go with edge = "{INTERFACE}", which moves with the design. Remove it.'
        if self.temperature is not None and len(kinds) > 1:
            yield f"{kinds[1]} has no effect where the temperature is fixed. Give one or the other."
        elif (self.film is None) != (self.ambient is None):
            yield f"{'film' if self.film is None else 'ambient'} is missing. Convection needs film and ambient."


def coldest(entries: Sequence[Heat]) -> float:
    """Return the lowest fixed or ambient temperature. Temperature rises are measured from it."""
    return min(entry.outside for entry in entries if entry.outside is not None)

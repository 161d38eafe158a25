"""`[[heat]]`: where steady heat enters and leaves the part. An edge that no entry names is insulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import number_of
from bimat_iga.problem.places import edge_name
from bimat_iga.problem.rules import Point, Record, finite, key, positive
from bimat_iga.problem.tables.domain import INTERFACE

_ON_EDGES = ("temperature", "flux", "film", "ambient")
_PLACES = ("edge", "near", "range")


@dataclass(frozen=True)
class Heat(Record):
    """A fixed temperature, a flux or convection on an edge, or a source in the solid."""

    edge: str | None = key(edge_name, None)
    """Where it acts. "interface" is the walls of the designed holes."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that counts, as lengths along it."""
    temperature: float | None = key(finite, None)
    """At which the edge is held."""
    flux: float | None = key(finite, None)
    """Heat per time and area of the edge's face; positive goes in."""
    film: float | None = key(positive, None)
    """The coefficient of convection: heat per time, area and degree above `ambient`."""
    ambient: float | None = key(finite, None)
    """The temperature of the surroundings."""
    source: float | None = key(finite, None)
    """Heat per time and volume."""
    material: str | None = key(rules.text, None)
    """The material that holds the source; all solid if absent."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge nearest this point."""

    @property
    def outside(self) -> float | None:
        """The temperature to which heat can leave here, if it can."""
        return self.ambient if self.temperature is None else self.temperature

    def material_in(self, names: Sequence[str]) -> str | None:
        """The one of these names that `material` means, whatever its letter case."""
        number = number_of((self.material or "").strip(), names)
        return None if number is None else names[number]

    def heats(self, name: str) -> bool:
        """Whether it is a source in the material of this name."""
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
        if len(self._given(("edge", "near"))) != 1:
            yield "edge or near: give exactly one of them."
        elif self.edge == INTERFACE and self.range is not None:
            yield f'range does not go with edge = "{INTERFACE}", which moves with the design. Remove it.'
        if self.temperature is not None and len(kinds) > 1:
            yield f"{kinds[1]} has no effect where the temperature is fixed. Give one or the other."
        elif (self.film is None) != (self.ambient is None):
            yield f"{'film' if self.film is None else 'ambient'} is missing. Convection needs film and ambient."


def coldest(entries: Sequence[Heat]) -> float:
    """The lowest temperature to which heat can leave. Rises of temperature count from it."""
    return min(entry.outside for entry in entries if entry.outside is not None)

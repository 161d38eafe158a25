"""Numbers, units and the entries of a problem, in the words that pictures and the report share."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.problem.places import OnEdge
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.heat import Heat
from bimat_iga.problem.tables.loads import Load
from bimat_iga.problem.tables.modes import CarriedMass
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.tables.supports import Support

_SYSTEMS = {
    "um": ("µm", "µN", "MPa", "kg"),
    "mm": ("mm", "N", "MPa", "t"),
    "cm": ("cm", "N", "N/cm²", "(100 kg)"),
    "m": ("m", "N", "Pa", "kg"),
    "in": ("in", "lbf", "psi", "(lbf·s²/in)"),
}
"""For each unit of length, the length, force, stress and mass that are customary with it, with time in seconds."""
_PLAIN_RANGE = 1e-3, 1e7  # numbers in between need no exponent
_PLACE_DIGITS = 4  # of the part's size


def plain(text: str) -> str:
    """The text on one line, without the control characters that no format can hold."""
    return re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)


def number(value: float, digits: int = 4) -> str:
    if value and not _PLAIN_RANGE[0] <= abs(value) < _PLAIN_RANGE[1]:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}e{int(exponent)}"
    return np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-")


def pair(values: Sequence[float], digits: int = 6) -> str:
    return f"({', '.join(number(value, digits) for value in values)})"


def place(point: Point, size: float) -> str:
    """A computed point, to the digits that matter in a part of this size."""
    return pair(np.round(point, _PLACE_DIGITS - 1 - int(np.floor(np.log10(size)))).tolist(), 12)


@dataclass(frozen=True)
class Units:
    """A problem states only its unit of length. Without one, nothing is labelled."""

    length: str | None

    def of(self, quantity: str) -> str:
        if not self.length:
            return ""
        length, force, stress, mass = _SYSTEMS[self.length]
        return {
            "": "",
            "length": length,
            "area": f"{length}²",
            "force": force,
            "stress": stress,
            "work": f"{force}·{length}",
            "stiffness": f"{force}/{length}",
            "force per volume": f"{force}/{length}³",
            "mass": mass,
            "density": f"{mass}/{length}³",
            "acceleration": f"{length}/s²",
            "temperature": "°",
            "expansion": "1/°",
            "frequency": "Hz",
            "spin": "rad/s",
        }[quantity]

    def text(self, value: float | Sequence[float], quantity: str, digits: int = 6) -> str:
        """A number or a vector with its unit."""
        figure = pair(value, digits) if isinstance(value, Sequence) else number(value, digits)
        return f"{figure}\u00a0{self.of(quantity)}".rstrip()

    def label(self, words: str, quantity: str) -> str:
        return f"{words} ({self.of(quantity)})" if self.of(quantity) else words


def where(entry: OnEdge) -> str:
    if point := getattr(entry, "point", None):
        return f"at {pair(point)}"
    if entry.edge == INTERFACE:
        return "on the walls of the holes"
    if entry.edge is None and entry.near is None:
        return "on all solid"
    edge = f"on the edge near {pair(entry.near)}" if entry.near else f"on edge “{plain(entry.edge or '')}”"
    return edge + (f" from {number(entry.range[0], 6)} to {number(entry.range[1], 6)}" if entry.range else "")


def support_text(support: Support, units: Units) -> str:
    along = {"xy": "x and y", "normal": "the normal"}.get(support.fix, support.fix)
    if support.stiffness:
        kind = f"spring of {units.text(support.stiffness, 'stiffness')} along {along}"
    elif support.fix == "xy":
        kind = "pin" if support.point else "clamp"
    else:
        kind = f"roller that holds {along}"
    if not support.moves:
        return f"{kind} {where(support)}"
    in_case = f" in case “{plain(support.case)}”" if support.case else ""
    return f"{kind} {where(support)}, moved by {units.text(support.shift(), 'length')}{in_case}"


_ON_EDGES = {
    "force": ("force", "force"),
    "bearing": ("pin force", "force"),
    "pressure": ("pressure", "stress"),
    "traction": ("traction", "stress"),
}
_EVERYWHERE = {
    "body_force": ("body force", "force per volume"),
    "gravity": ("gravity", "acceleration"),
    "temperature_change": ("temperature change", "temperature"),
    "spin": ("spin", "spin"),
}
_OF_HEAT = {
    "temperature": ("temperature", "temperature"),
    "flux": ("heat flux", ""),
    "film": ("film coefficient", ""),
    "ambient": ("ambient", "temperature"),
    "source": ("heat source per volume", ""),
}
"""For each key, its name and its quantity. The unit of heat does not follow from that of length."""


def _given(entry: object, keys: dict[str, tuple[str, str]], units: Units) -> Iterator[str]:
    for key, (name, quantity) in keys.items():
        if (value := getattr(entry, key)) is not None:
            yield f"{name} from a function" if callable(value) else f"{name} {units.text(value, quantity)}"


def load_text(load: Load, units: Units) -> str:
    on_edge, everywhere = (" and ".join(_given(load, keys, units)) for keys in (_ON_EDGES, _EVERYWHERE))
    return "; ".join(filter(None, [on_edge and f"{on_edge} {where(load)}", everywhere]))


def heat_text(heat: Heat, units: Units) -> str:
    within = f"in {plain(heat.material)}" if heat.material else where(heat)
    return f"{' and '.join(_given(heat, _OF_HEAT, units))} {within}"


def mass_text(mass: CarriedMass, units: Units) -> str:
    return f"carried mass {units.text(mass.mass, 'mass')} {where(mass)}"


def probe_text(probe: Probe) -> str:
    return f"{'' if probe.point else 'mean '}displacement along {pair(probe.direction)} {where(probe)}"

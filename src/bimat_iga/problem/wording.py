"""Numbers, units and the entries of a problem, in the words that the console, pictures and the report share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.problem.places import OnEdge
from bimat_iga.problem.rules import Point
from bimat_iga.problem.statement import Statement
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
"""Each unit of length goes with these labels of length, force, stress and mass. Time is in seconds."""
_PLAIN_RANGE = 1e-3, 1e7  # numbers in between need no exponent
_PLACE_DIGITS = 4  # A point gets the decimals that give the part's size so many significant digits.


def plain(text: str) -> str:
    """Put the text on one line, with spaces for the control characters that output formats cannot hold."""
    return re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)


def number(value: float, digits: int = 4) -> str:
    """Format a number with this many significant digits, as in 70000, 0.01235 or 2.1e11."""
    if value and not _PLAIN_RANGE[0] <= abs(value) < _PLAIN_RANGE[1]:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}e{int(exponent)}"
    return np.format_float_positional(value + 0.0, digits, unique=False, fractional=False, trim="-")


def pair(values: Sequence[float], digits: int = 6) -> str:
    return f"({', '.join(number(value, digits) for value in values)})"


def place(point: Point, size: float) -> str:
    """Format a computed point, rounded to the decimals that matter in a part of this size."""
    decimals = _PLACE_DIGITS - 1 - int(np.floor(np.log10(size)))
    return pair(np.round(point, decimals).tolist(), digits=12)


@dataclass(frozen=True)
class Units:
    """The labels of all quantities follow from the problem's unit of length. Without one, nothing is labelled."""

    length: str | None

    def of(self, quantity: str) -> str:
        """Return the unit of a quantity, such as "MPa" for "stress"."""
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
        """Format a number or a vector with its unit."""
        figure = pair(value, digits) if isinstance(value, Sequence) else number(value, digits)
        return f"{figure}\u00a0{self.of(quantity)}".rstrip()

    def label(self, words: str, quantity: str) -> str:
        """Label an axis or a column, as in "x (mm)"."""
        return f"{words} ({self.of(quantity)})" if self.of(quantity) else words


def where(entry: OnEdge) -> str:
    """Say where an entry acts, in the terms in which the user stated it."""
    if point := getattr(entry, "point", None):
        return f"at {pair(point)}"
    if entry.edge == INTERFACE:
        return "on the walls of the holes"
    if entry.edge:
        edge = f"on edge “{plain(entry.edge)}”"
    elif entry.near:
        edge = f"on the edge near {pair(entry.near)}"
    elif entry.segment:
        edge = f"on the segment near {pair(entry.segment)}"
    else:
        return "on all solid"
    if entry.range:
        return f"{edge} from {number(entry.range[0], 6)} to {number(entry.range[1], 6)}"
    return edge


def support_text(support: Support, units: Units) -> str:
    """Describe a support: its kind, its place, and any prescribed displacement."""
    along = {"xy": "x and y", "normal": "the normal"}.get(support.fix or "", support.fix)
    if support.pin:
        kind = f"pin held along {pair(support.pin)}" if isinstance(support.pin, tuple) else "pin"
    elif support.stiffness:
        kind = f"spring of {units.text(support.stiffness, 'stiffness')} along {along}"
    elif support.fix == "xy":
        kind = "fixed point" if support.point else "clamp"
    elif support.fix:
        kind = f"roller that holds {along}"
    else:
        kind = "support"
    if support.out_of_plane:
        kind += f", {support.out_of_plane} out of the plane,"
    if not support.moves:
        return f"{kind} {where(support)}"
    in_case = f" in case “{plain(support.case)}”" if support.case else ""
    return f"{kind} {where(support)}, moved by {units.text(support.shift(), 'length')}{in_case}"


_ON_EDGES = {
    "force": ("force", "force"),
    "bearing": ("pin force", "force"),
    "torque": ("torque", "work"),
    "pressure": ("pressure", "stress"),
    "traction": ("traction", "stress"),
}
_EVERYWHERE = {
    "body_force": ("body force", "force per volume"),
    "gravity": ("gravity", "acceleration"),
    "temperature_change": ("temperature change", "temperature"),
    "spin": ("spin", "spin"),
    "face_pressure": ("pressure on the face", "stress"),
}
_OF_HEAT = {
    "temperature": ("temperature", "temperature"),
    "flux": ("heat flux", ""),
    "film": ("film coefficient", ""),
    "ambient": ("ambient", "temperature"),
    "source": ("heat source per volume", ""),
}
"""These three tables map a key to its name and its quantity. The unit of heat does not follow from that of length."""


def _values_text(entry: object, keys: dict[str, tuple[str, str]], units: Units) -> str:
    """List the values that the entry has for these keys, as in "force (0, -5) N and pressure 2 MPa"."""
    texts = []
    for key, (name, quantity) in keys.items():
        value = getattr(entry, key)
        if callable(value):
            texts.append(f"{name} from a function")
        elif value is not None:
            texts.append(f"{name} {units.text(value, quantity)}")
    return " and ".join(texts)


def load_text(load: Load, units: Units) -> str:
    """Describe a load: first what acts on its edge or point, and then what acts on all solid."""
    texts = []
    if on_edge := _values_text(load, _ON_EDGES, units):
        texts.append(f"{on_edge} {where(load)}")
    if everywhere := _values_text(load, _EVERYWHERE, units):
        texts.append(f"{everywhere} about {pair(load.center)}" if load.spin and load.center else everywhere)
    if load.region:
        texts[-1] += f" within the {load.region.kind}"
    if load.travel and load.width:
        first, last = (number(length, 6) for length in load.travel)
        texts[0] += f", {units.text(load.width, 'length')} wide, anywhere from {first} to {last}"
    return "; ".join(texts)


def case_text(load: Load, problem: Statement) -> str:
    """Say in which cases a load acts, as the end of its description. With only one case, that needs no words."""
    if len(problem.stated_cases) == 1:
        return ""
    return ", in every case" if load.always else f", in case “{plain(load.case)}”"


def heat_text(heat: Heat, units: Units) -> str:
    within = f"in {plain(heat.material)}" if heat.material else where(heat)
    return f"{_values_text(heat, _OF_HEAT, units)} {within}"


def mass_text(mass: CarriedMass, units: Units) -> str:
    return f"carried mass {units.text(mass.mass, 'mass')} {where(mass)}"


def probe_text(probe: Probe) -> str:
    reading = "displacement" if probe.point else "mean displacement"
    return f"{reading} along {pair(probe.direction)} {where(probe)}"


def thickness_text(problem: Statement, units: Units) -> str:
    """Give the part's thickness, or the range of its materials' thicknesses."""
    thickest = units.text(max(problem.thicknesses), "length")
    return f"{number(min(problem.thicknesses), 6)} to {thickest}" if problem.is_stepped else thickest


def entry_texts(problem: Statement) -> dict[str, list[str]]:
    """Describe each support, load, carried mass and heat entry as the user stated it, by the name of its table."""
    units = Units(problem.domain.units)
    loads = [load_text(load, units) + case_text(load, problem) for load in problem.loads]
    return {
        "supports": [support_text(support, units) for support in problem.supports],
        "loads": loads,
        "masses": [mass_text(mass, units) for mass in problem.masses],
        "heat": [heat_text(heat, units) for heat in problem.heat],
    }

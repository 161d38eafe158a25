"""The drawing of a problem's supports, loads, masses and probes around its part, with the symbols of mechanics.

`draw_conditions` draws each entry, and returns a `Mark` for it, from which the tags and the legend are made. Each
private function that draws an entry returns the point at which its tag belongs.

Points and directions are complex numbers here. So `1j**axis` is the unit vector along x or y, multiplying by −1j turns
clockwise, and `(vector / normal).real` is a vector's component along a unit normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.output.outlines import points_along
from bimat_iga.output.pictures import symbols
from bimat_iga.output.pictures.canvas import INK, Axes, write_at
from bimat_iga.output.pictures.layout import shape_patch
from bimat_iga.problem import wording
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.loads import Load
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Complexes, Floats
from bimat_iga.studies.contact.seats import seats_of
from bimat_iga.studies.registry import studies_of

CASE_COLORS = ("#137333", "#8e44ad", "#a86a00", "#00808a", "#b0245a")
_PROBE_COLOR, _BAND_COLOR, _MASS_COLOR = "#1f5fbf", "#c2410c", "#6b4f2a"
_SYMBOL = 0.024  # A symbol measures this fraction of the part's size.
_SLENDER = 2.5  # A part that is longer than this times √(width · height) gets smaller symbols.
_ARROW = 3.0  # The longest arrow measures this many symbols.
_ACROSS = 0.9  # A fixed axis is drawn as a roller if its cosine to the edge's normal is above this.
_MOST_KEYS = 12  # entries in a legend
_NO_WALLS = np.empty((0, 2, 2))


class Mark(NamedTuple):
    """One entry of the problem, as it was drawn."""

    tag: str
    """The entry's short label, such as "S1" for the first support."""
    at: Point | None
    """Where its tag belongs. A load that acts everywhere has no place."""
    color: str
    text: str


class Stations(NamedTuple):
    """The n points of the outline at which symbols are drawn."""

    points: Complexes
    normals: Complexes
    """The outward unit normals."""
    room: Floats
    """How far a symbol may reach along the normal: in a round hole, its radius."""


def stations_along(outline: Outline, ranges: Ranges, spacing: float, fewest: int = 2) -> Stations:
    """Divide the ranges into equal pieces of about this spacing, and put a station at the middle of each."""
    starts = np.array([part.start for part in ranges])
    before = np.cumsum([0, *(part.end - part.start for part in ranges)])
    count = max(fewest, round(before[-1] / spacing))
    along = (np.arange(count) + 0.5) * before[-1] / count
    which = np.searchsorted(before, along) - 1
    curves = np.array([part.edge for part in ranges])[which]
    points, tangents, curvatures = outline.at(curves, starts[which] + along - before[which])
    return Stations(as_complex(points), -1j * as_complex(tangents), 1 / np.maximum(-curvatures, 1 / outline.size))


def _middle_of(outline: Outline, ranges: Ranges) -> Stations:
    return stations_along(outline, ranges, np.inf, fewest=1)


def _station_at(outline: Outline, point: Point) -> Stations:
    """Make one station at a point, facing the nearest way out of the part. At a corner it bisects the two edges."""
    around = np.add(point, 1e-3 * outline.size * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]))
    curves, places, _ = outline.nearest(around)
    way_out = -1j * as_complex(outline.at(curves, places).tangents).sum() or -1j
    return Stations(np.array([complex(*point)]), np.array([way_out / abs(way_out)]), np.array([outline.size]))


def _outward(axis: complex, normals: Complexes) -> Complexes:
    """Return, for (n,) normals, the axis or its opposite, whichever leads out of the part. A tie gives the opposite."""
    return np.where((normals / axis).real > 1e-6, axis, -axis)


@dataclass(frozen=True)
class _Pen:
    """A pen draws in one colour, at a size that suits the part."""

    ax: Axes
    outline: Outline
    color: str

    @property
    def size(self) -> float:
        return _SYMBOL * min(self.outline.size, _SLENDER * np.ptp(self.outline.bounds, axis=0).prod() ** 0.5)

    def lines(self, lines: Sequence[Complexes], width: float = 0.9) -> None:
        self.ax.add_collection(
            LineCollection(list(map(as_pairs, lines)), colors=self.color, linewidths=width, zorder=4)
        )

    def trace(self, ranges: Ranges) -> None:
        """Draw a heavy line along the ranges, which shows exactly how far they reach."""
        self.lines([as_complex(points) for points in points_along(self.outline, ranges, count=49)], width=2)

    def stamp(self, symbol: symbols.Symbol, stations: Stations, headings: Complexes) -> None:
        """Draw a symbol at each station, pointing along its heading, and smaller where a hole leaves little room."""
        reach = max(line.real.max() for line in symbol)
        sizes = np.minimum(self.size, 0.6 * stations.room / reach)
        self.lines(symbols.placed(symbol, stations.points, headings * sizes))

    def arrows(self, stations: Stations, vectors: Complexes) -> None:
        """Draw arrows outside the part: one that pushes ends at its station, and one that pulls starts there."""
        longest = np.minimum(_ARROW * self.size, 0.8 * stations.room)
        arrows = vectors * longest / (abs(vectors).max() or 1)
        pulls = (arrows / stations.normals).real
        along_edge = abs(pulls) < 0.2 * abs(arrows)
        tails = stations.points - arrows * np.where(along_edge, 0.5, pulls < 0)
        tails += longest * np.where(along_edge, 0.2, 0.02) * stations.normals
        look = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.016, "minlength": 0}
        head = {"headwidth": 4.5, "headlength": 6, "headaxislength": 5.5}
        self.ax.quiver(*as_pairs(tails).T, *as_pairs(arrows).T, color=self.color, zorder=5, **look, **head)
        self.ax.update_datalim(as_pairs(np.r_[tails, tails + arrows]))

    def along_z(self, points: Complexes, sense: float) -> None:
        """Draw arrows that point at the viewer, or away if the sense is negative."""
        symbol = symbols.TOWARD if sense > 0 else symbols.AWAY
        self.lines(symbols.placed(symbol, points, np.full(len(points), self.size)), width=1.3)

    def tag_place(self, stations: Stations, beyond: float) -> Point:
        """Place a tag `beyond` symbols out from the middle station, or just inside the part if a hole is too small."""
        point, normal, room = (column[len(column) // 2] for column in stations)
        offset = beyond if room > beyond * self.size else -1.1
        at = as_pairs(point + self.size * normal * offset)
        self.ax.update_datalim(at + self.size * np.array([[-0.6], [0.6]]))
        return at[0], at[1]


def _point_support(pen: _Pen, support: Support) -> Point:
    """Draw a support at a point as a triangle, along the fixed axis that leads most directly out of the part."""
    assert support.point
    station = _station_at(pen.outline, support.point)
    ways = [_outward(1j**axis, station.normals) for axis in support.axes] or [station.normals]
    heading = max(reversed(ways), key=lambda way: round(float((way / station.normals).real[0]), 3))
    pen.stamp(symbols.FIXED_POINT if support.fix == "xy" else symbols.POINT_ROLLER, station, heading)
    return pen.tag_place(station._replace(normals=heading), 2.6)


def _edge_support(pen: _Pen, support: Support, ranges: Ranges) -> Point:
    """Draw a support on an edge: hatching for a clamp, or else springs, rollers or triangles for each axis."""
    pen.trace(ranges)
    clamped = support.fix == "xy" and not support.stiffness
    if not support.acts_in_plane:
        clamped = support.across == "clamped"
        if not clamped:  # The heavy line alone stands for a hinge.
            return pen.tag_place(_middle_of(pen.outline, ranges), 1.2)
    spacing = 0.4 if clamped else 1.2
    if support.stiffness:
        spacing = 3.0
    stations = stations_along(pen.outline, ranges, spacing * pen.size, 3 if clamped else 1)
    if clamped:
        pen.stamp(symbols.HATCH, stations, stations.normals)
        return pen.tag_place(stations, 1.7)
    for headings in [_outward(1j**axis, stations.normals) for axis in support.axes] or [stations.normals]:
        across = (headings / stations.normals).real > _ACROSS
        aside = stations._replace(points=stations.points + 0.45 * pen.size * stations.normals * ~across)
        rigid = symbols.ROLLER if across.all() else symbols.FIXED_AXIS
        pen.stamp(symbols.SPRING if support.stiffness else rigid, aside, headings)
    return pen.tag_place(stations, 3.1 if support.stiffness else 1.7)


def _pins(pen: _Pen, support: Support, ranges: Ranges) -> Point:
    """Draw a pin in each seat: a cross if it stays in its place, or else an arrow along which it is held."""
    for seat in seats_of(pen.outline, ranges):
        link = complex(*support.pin) if isinstance(support.pin, tuple) else None
        symbol, heading = (symbols.LINKED_PIN, link / abs(link)) if link else (symbols.PIN, 1)
        pen.lines(symbols.placed(symbol, as_complex(seat.center[None]), np.array([seat.radius * heading])), 1.2)
    station = _middle_of(pen.outline, seat.ranges)  # The tag stands in the solid beside the last seat.
    return pen.tag_place(station._replace(room=np.zeros(1)), 1.7)


def _support(pen: _Pen, support: Support, place: Ranges | int) -> Point:
    """Draw a support, and beside it an arrow for the displacement that it prescribes, if any."""
    if not isinstance(place, tuple):
        at = _point_support(pen, support)
    elif support.pin:
        at = _pins(pen, support, place)
    else:
        at = _edge_support(pen, support, place)
    if support.moves:
        station = _station_at(pen.outline, at)
        beside = station._replace(points=station.points + pen.size * station.normals * (1.5j - 0.9))
        shift, normal = np.array(support.shift()), station.normals[0]
        along_axes = sum(shift[axis] * 1j**axis for axis in support.axes)
        along_normal = normal * (complex(*shift) / normal).real
        pen.arrows(beside, np.array([complex(*shift) if support.pin else along_axes or along_normal]))
    return at


def _tractions(load: Load, stations: Stations) -> Complexes:
    """Return (n,) vectors in proportion to the load at each station."""
    if load.bearing:
        return stations.normals * (complex(*load.bearing) / stations.normals).real
    if load.torque:
        return 1j * load.torque * (stations.points - stations.points.mean())
    given = load.force[:2] if load.force else load.traction or (0, 0)
    vectors = [given(point) if callable(given) else given for point in as_pairs(stations.points)]
    return as_complex(np.array(vectors, float)) - (load.pressure or 0) * stations.normals


def _on_walls(pen: _Pen, walls: Floats) -> Point | None:
    """Draw a heavy line along the walls of the designed holes, if there are any."""
    if not len(walls):
        return None
    pen.lines(list(as_complex(walls)), 2)
    return tuple(walls[0, 0])


def _on_face(pen: _Pen, load: Load) -> Point | None:
    """Draw the rim of a pressure's region, and mark the pressure's direction in its middle."""
    if not load.region or not (patch := shape_patch(load.region)):
        return None
    patch.set(fill=False, edgecolor=pen.color, linestyle="--", zorder=4)
    pen.ax.add_artist(patch)
    x, y = load.region.center or np.mean(load.region.points or (), axis=0)
    pen.along_z(np.array([complex(x, y)]), -(load.face_pressure or 0.0))
    return x + 1.4 * pen.size, y


def _load(pen: _Pen, load: Load, ranges: Ranges | None, walls: Floats) -> Point | None:
    if ranges:
        pen.trace(ranges)
    at_face = _on_face(pen, load) if load.face_pressure else None
    if load.point:
        stations = _station_at(pen.outline, load.point)
    elif ranges and load.travel:  # The heavy line shows the track, and one arrow the load.
        stations = _middle_of(pen.outline, ranges)
    elif ranges:
        stations = stations_along(pen.outline, ranges, 1.6 * pen.size, 7 if load.bearing else 2)
    else:
        return _on_walls(pen, walls) if load.edge == INTERFACE else at_face
    tractions = _tractions(load, stations)
    pen.arrows(stations, tractions)
    if along_z := load.along_z("force"):
        pen.along_z(stations.points, along_z)
    across = abs((tractions / stations.normals).real).max() / (abs(tractions).max() or 1)
    return pen.tag_place(stations, max(_ARROW * across + 1, 1.8))


def _probe(pen: _Pen, probe: Probe, ranges: Ranges | None) -> Point:
    station = _middle_of(pen.outline, ranges) if ranges else _station_at(pen.outline, probe.point or (0, 0))
    if not (in_plane := complex(*probe.direction[:2])):
        pen.along_z(station.points, probe.direction[2])
        return pen.tag_place(station._replace(room=np.array([np.inf])), 1.4)
    heading = in_plane / abs(in_plane)
    pen.lines(symbols.placed(symbols.GAUGE, station.points, np.array([pen.size * heading])), 1.3)
    return pen.tag_place(station._replace(normals=np.array([heading]), room=np.array([np.inf])), 2.4)


def _band(pen: _Pen, symbol: symbols.Symbol, ranges: Ranges | None, walls: Floats) -> Point | None:
    """Draw a row of symbols along an edge, or without ranges a line along the holes' walls."""
    if not ranges:
        return _on_walls(pen, walls)
    stations = stations_along(pen.outline, ranges, 2.3 * pen.size)
    pen.trace(ranges)
    pen.stamp(symbol, stations, stations.normals)
    # The tag keeps off the middle of the edge, where a support's tag may stand.
    first_half = Stations(*(column[: 1 + len(column) // 2] for column in stations))
    return pen.tag_place(first_half, 2.2)


def draw_conditions(ax: Axes, problem: Problem, boundary: Boundary, walls: Floats = _NO_WALLS) -> list[Mark]:
    """Draw all entries. `walls` are (n, points, 2) polylines along the designed holes, on which a load may act."""
    outline, units = boundary.chart.outline, wording.Units(problem.domain.units)
    if problem.domain.revolved:
        heights = outline.bounds[:, 1] + _SYMBOL * outline.size * np.array([-1, 1])
        ax.plot([0, 0], heights, color=INK, linewidth=0.7, linestyle="-.")

    marks = []
    for number, (support, place) in enumerate(zip(problem.supports, boundary.places_of("supports"), strict=True), 1):
        at = _support(_Pen(ax, outline, INK), support, place)
        marks.append(Mark(f"S{number}", at, INK, wording.support_text(support, units)))
    for number, (load, ranges) in enumerate(zip(problem.loads, boundary.ranges_of("loads"), strict=True), 1):
        case = len(problem.stated_cases) if load.always else problem.stated_cases.index(load.case)
        color, in_case = CASE_COLORS[case % len(CASE_COLORS)], wording.case_text(load, problem)
        acts_at = _load(_Pen(ax, outline, color), load, ranges, walls)
        marks.append(Mark(f"L{number}", acts_at, color, wording.load_text(load, units) + in_case))
    for study in studies_of(problem):
        for tag, text, ranges, on_walls in study.edge_marks(problem, boundary):
            acts_at = _band(_Pen(ax, outline, _BAND_COLOR), symbols.WAVE, ranges, walls if on_walls else _NO_WALLS)
            marks.append(Mark(tag, acts_at, _BAND_COLOR, text))
    for number, (mass, ranges) in enumerate(zip(problem.masses, boundary.ranges_of("masses"), strict=True), 1):
        acts_at = _band(_Pen(ax, outline, _MASS_COLOR), symbols.BLOCK, ranges, _NO_WALLS)
        marks.append(Mark(f"M{number}", acts_at, _MASS_COLOR, wording.mass_text(mass, units)))
    for number, (probe, ranges) in enumerate(zip(problem.probes, boundary.ranges_of("probes"), strict=True), 1):
        at = _probe(_Pen(ax, outline, _PROBE_COLOR), probe, ranges)
        marks.append(Mark(f"P{number}", at, _PROBE_COLOR, f"{probe.name}: {wording.probe_text(probe)}"))
    return marks


def write_tags(ax: Axes, marks: Sequence[Mark]) -> None:
    for mark in marks:
        if mark.at:
            write_at(ax, mark.at, mark.tag, mark.color, fontweight="bold")


def mark_keys(marks: Sequence[Mark]) -> list[Line2D]:
    """Make an entry of a legend for each mark, up to a limit."""
    keys = [Line2D([], [], color=mark.color, linewidth=2, label=f"{mark.tag}  {mark.text}") for mark in marks]
    if len(keys) > _MOST_KEYS:
        keys[_MOST_KEYS - 1 :] = [Line2D([], [], color="none", label=f"and {len(keys) - _MOST_KEYS + 1} more")]
    return keys

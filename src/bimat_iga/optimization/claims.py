"""Who claims which part of the domain for which material, and how claims that touch share their border.

The claims are `design.keep`, the clearance of `design.enclosed`, and with holes the solid under loads and at point
supports. Rule: claims of different materials may touch, but not overlap. Where they touch, the stronger one stays
whole and the other gives way by a hair, which leaves the interface a corridor of about 1% of a knot span.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import affinity

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.edges import EdgeRange, select
from bimat_iga.domain.outline import place_text
from bimat_iga.problem.design import Keep
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import under
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

# All in knot spans.
MARGIN = 0.005  # by which each claim is widened, for what φ does between the samples
SPACING = 1 / 12  # of the samples on a border: between them a bend of radius 0.2 strays by less than the margin
_GIVE = 0.017  # how far the weaker of two claims keeps from the stronger, so that the interface is within 2%
_RUN_OUT = 0.5  # how far the corridor goes on past a contact, so that the interface can leave it without a jog
_CHORD_ERROR = 5e-4  # of the polygons that stand for curves
_CUSHION = 0.1  # solid around a load or a point support, so that the interface does not end right beside it


@dataclass(frozen=True, eq=False)
class Claim:
    name: str
    """The entry of the problem that makes it."""
    material: int | None
    """The material's number, or None for any solid."""
    shape: shapely.Geometry
    """In the domain's coordinates. It may reach beyond the outline."""
    firm: bool = True
    """One that is not gives way to any other, however much they overlap."""


def points_along(chart: Chart, part: EdgeRange, spacing: float) -> Floats:
    """(n, 2) points of the outline, with both ends of the range."""
    places = np.linspace(part.start, part.end, int(np.ceil((part.end - part.start) / spacing)) + 1)
    return chart.outline.at(part.edge, places).points


def _line(chart: Chart, ranges: Sequence[EdgeRange], span: float) -> shapely.Geometry:
    parts = [shapely.LineString(points_along(chart, part, SPACING * span / 4)) for part in ranges]
    joined = shapely.line_merge(shapely.set_precision(shapely.MultiLineString(parts), _CHORD_ERROR * span / 100))
    return shapely.set_precision(joined, 0).simplify(_CHORD_ERROR * span)


def _disc(radius: float, span: float) -> shapely.Geometry:
    """The unit disc, with enough corners to be scaled to this radius."""
    return shapely.Point(0, 0).buffer(1, quad_segs=8 + int(np.sqrt(radius / (_CHORD_ERROR * span))))


def _kept_shape(keep: Keep, chart: Chart, span: float) -> shapely.Geometry:
    if keep.depth:
        ranges = select(chart.outline, keep.edge, keep.near, keep.range)
        return _line(chart, ranges, span).buffer(keep.depth, quad_segs=32, cap_style="flat")
    if keep.points:
        return shapely.make_valid(shapely.Polygon(keep.points))
    half = np.divide(keep.size, 2) if keep.size else np.array(keep.radii or [keep.radius] * 2)
    unit = shapely.box(-1, -1, 1, 1) if keep.size else _disc(min(half.max(), chart.outline.size * 100), span)
    shape = affinity.rotate(affinity.scale(unit, *half, origin=(0, 0)), keep.angle, origin=(0, 0))
    if keep.count:
        centers = chart.map((np.array([*np.ndindex(*keep.count)]) + 0.5) * chart.size / keep.count)[0]
        return shapely.union_all([affinity.translate(shape, *center) for center in centers])
    return affinity.translate(shape, *np.array(keep.center))


def _needing_solid(problem: Problem, boundary: Boundary, span: float) -> Iterator[tuple[str, shapely.Geometry]]:
    """The lines and points that a hole must not reach."""
    chart = boundary.chart
    for index, probe in enumerate(problem.probes):
        if probe.point:
            yield f"probes[{index}]", shapely.Point(probe.point)
    for index, (entry, heated) in enumerate(zip(problem.heat, boundary.heat, strict=True)):
        if entry.flux and heated:
            yield f"heat[{index}]", _line(chart, heated, span)
    for table in ("loads", "supports", "probes", "masses"):
        for index, ranges in enumerate(getattr(boundary, table)):
            place = boundary.point_forces.get(index, ranges) if table == "loads" else ranges
            if isinstance(place, int):
                yield f"{table}[{index}]", shapely.Point(chart.map(boundary.mesher.pins[[place]])[0][0])
            elif place and table != "supports":
                yield f"{table}[{index}]", _line(chart, place, span)


def _stated(problem: Problem, boundary: Boundary, domain: shapely.Geometry, span: float) -> Iterator[Claim]:
    """The stronger claims come first."""
    design, materials, chart = problem.design, problem.materials, boundary.chart
    solid = [*_needing_solid(problem, boundary, span)] if any(material.void for material in materials.listed) else []
    yield from (Claim(name, None, shape) for name, shape in solid)
    if design.enclosed:
        inner = domain.buffer(-(span / 2 if design.clearance is None else design.clearance), quad_segs=32)
        if inner.is_empty:
            room = shapely.maximum_inscribed_circle(domain).length
            raise InputError(f"design.clearance leaves no room for an inclusion. Give less than {room:.3g}.")
        yield Claim("design.enclosed", 0, domain.difference(inner).union(domain.boundary))
    kept = []
    for index, keep in enumerate(design.keep):
        with under(f"design.keep[{index}]."):
            shape = _kept_shape(keep, chart, span)
        kept.append(Claim(f"design.keep[{index}]", materials.number(keep.material), shape))
    yield from sorted(kept, key=lambda claim: materials.listed[claim.material or 0].void)
    yield from (Claim(name, None, shape.buffer(_CUSHION * span), firm=False) for name, shape in solid)


def _images(claim: Claim, chart: Chart, domain: shapely.Geometry, symmetry: str, span: float) -> list[Claim]:
    """The claim within the domain, and its mirror images."""
    shapes = [claim.shape.intersection(domain)]

    def mirrored(points: Floats, axis: int) -> Floats:
        places = chart.locate(points)
        places[:, axis] = chart.size[axis] - places[:, axis]
        return chart.map(places)[0]

    for axis in (axis for axis, name in enumerate("xy") if name in symmetry):
        dense = shapely.segmentize(shapes, SPACING * span)
        shapes += [*shapely.make_valid(shapely.transform(dense, lambda points: mirrored(points, axis)))]  # noqa: B023
    names = [claim.name, *[f"the mirror image of {claim.name}"] * (len(shapes) - 1)]
    return [replace(claim, name=name, shape=shape) for name, shape in zip(names, shapes, strict=True)]


def _rivals(problem: Problem, one: Claim, other: Claim) -> bool:
    numbers = [claim.material for claim in (one, other) if claim.material is not None]
    if len(numbers) == 2:
        return numbers[0] != numbers[1]
    return any(problem.materials.listed[number].void for number in numbers)


def _wish(problem: Problem, claim: Claim) -> str:
    if claim.material is None:
        return "solid"
    return "a hole" if problem.materials.listed[claim.material].void else problem.materials.names[claim.material]


def domain_polygon(chart: Chart, span: float) -> shapely.Geometry:
    return chart.outline.polygon(_CHORD_ERROR * span)


def _corridor(claim: Claim, rival: Claim, domain: shapely.Geometry, span: float) -> shapely.Geometry:
    """What a claim leaves to the interface: a hair around the rival, and along its own border near where they touch."""
    around_rival = rival.shape.buffer(_GIVE * span)
    near_contact = around_rival.intersection(claim.shape).buffer(_RUN_OUT * span)
    unclaimed = domain.buffer(-MARGIN * span).intersection(near_contact).difference(claim.shape)
    return around_rival.union(unclaimed.buffer(_GIVE * span))


def settled_claims(problem: Problem, boundary: Boundary, span: float) -> list[Claim]:
    """Each claim, widened by the margin, less what it leaves to stronger ones. Overlaps are refused."""
    chart, stronger, settled, faults = boundary.chart, list[Claim](), [], []
    domain = domain_polygon(chart, span)
    padded = domain.buffer(MARGIN * span)
    for claim in _stated(problem, boundary, domain, span):
        shape = claim.shape.buffer(MARGIN * span)
        # An overlap that is shallower than this is the rounding of typed or drawn coordinates.
        core = claim.shape.intersection(domain.buffer(_GIVE * span)).buffer(-MARGIN * span)
        for rival in (other for other in stronger if _rivals(problem, claim, other)):
            if claim.firm and not (overlap := core.intersection(rival.shape)).is_empty:
                middle = shapely.shortest_line(overlap, overlap.centroid).coords[0]
                place = place_text(complex(*middle), 1000 * chart.outline.size)
                faults.append(
                    f"{claim.name} asks for {_wish(problem, claim)} at {place}, where {rival.name} needs "
                    f"{_wish(problem, rival)}. Shorten or move one of them."
                )
                break
            shape = shape.difference(_corridor(claim, rival, domain, span))
        settled.append(replace(claim, shape=shape))
        stronger += _images(claim, chart, padded, problem.design.symmetry, span) if claim.firm else []
    if faults:
        raise InputError(*faults)
    return settled

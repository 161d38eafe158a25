"""The regions that are kept for one material, and how two that touch share their border.

They are `design.keep`, the clearance of `design.enclosed`, and with holes the solid under loads and at point supports.
Regions of different materials may touch, but not overlap. Where they touch, the stronger one stays whole and the other
gives way by a hair, which leaves the interface a corridor of about 1% of a knot span.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import affinity

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.edges import EdgeRange, select_place
from bimat_iga.geometry.outline import place_text
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.design import Keep
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.registry import studies_of

MARGIN = 0.005
"""Each region is widened by this, for what φ does between the samples."""
SPACING = 1 / 12
"""Between samples that lie this far apart on a border, a bend of radius 0.2 strays by less than the margin."""
CUSHION = 0.1
"""The least depth of a material at a point that it has to cover, so that the interface does not end right beside it."""
_GIVE = 0.017
"""The weaker of two regions keeps this far from the stronger, so that the interface is within 2% of their border."""
_RUN_OUT = 0.5
"""The corridor goes on this far past a contact, so that the interface can leave it without a jog."""
_CHORD_ERROR = MARGIN / 10


@dataclass(frozen=True, eq=False)
class Kept:
    name: str
    """The entry of the problem that makes it."""
    material: int | None
    """The material's number, or None for any solid."""
    shape: shapely.Geometry
    """In the domain's coordinates. It may reach beyond the outline."""
    firm: bool = True
    """A region that is not firm gives way to any other, however much they overlap."""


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
        ranges = select_place(chart.outline, keep)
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
    for study in studies_of(problem):
        for key, place in study.needs_solid(problem, boundary):
            yield key, _line(boundary.chart, place, span) if isinstance(place, tuple) else shapely.Point(place)


def _yielding_to(corner: shapely.Point, region: Kept, domain: shapely.Geometry, span: float) -> Kept:
    """The solid region without a hair along its border near a corner, so that a fillet can run out past that corner."""
    border = region.shape.intersection(domain).boundary.intersection(corner.buffer(RAMP * span))
    return replace(region, shape=region.shape.difference(border.buffer(_GIVE * span)))


def _stated(
    problem: Problem, boundary: Boundary, domain: shapely.Geometry, corners: Floats, span: float
) -> Iterator[Kept]:
    """The stronger regions come first."""
    design, materials, chart = problem.design, problem.materials, boundary.chart
    solid = [*_needing_solid(problem, boundary, span)] if any(material.void for material in materials.listed) else []
    yield from (Kept(name, None, shape) for name, shape in solid)
    if design.enclosed:
        inner = domain.buffer(-(span / 2 if design.clearance is None else design.clearance), quad_segs=32)
        if inner.is_empty:
            room = shapely.maximum_inscribed_circle(domain).length
            raise InputError(f"design.clearance leaves no room for an inclusion. Give less than {room:.3g}.")
        yield Kept("design.enclosed", 0, domain.difference(inner).union(domain.boundary))
    kept = []
    for index, keep in enumerate(design.keep):
        with under(f"design.keep[{index}]."):
            shape = _kept_shape(keep, chart, span)
        kept.append(Kept(f"design.keep[{index}]", materials.number(keep.material), shape))
    for corner in shapely.points(corners):
        if any(corner.dwithin(shape, CUSHION * span) for _, shape in solid):
            continue
        for number, region in enumerate(kept):
            if region.material != materials.hole and corner.dwithin(region.shape.boundary, MARGIN * span):
                kept[number] = _yielding_to(corner, region, domain, span)
                yield Kept("a sharp corner", materials.hole, corner)
    yield from sorted(kept, key=lambda region: materials.listed[region.material or 0].void)
    yield from (Kept(name, None, shape.buffer(CUSHION * span), firm=False) for name, shape in solid)


def _images(region: Kept, chart: Chart, domain: shapely.Geometry, symmetry: str, span: float) -> list[Kept]:
    """The region within the domain, and its mirror images."""
    shapes = [region.shape.intersection(domain)]

    def mirrored(points: Floats, axis: int) -> Floats:
        places = chart.locate(points)
        places[:, axis] = chart.size[axis] - places[:, axis]
        return chart.map(places)[0]

    for axis in (axis for axis, name in enumerate("xy") if name in symmetry):
        dense = shapely.segmentize(shapes, SPACING * span)
        shapes += [*shapely.make_valid(shapely.transform(dense, lambda points: mirrored(points, axis)))]  # noqa: B023
    names = [region.name, *[f"the mirror image of {region.name}"] * (len(shapes) - 1)]
    return [replace(region, name=name, shape=shape) for name, shape in zip(names, shapes, strict=True)]


def _rivals(problem: Problem, one: Kept, other: Kept) -> bool:
    numbers = [region.material for region in (one, other) if region.material is not None]
    if len(numbers) == 2:
        return numbers[0] != numbers[1]
    return any(problem.materials.listed[number].void for number in numbers)


def _wish(problem: Problem, region: Kept) -> str:
    if region.material is None:
        return "solid"
    return "a hole" if problem.materials.listed[region.material].void else problem.materials.names[region.material]


def domain_polygon(chart: Chart, span: float) -> shapely.Geometry:
    return chart.outline.polygon(_CHORD_ERROR * span)


def _corridor(region: Kept, rival: Kept, domain: shapely.Geometry, span: float) -> shapely.Geometry:
    """What a region leaves to the interface: a hair around the rival, and along its own border near where they
    touch."""
    around_rival = rival.shape.buffer(_GIVE * span)
    near_contact = around_rival.intersection(region.shape).buffer(_RUN_OUT * span)
    unkept = domain.buffer(-MARGIN * span).intersection(near_contact).difference(region.shape)
    return around_rival.union(unkept.buffer(_GIVE * span))


def kept_regions(problem: Problem, boundary: Boundary, corners: Floats, span: float) -> list[Kept]:
    """Each region, widened by the margin, less what it leaves to stronger ones. Overlaps are refused.

    A solid region gives way by a hair to those of the (n, 2) sharp inner corners that lie on its border.
    """
    chart, stronger, settled, faults = boundary.chart, list[Kept](), [], []
    domain = domain_polygon(chart, span)
    padded = domain.buffer(MARGIN * span)
    for region in _stated(problem, boundary, domain, corners, span):
        shape = region.shape.buffer(MARGIN * span)
        # An overlap that is shallower than this is the rounding of typed or drawn coordinates.
        core = region.shape.intersection(domain.buffer(_GIVE * span)).buffer(-MARGIN * span)
        for rival in (other for other in stronger if _rivals(problem, region, other)):
            if region.firm and not (overlap := core.intersection(rival.shape)).is_empty:
                middle = shapely.shortest_line(overlap, overlap.centroid).coords[0]
                place = place_text(complex(*middle), 1000 * chart.outline.size)
                faults.append(
                    f"{region.name} asks for {_wish(problem, region)} at {place}, where {rival.name} needs "
                    f"{_wish(problem, rival)}. Shorten or move one of them."
                )
                break
            shape = shape.difference(_corridor(region, rival, domain, span))
        settled.append(replace(region, shape=shape))
        stronger += _images(region, chart, padded, problem.design.symmetry, span) if region.firm else []
    if faults:
        raise InputError(*faults)
    return settled

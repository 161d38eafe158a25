"""The regions that the optimizer must keep for one material, as polygons that do not conflict.

They come from `design.keep`, from the clearance of `design.enclosed`, and, with holes, from the solid that loads and
point supports need, and the closed ring around each cutout that is loaded or supported. The optimizer later constrains
the sign of the level set φ at samples in each region.

Regions of different materials may touch, but not overlap. Where they touch, a smooth interface could not run exactly
along their border. So the region of higher priority stays whole, and the other is trimmed, which leaves the interface a
corridor of about 1% of a knot span. `span` is the length of a knot span of φ, and is the unit of the constants below.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely import affinity

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.symmetry import Symmetry, symmetry_of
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
"""Each region is widened by this, since φ is constrained only at samples and may stray between them."""
SPACING = 1 / 12
"""Samples lie this far apart on a border. A bend of radius 0.2 then strays by less than the margin."""
CUSHION = 0.1
"""The least depth of a material at a point that it has to cover, so that the interface does not end right beside it."""
_RING = 0.5
"""A ring is this deep if no least width is stated. That is about the thinnest member that a level set can draw."""
_GAP = 0.017
"""The trimmed region stays this far from the other, so that the interface is within 2% of their border."""
_RUN_OUT = 0.5
"""The corridor goes on this far past a contact, so that the interface can leave it without a jog."""
_CHORD_ERROR = MARGIN / 10
"""A polygon strays this far from the curve that it stands for."""


@dataclass(frozen=True, eq=False)
class Kept:
    """A kept region is a shape that one material must fill."""

    name: str
    """The entry of the problem that makes it."""
    material: int | None
    """The material's number, or None for any solid."""
    shape: shapely.Geometry
    """The shape in the domain's coordinates. It may reach beyond the outline."""
    firm: bool = True
    """A region that is not firm is trimmed by any other, however much they overlap."""
    depth: float = 0.0
    """A ring reaches this far from its cutout."""
    optional_rim: shapely.Geometry | None = None
    """A ring with this rim is kept only while the solid touches the rim. The design may do without its support."""


def points_along(chart: Chart, part: EdgeRange, spacing: float) -> Floats:
    """Return (n, 2) equally spaced points on a range of the outline, with both of its ends."""
    places = np.linspace(part.start, part.end, int(np.ceil((part.end - part.start) / spacing)) + 1)
    return chart.outline.at(part.edge, places).points


def _line(chart: Chart, ranges: Sequence[EdgeRange], span: float) -> shapely.Geometry:
    """Turn ranges of the outline into polylines, joined where they meet."""
    parts = [shapely.LineString(points_along(chart, part, SPACING * span / 4)) for part in ranges]
    joined = shapely.line_merge(shapely.set_precision(shapely.MultiLineString(parts), _CHORD_ERROR * span / 100))
    return shapely.set_precision(joined, 0).simplify(_CHORD_ERROR * span)


def _disc(radius: float, span: float) -> shapely.Geometry:
    """Return a polygon for the unit disc, with enough corners to be scaled to this radius."""
    return shapely.Point(0, 0).buffer(1, quad_segs=8 + int(np.sqrt(radius / (_CHORD_ERROR * span))))


def kept_shape(keep: Keep, chart: Chart, span: float) -> shapely.Geometry:
    """Build the shape of a `design.keep` entry: a band along an edge, a polygon, a box, an ellipse, or a grid."""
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
    """List the lines and points that a hole must not reach, each with the key of its entry."""
    for study in studies_of(problem):
        for key, place in study.needs_solid(problem, boundary):
            yield key, _line(boundary.chart, place, span) if isinstance(place, tuple) else shapely.Point(place)


def _rings(
    problem: Problem, boundary: Boundary, domain: shapely.Geometry, corners: shapely.Geometry, span: float
) -> Iterator[Kept]:
    """List a closed ring of solid around each cutout that is loaded or supported, as deep as the solid's least width.

    The ring goes around the small holes that cut away the sharp `corners` of its cutout.
    """
    materials, loop_of = problem.materials, boundary.chart.outline.loop_of
    widths = [problem.design.width_of(name) for name in materials.names]
    depth = min(widths[number] or _RING * span for number in materials.solids)
    entries = [entry for study in studies_of(problem) for entry in study.needs_ring(problem, boundary)]
    for loop, rim in enumerate(domain.interiors, 1):
        on_rim = {key: optional for key, ranges, optional in entries if loop in loop_of[[part.edge for part in ranges]]}
        if on_rim:
            relief_radius = max(span, widths[materials.hole or 0] or 0)
            reliefs = corners.intersection(rim.buffer(MARGIN * span)).buffer(relief_radius)
            shape = shapely.Polygon(rim).union(reliefs).buffer(depth).difference(reliefs)
            optional_rim = rim if all(on_rim.values()) else None
            yield Kept(f"the ring at {next(iter(on_rim))}", None, shape, False, depth, optional_rim)


def _trimmed_at(corner: shapely.Point, region: Kept, domain: shapely.Geometry, span: float) -> Kept:
    """Trim a thin strip off a region's border near a corner, so that a fillet can run out past that corner."""
    border = region.shape.intersection(domain).boundary.intersection(corner.buffer(RAMP * span))
    return replace(region, shape=region.shape.difference(border.buffer(_GAP * span)))


def _by_priority(
    problem: Problem, boundary: Boundary, domain: shapely.Geometry, corners: Floats, span: float
) -> Iterator[Kept]:
    """List all regions, from the highest priority down.

    The order is: places that need solid, the clearance, sharp corners, kept solids, kept holes, cushions, and rings.
    """
    design, materials, chart = problem.design, problem.materials, boundary.chart
    solid = [] if materials.hole is None else list(_needing_solid(problem, boundary, span))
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
            shape = kept_shape(keep, chart, span)
        kept.append(Kept(f"design.keep[{index}]", materials.number(keep.material), shape))
    needing_solid = shapely.union_all([shape for _, shape in solid])
    free_corners = [corner for corner in shapely.points(corners) if not corner.dwithin(needing_solid, CUSHION * span)]
    for corner in free_corners:
        for number, region in enumerate(kept):
            if region.material != materials.hole and corner.dwithin(region.shape.boundary, MARGIN * span):
                kept[number] = _trimmed_at(corner, region, domain, span)
                yield Kept("a sharp corner", materials.hole, corner)
    yield from sorted(kept, key=lambda region: materials.listed[region.material or 0].void)
    yield from (Kept(name, None, shape.buffer(CUSHION * span), firm=False) for name, shape in solid)
    if materials.hole is not None:
        yield from _rings(problem, boundary, domain, shapely.MultiPoint(free_corners), span)


def _images(region: Kept, symmetry: Symmetry, domain: shapely.Geometry, span: float) -> list[Kept]:
    """Return the part of a region within the domain, and its images under the design's symmetry."""
    within = region.shape.intersection(domain)
    if within.is_empty or not (symmetry.mirrors or symmetry.sectors > 1):
        return [replace(region, shape=within)]
    dense = shapely.segmentize(within, SPACING * span)
    _, *images = symmetry.images(symmetry.chart.locate(shapely.get_coordinates(dense)))
    shapes = [shapely.make_valid(shapely.set_coordinates(copy(dense), points)) for points in images]
    name = f"the {'mirror image' if symmetry.mirrors else 'rotated image'} of {region.name}"
    return [replace(region, shape=within), *(replace(region, name=name, shape=shape) for shape in shapes)]


def _conflict(problem: Problem, one: Kept, other: Kept) -> bool:
    """Tell whether two regions ask for different materials. "Any solid" conflicts only with a hole."""
    numbers = [region.material for region in (one, other) if region.material is not None]
    if len(numbers) == 2:
        return numbers[0] != numbers[1]
    return any(problem.materials.listed[number].void for number in numbers)


def _material_text(problem: Problem, region: Kept) -> str:
    if region.material is None:
        return "solid"
    return "a hole" if problem.materials.listed[region.material].void else problem.materials.names[region.material]


def domain_polygon(chart: Chart, span: float) -> shapely.Geometry:
    return chart.outline.polygon(_CHORD_ERROR * span)


def _corridor(region: Kept, other: Kept, domain: shapely.Geometry, span: float) -> shapely.Geometry:
    """Return what is trimmed off a region: a gap around the other, and a strip of its own border near the contact."""
    around_other = other.shape.buffer(_GAP * span)
    near_contact = around_other.intersection(region.shape).buffer(_RUN_OUT * span)
    unkept = domain.buffer(-MARGIN * span).intersection(near_contact).difference(region.shape)
    return around_other.union(unkept.buffer(_GAP * span))


def kept_regions(problem: Problem, boundary: Boundary, corners: Floats, span: float) -> list[Kept]:
    """Return each region, widened by the margin and trimmed against those of higher priority.

    Overlaps are refused. A solid region is also trimmed at those of the (n, 2) re-entrant `corners` on its border.
    """
    chart = boundary.chart
    earlier: list[Kept] = []
    settled, faults = [], []
    domain = domain_polygon(chart, span)
    padded = domain.buffer(MARGIN * span)
    for region in _by_priority(problem, boundary, domain, corners, span):
        shape = region.shape.buffer(MARGIN * span)
        # An overlap that is shallower than this is the rounding of typed or drawn coordinates.
        core = region.shape.intersection(domain.buffer(_GAP * span)).buffer(-MARGIN * span)
        for other in earlier:
            if not _conflict(problem, region, other):
                continue
            if region.firm and not (overlap := core.intersection(other.shape)).is_empty:
                middle = shapely.shortest_line(overlap, overlap.centroid).coords[0]
                place = place_text(complex(*middle), 1000 * chart.outline.size)
                faults.append(
                    f"{region.name} asks for {_material_text(problem, region)} at {place}, where {other.name} needs "
                    f"{_material_text(problem, other)}. Shorten or move one of them."
                )
                break
            shape = shape.difference(_corridor(region, other, domain, span))
        settled.append(replace(region, shape=shape))
        if region.firm:
            earlier += _images(region, symmetry_of(problem), padded, span)
    if faults:
        raise InputError(*faults)
    return settled

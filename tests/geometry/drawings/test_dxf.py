"""Drawings as people make them give the outline that was meant."""

from math import pi, tan

import ezdxf
import numpy as np
import pytest
from ezdxf.math import Matrix44
from parts import LEVER, LEVER_AREA, assert_is_lever, circle, outline
from scipy.special import ellipe

import bimat_iga as bi
from bimat_iga.geometry.build import completed
from bimat_iga.geometry.edges import select
from bimat_iga.geometry.naming import edge_names

LINES = [((0, 0), (90, 0)), ((90, 30), (40, 30)), ((30, 40), (30, 70)), ((30, 70), (0, 70)), ((0, 70), (0, 0))]
ARCS = [((90, 15), 15, -90, 90), ((40, 40), 10, 180, 270)]
HOLES = [((15, 55), 4, "Bolt holes"), ((15, 15), 4, "Bolt holes"), ((90, 15), 6, "pin")]
BULGED = [(0, 0, 0), (90, 0, 1), (90, 30, 0), (40, 30, -tan(pi / 8)), (30, 40, 0), (30, 70, 0), (0, 70, 0)]


def holes(space):
    for center, radius, layer in HOLES:
        space.add_circle(center, radius, {"layer": layer})


def loose(space, lines=LINES):
    for start, end in lines:
        space.add_line(start, end)
    for arc in ARCS:
        space.add_arc(*arc)
    holes(space)


def rectangle(space, left, bottom, right, top, **attributes):
    space.add_lwpolyline(
        [(left, bottom), (right, bottom), (right, top), (left, top)], close=True, dxfattribs=attributes
    )


@pytest.fixture
def saved(tmp_path):
    def save(draw, version="R2010", units=4, fmt="asc"):
        document = ezdxf.new(version, setup=["linetypes"], units=units)
        draw(document.modelspace())
        document.saveas(tmp_path / "part.dxf", fmt=fmt)
        return tmp_path / "part.dxf"

    return save


def warnings(path):
    return completed(bi.Domain(file=path))[1]


def polyline(space):
    space.add_lwpolyline(BULGED, "xyb", close=True)
    holes(space)


def old_polylines(space):
    space.add_polyline2d([*BULGED, (0, 0, 0)], "xyb")
    for (x, y), radius, layer in HOLES:
        space.add_polyline2d([(x, y - radius, 1), (x, y + radius, 1)], "xyb", close=True, dxfattribs={"layer": layer})


def duplicates(space):
    loose(space, [(end, start) for start, end in LINES[1:]] + [((0, 0), (60, 0)), ((90, 0), (20, 0)), ((5, 5), (5, 5))])
    polyline(space)
    space.add_arc((90, 15), 15, -30, 45)


def gaps_and_overshoots(space):
    missing = [
        ((0.03, 0), (89.99, 0)),
        LINES[1],
        ((30, 40), (30, 71)),
        ((29.98, 70), (-0.5, 70)),
        ((0, 70.4), (0, -0.02)),
    ]
    loose(space, missing)


def flipped(space):
    behind = {"extrusion": (0, 0, -1)}
    space.add_lwpolyline([(-x, y, -bulge) for x, y, bulge in BULGED], "xyb", close=True, dxfattribs=behind)
    for (x, y), radius, layer in HOLES:
        space.add_arc((-x, y), radius, 30, 200, dxfattribs={**behind, "layer": layer})
        space.add_arc((x, y, 5), radius, 150, 340, dxfattribs={"layer": layer})


def blocks(space):
    bolt, part = space.doc.blocks.new("bolt", base_point=(1, 1)), space.doc.blocks.new("part")
    bolt.add_circle((1, 1), 1)
    part.add_lwpolyline([(-y / 2, -x / 2, -bulge) for x, y, bulge in BULGED], "xyb", close=True)
    part.add_blockref("bolt", (-7.5, -45), {"layer": "pin"}).set_scale(3)
    part.add_blockref("bolt", (-27.5, -7.5), {"layer": "Bolt holes"}).set_scale(2).grid((1, 2), (1, 20))
    space.add_blockref("part", (0, 0), {"xscale": -2, "yscale": 2, "rotation": 90})


def splines(space):
    for start, end in LINES:
        space.add_open_spline(np.linspace(start, end, 4))
    for (x, y), radius, start, end in ARCS:
        space.add_ellipse((x, y), (radius, 0), 1, np.radians(start), np.radians(end))
    for center, radius, layer in HOLES:
        space.add_circle(center, radius, {"layer": layer}).to_ellipse()


def annotated(space):
    loose(space)
    layers = space.doc.layers
    layers.add("old").off()
    layers.add("older").freeze()
    layers.add("axes", linetype="CENTER")
    for layer in ("old", "older"):
        space.add_circle((50, 15), 20, {"layer": layer})
    space.add_line((-5, 15), (110, 15), {"layer": "axes"})
    space.add_line((15, -5), (15, 75), {"linetype": "DASHDOT"})
    space.add_line((0, 0), (50, 90), {"layer": "Construction lines"})
    space.add_xline((0, 0), (1, 1))
    space.add_point((3, 3))
    space.add_text("LEVER")
    space.add_mtext("6061-T6")
    space.add_linear_dim((0, -10), (0, 0), (90, 0), dimstyle="Standard").render()
    space.add_hatch().paths.add_polyline_path([(0, 0), (9, 0), (9, 9)])
    rectangle(space.doc.layout("Layout1"), -20, -20, 200, 100)


def upright(space):
    loose(space)
    for entity in space:
        entity.transform(Matrix44.x_rotate(pi / 2))


@pytest.mark.parametrize(
    "draw", [loose, polyline, old_polylines, duplicates, flipped, blocks, splines, annotated, upright]
)
def test_the_typed_part_however_it_is_drawn(saved, draw):
    path = saved(draw)
    part = outline(file=path)
    assert_is_lever(part)
    assert part.bounds[0] == pytest.approx([0, 0], abs=1e-12)
    assert edge_names(part) == edge_names(outline(**LEVER))
    assert warnings(path) == []


def test_gaps_and_overshoots_leave_the_lines_where_they_are(saved):
    path = saved(gaps_and_overshoots)
    assert_is_lever(outline(file=path))
    assert "ends that miss each other, by up to 0.036 at (0, 0)" in warnings(path)[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_turned_drawing_with_three_decimals(saved, seed):
    def rounded(space):
        loose(space)
        for entity in space:
            entity.transform(Matrix44.z_rotate(seed + 0.5))
            for name, value in entity.dxfattribs().items():
                if name in ("start", "end", "center") or "angle" in name:
                    entity.dxf.set(name, np.round(value if "angle" in name else value.xyz, 3).tolist())

    part = outline(file=saved(rounded))
    assert part.area == pytest.approx(LEVER_AREA, rel=1e-4)
    assert sorted(np.degrees(part.angles)) == pytest.approx([90] * 3 + [180] * 7, abs=0.01)
    assert (part.angles == pi).sum() == 7


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", " \n").removesuffix("  0 \nEOF \n")).encode("cp1252"),
        lambda text: text.replace("0.41421", "0,41421").encode() + b"\n\n\x1a",
    ],
)
def test_a_drawing_however_it_is_saved(saved, resave):
    path = saved(polyline, "R2000")
    path.write_bytes(resave(path.read_text().replace("pin", "Öse")))
    assert_is_lever(outline(file=path))
    assert select(outline(file=path), "öse")[0].edge == 9


@pytest.mark.parametrize(("version", "fmt"), [("R12", "asc"), ("R12", "bin"), ("R2018", "bin")])
def test_old_and_binary_files(saved, version, fmt):
    assert_is_lever(outline(file=saved(old_polylines, version, fmt=fmt), units="mm"))


@pytest.mark.parametrize(("code", "units", "scale"), [(1, "mm", 25.4), (4, "m", 1e-3), (1, None, 1), (0, "in", 1)])
def test_units_are_converted_if_both_are_known(saved, code, units, scale):
    part = outline(file=saved(loose, units=code), units=units, cutouts=[circle(50 * scale, 15 * scale, scale)])
    assert part.area == pytest.approx((LEVER_AREA - pi) * scale**2, rel=1e-12)


def test_a_bare_list_of_entities_has_no_unit(tmp_path):
    (tmp_path / "disc").write_text("0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n8\n0\n10\n0\n20\n0\n40\n2\n0\nENDSEC\n0\nEOF\n")
    assert outline(file=tmp_path / "disc", units="mm").area == pytest.approx(4 * pi)


def test_newer_entities_without_their_subclass_markers(tmp_path):
    corners = "".join(f"10\n{x}\n20\n{y}\n" for x, y in ((0, 0), (8, 0), (8, 6), (0, 6)))
    plate = f"0\nLWPOLYLINE\n8\n0\n70\n1\n{corners}"
    hole = "0\nELLIPSE\n8\nbore\n10\n4\n20\n3\n11\n2\n21\n0\n40\n0.5\n"
    (tmp_path / "part.dxf").write_text(f"0\nSECTION\n2\nENTITIES\n{plate}{hole}0\nENDSEC\n0\nEOF\n")
    found = outline(file=tmp_path / "part.dxf")
    assert found.area == pytest.approx(48 - 2 * pi)
    assert "bore" in edge_names(found)


def test_a_part_that_was_exported_onto_a_sheet(saved):
    assert_is_lever(outline(file=saved(lambda space: loose(space.doc.paperspace()))))


def test_the_elliptic_membrane_of_nafems(saved):
    def membrane(space):
        space.add_ellipse((0, 0), (3.25, 0), 2.75 / 3.25, 0, pi / 2, {"layer": "Outer"})
        quarter = space.doc.blocks.new("quarter")
        quarter.add_arc((0, 0), 1, 0, 90)
        space.add_blockref("quarter", (0, 0), {"xscale": 2})
        space.add_line((2, 0), (3.25, 0))
        space.add_line((0, 1), (0, 2.75))

    part = outline(file=saved(membrane))
    assert part.area == pytest.approx(pi / 4 * (3.25 * 2.75 - 2), rel=1e-13)
    assert part.lengths == pytest.approx([2 * ellipe(0.75), 1.25, 3.25 * ellipe(1 - (2.75 / 3.25) ** 2), 1.75])
    assert edge_names(part) == {"Outer": (2,), "bottom": (1,), "left": (3,), "edge-1": (0,)}


def test_splines_by_fit_points_and_closed_ones(saved):
    around = np.exp(2j * pi * np.arange(24) / 24)
    fit = [(0, 0), (10, -3), (25, 2), (40, 0)]

    def draw(space):
        space.add_spline(fit)
        space.add_lwpolyline([(40, 0), (40, 20), (0, 20), (0, 0)])
        space.add_spline([(z.real, z.imag) for z in 10 + 10j + 4 * around]).closed = True
        space.add_open_spline([(26, 6), (34, 6), (34, 14), (26, 14)], degree=2).closed = True

    part = outline(file=saved(draw))
    assert part.nearest(fit).distances == pytest.approx(0, abs=1e-12)
    # The quadratic is the square of its legs' middles, and four parabolic caps of two thirds of a corner each.
    assert -part.curve_set.swept_areas[-2:] == pytest.approx([16 * pi, 32 + 32 * 2 / 3], rel=2e-5)
    assert part.angles[-2:].tolist() == [pi, pi]


def title_block(space):
    loose(space)
    rectangle(space, -60, -70, 237, 140)
    rectangle(space, -50, -60, 227, 130)
    space.add_line((80, 130), (80, 140))
    space.add_circle((220, -55), 3)
    for y in (-50, -40, -30):
        space.add_line((127, y), (227, y))
        space.add_text("drawn by").set_placement((130, y - 7))
    space.add_line((127, -60), (127, -30))


def centre_lines(space):
    loose(space)
    for start, end in (((-5, 15), (110, 15)), ((15, 50), (15, 60)), ((0, 45), (30, 45)), ((900, 900), (950, 900))):
        space.add_line(start, end)


def frame_layer(space):
    loose(space)
    rectangle(space, -60, -70, 237, 140, layer="Border")


def dashed_edge(space):
    loose(space, LINES[1:])
    space.add_line(*LINES[0], {"linetype": "DASHED"})


@pytest.mark.parametrize(
    ("draw", "warning"),
    [
        (title_block, "has a title block"),
        (centre_lines, "lines that bound nothing, and are left out: 4 in all"),
        (frame_layer, "left out as annotation: layer Border"),
        (dashed_edge, "so they count: linetype DASHED"),
    ],
)
def test_what_is_guessed_is_said(saved, draw, warning):
    path = saved(draw)
    assert_is_lever(outline(file=path))
    assert [warning in text for text in warnings(path)] == [True]


def unjoined_square(space):
    for k in range(4):
        space.add_line(*((z.real, z.imag) for z in 1j**k * np.array([-9 - 10j, 9 - 10j])))
    space.add_circle((0, 0), 3)


@pytest.mark.parametrize("stray", [3e-4, -3e-4j, 2e-3j])
def test_a_handle_that_rounding_parts_from_its_corner_makes_no_hook(saved, stray):
    corners = [0, 90, 90 + 40j, 40j, 0]
    points = np.repeat(corners, 3)[1:-1]
    points[[2, 7]] += stray * (1 + 1j)
    knots = np.r_[0, np.repeat(range(5), 3), 4]
    path = saved(lambda space: space.add_open_spline([(z.real, z.imag) for z in points], 3, knots))
    part = outline(file=path)
    assert part.straight.tolist() == [True] * 4
    assert part.area == pytest.approx(3600, rel=1e-12)


def test_a_short_handle_along_its_curve_stays(saved):
    def draw(space):
        space.add_open_spline([(0, 0), (1e-3, 1e-3), (40, 40), (90, 0)])
        space.add_line((0, 0), (90, 0))

    (spline,) = (curve for curve in outline(file=saved(draw)).curves if not curve.straight)
    assert spline.pieces[0, 2, :2] == pytest.approx([1e-3, 1e-3])


@pytest.mark.parametrize(("sides", "chosen"), [(6, 1), (12, 1), (25, 25), (30, 30)])
def test_the_facets_of_an_oval_hole_are_one_edge(saved, sides, chosen):
    def draw(space):
        rectangle(space, -20, -10, 20, 10)
        corners = 4 * np.exp(2j * pi * (np.arange(sides) + 0.5) / sides)
        space.add_lwpolyline([(z.real, 1.05 * z.imag) for z in corners], close=True)

    part = outline(file=saved(draw))
    assert len(select(part, near=(3.9, 0))) == chosen
    assert len(edge_names(part)) == 4 + sides // chosen


def test_facets_end_at_a_long_line_and_a_few_gentle_corners_stay_corners(saved):
    fillet = [(z.real, z.imag) for z in 80 + 30j + 10 * np.exp(1j * np.linspace(0, pi / 2, 9))]
    haunch = [(0, 0), (30, 4), (60, 4), (90, 0)]
    part = outline(file=saved(lambda space: space.add_lwpolyline([*haunch, *fillet, (0, 40)], close=True)))
    assert [len(select(part, near=point)) for point in ((86, 35), (40, 40), (45, 4))] == [8, 1, 1]


def endless_block(space):
    space.doc.blocks.new("again").add_blockref("again", (1, 0))
    space.add_blockref("again", (0, 0))


def too_many(space):
    space.doc.blocks.new("dot").add_circle((0, 0), 1)
    space.add_blockref("dot", (0, 0)).grid((1000, 1000), (3, 3))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda space: loose(space, [*LINES[:4], ((0, 70), (0, 2))]), r"is open between \(0, [02]\) and \(0, [02]\)"),
        (lambda space: (loose(space), space.add_arc((60, 15), 5, 0, 300)), r"is open between .*\(65, 15\)"),
        (lambda space: (loose(space), space.add_circle((60, 0), 5)), r"cross or branch at \([56]5, 0\)"),
        (lambda space: space.add_lwpolyline([(0, 0), (4, 2), (4, 0), (0, 2)], close=True), r"branch at \(2, 1\)"),
        (lambda space: space.add_open_spline([(0, 0), (9, 3), (4, 9), (3, -9), (9, -3), (0, 0)]), "crosses"),
        (lambda space: (loose(space), rectangle(space, 120, 0, 128, 70)), r"more than one part or view: .* \(120, 0\)"),
        (lambda space: (loose(space), space.add_circle((90, 15), 9)), r"inside a hole, at \(96, 15\)"),
        (lambda space: (loose(space), rectangle(space, -9, -9, 200, 99)), "a frame around the part"),
        (unjoined_square, "is open at"),
        (lambda space: space.add_text("empty"), "shows no curves"),
        (endless_block, "blocks within blocks"),
        (too_many, "more than 100,000 entities"),
    ],
)
def test_a_faulty_drawing_is_named_with_its_place(saved, draw, message):
    with pytest.raises(bi.InputError, match=f"^domain.file: .*part.dxf .*{message}"):
        outline(file=saved(draw))


def test_a_damaged_drawing_is_refused(saved):
    path = saved(polyline)
    text = path.read_text()
    for damaged in (
        text[: text.index("CIRCLE")],
        text.replace("\n90.0\n", "\n9O.0\n"),
        text.replace("\n90.0\n", "\nnan\n"),
    ):
        path.write_text(damaged)
        with pytest.raises(bi.InputError, match="Export it again"):
            outline(file=path)

"""What a DXF drawing leaves open is settled by `part`, `layers` and `drawn_in`, and nothing is guessed in silence."""

import json
import re
from math import pi, sin

import ezdxf
import numpy as np
import pytest
from ezdxf.xclip import XClip
from parts import outline

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.geometry.build import completed

PLATE_AREA = 100 * 40 - 25 * pi


def rectangle(space, left, bottom, right, top, layer="0"):
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    space.add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})


@pytest.fixture
def plate(tmp_path):
    """Save a plate of 100 by 40 with a hole, on the layer CUT, together with whatever else is drawn."""

    def save(draw=lambda space: None, units=4):
        document = ezdxf.new("R2010", setup=["linetypes"], units=units)
        space = document.modelspace()
        rectangle(space, 0, 0, 100, 40, "CUT")
        space.add_circle((80, 20), 5, {"layer": "CUT"})
        draw(space)
        document.saveas(tmp_path / "part.dxf")
        return tmp_path / "part.dxf"

    return save


def read(path, **keys):
    """Return the part's area, and its warnings as one text."""
    return outline(file=path, **keys).area, "\n".join(completed(bi.Domain(file=path, **keys))[1])


def exactly(area, warnings=""):
    return pytest.approx(area, rel=1e-9), warnings


def second_part(space):
    space.add_circle((150, 20), 20)
    space.add_circle((150, 20), 15)


@pytest.mark.parametrize(("units", "scale"), [("mm", 1), ("m", 1e-3)])
def test_each_listed_point_picks_its_part(plate, units, scale):
    path, keys = plate(second_part), {"units": units, "drawn_in": "mm"}
    with pytest.raises(bi.InputError, match="more than one part") as refusal:
        outline(file=path, **keys)
    points = map(json.loads, re.findall(r"part = (\[.*?\])", str(refusal.value)))
    expected = [exactly(area * scale**2) for area in (PLATE_AREA, pi * (20**2 - 15**2))]
    assert [read(path, part=point, **keys) for point in points] == expected


@pytest.mark.parametrize("point", [(80, 20), (115, 20)])
def test_a_point_in_a_hole_or_between_parts_picks_nothing(plate, point):
    with pytest.raises(bi.InputError, match=r"has no solid at domain.part = .* for the one of 100 × 40"):
        outline(file=plate(second_part), part=point)


def test_the_flaws_of_another_view_do_not_matter(plate):
    def views(space):
        rectangle(space, 0, 60, 100, 65)
        space.add_circle((50, 65), 8)
        space.add_arc((200, 0), 10, 0, 200)
        space.add_line((-5, 20), (105, 20))

    area, warnings = read(plate(views), part=(10, 10))
    assert area == pytest.approx(PLATE_AREA)
    assert re.fullmatch(r".*lines that bound nothing.*: 1 in all.*", warnings)


@pytest.mark.parametrize(
    ("draw", "told"),
    [
        (lambda space: rectangle(space, -50, -50, 200, 100), "closed curve around the part"),
        (lambda space: space.add_circle((80, 20), 2), "closed curves inside holes"),
    ],
)
def test_a_picked_part_loses_its_frame_and_what_lies_in_its_holes_with_a_word(plate, draw, told):
    area, warnings = read(plate(draw), part=(10, 10))
    assert area == pytest.approx(PLATE_AREA)
    assert told in warnings


def test_layers_pick_the_outline_whatever_their_names_and_states(plate):
    def draw(space):
        space.add_arc((30, 20), 4, 60, 300, dxfattribs={"layer": "red"})
        space.doc.layers.add("Hidden", linetype="DASHED").off()
        space.add_circle((50, 20), 3, {"layer": "Hidden"})

    path = plate(draw)
    with pytest.raises(bi.InputError, match="is open .* the layers CUT, red. .* domain.layers"):
        outline(file=path)
    assert read(path, layers="cut") == exactly(PLATE_AREA)
    assert read(path, layers=["CUT", "hidden"]) == exactly(PLATE_AREA - 9 * pi)
    with pytest.raises(bi.InputError, match="no curves on the layer 'cuts', .* Use one of: CUT, red"):
        outline(file=path, layers=["cuts"])


@pytest.mark.parametrize(
    ("layer", "end_angle", "lost", "told"),
    [
        ("MARK", 300, 0, "left out as annotation: layer MARK"),
        ("Scribe lines", 360, 0, "left out as annotation: layer Scribe lines"),
        ("LaserMark_2", 300, 0, "left out as annotation: layer LaserMark_2"),
        ("LaserMark_2", 360, 16 * pi, "look like marking, but are taken as cuts: LaserMark_2"),
        ("Sketch", 360, 16 * pi, "^$"),
    ],
)
def test_a_marking_layer_is_never_taken_or_dropped_in_silence(plate, layer, end_angle, lost, told):
    area, warnings = read(plate(lambda space: space.add_arc((30, 20), 4, 0, end_angle, dxfattribs={"layer": layer})))
    assert area == pytest.approx(PLATE_AREA - lost)
    assert re.search(told, warnings)


SQUARE = [(20, 10), (30, 10), (30, 20), (20, 20)]


@pytest.mark.parametrize(
    ("draw", "kind"),
    [
        (lambda space: space.add_3dface(SQUARE), "3DFACE"),
        (lambda space: space.add_mline(SQUARE, close=True), "MLINE"),
        (lambda space: space.add_polyface().append_face(SQUARE), "POLYLINE"),
        (lambda space: space.add_arc((30, 20), 4, 0, 0), "ARC"),
        (lambda space: space.add_hatch().paths.add_polyline_path(SQUARE), "HATCH"),
        (lambda space: space.add_solid(SQUARE), "SOLID"),
    ],
)
def test_what_could_be_a_hole_but_is_no_curve_is_named(plate, draw, kind):
    area, warnings = read(plate(draw))
    assert area == pytest.approx(PLATE_AREA)
    assert kind in warnings


@pytest.mark.parametrize("kind", ["REGION", "ACAD_PROXY_ENTITY", "AMG_HOLE"])
def test_an_entity_of_another_program_is_named(plate, kind):
    path = plate(lambda space: space.add_point((30, 20), {"layer": "bores"}))
    path.write_text(path.read_text().replace("\nPOINT\n", f"\n{kind}\n"))
    assert f"{kind} on layer bores" in read(path)[1]


@pytest.mark.parametrize(
    ("inverted", "enabled", "radii"), [(False, True, [1]), (True, True, [2, 3]), (False, False, [1, 2, 3])]
)
def test_a_clip_hides_holes(plate, inverted, enabled, radii):
    def draw(space):
        block, outer = space.doc.blocks.new("holes"), space.doc.blocks.new("outer")
        for radius in (1, 2, 3):
            block.add_circle((10 * radius, 0), radius)
        outer.add_blockref("holes", (0, 0))
        clip = XClip(space.add_blockref("outer", (50, 20), {"rotation": 180}))
        clip.set_block_clipping_path([(5, -5), (15, 5)])
        if inverted:
            clip.invert_clipping_path(ignore_acad_compatibility=True)
        if not enabled:
            clip.disable_clipping()

    assert read(plate(draw)) == exactly(PLATE_AREA - pi * np.square(radii).sum())


def test_a_clip_cuts_curves_short(plate):
    def draw(space):
        space.doc.blocks.new("disc").add_circle((30, 20), 4)
        XClip(space.add_blockref("disc", (0, 0))).set_block_clipping_path([(30, 0), (40, 40)])
        space.add_line((30, 16), (30, 24))

    assert read(plate(draw)) == exactly(PLATE_AREA - 8 * pi)


@pytest.mark.parametrize(
    ("code", "metres"),
    [(6, 1), (3, 1609.344), (11, 1e-10), (15, 10), (16, 100), (21, 1200 / 3937), (22, 100 / 3937), (23, 3600 / 3937)],
)
def test_a_rescaled_drawing_draws_a_warning_that_drawn_in_settles(plate, code, metres):
    path = plate(units=code)
    area, warnings = read(path, units="mm")
    assert area == pytest.approx(PLATE_AREA * (1000 * metres) ** 2, rel=1e-9)
    assert re.search(rf'scaled by {1000 * metres:.9g},.* domain.drawn_in = "mm"', warnings)
    assert read(path, units="mm", drawn_in="mm") == exactly(PLATE_AREA)
    assert read(path, units="in", drawn_in="feet") == exactly(PLATE_AREA * 144)
    assert completed(bi.Domain(file=path, drawn_in="in"))[0].units == "in"


@pytest.mark.parametrize("given", [["start_tangent"], ["end_tangent"], ["start_tangent", "end_tangent"]])
def test_a_spline_through_points_has_each_tangent_that_is_given(plate, given):
    def draw(space):
        tangents = {"start_tangent": (0, 3, 0), "end_tangent": (0, -1, 0)}
        space.add_spline([(10, 10), (30, 18), (50, 10)], dxfattribs={name: tangents[name] for name in given})
        space.add_line((10, 10), (50, 10))

    (spline,) = (curve for curve in outline(file=plate(draw)).curves if curve.sweep is None)
    vertical = [abs(tangent.real) < 1e-12 for tangent in spline.tangents]
    assert vertical == ["start_tangent" in given, "end_tangent" in given]


def around(count, stretch=1.0):
    angles = 2 * pi * (np.arange(count) + 0.3) / count
    return np.column_stack([30 + 4 * stretch * np.cos(angles), 20 + 4 * np.sin(angles)]).tolist()


def bulging_arcs(space):
    space.add_lwpolyline([(x, y, 0.41) for x, y in around(4)], "xyb", close=True)


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (lambda space: space.add_spline([*around(60), around(60)[0]]), 16 * pi),
        (lambda space: space.add_lwpolyline(around(24), close=True), 12 * 16 * sin(pi / 12)),
        (lambda space: space.add_lwpolyline(around(201), close=True), 16 * pi),
        (lambda space: space.add_ellipse((30, 20), (4, 0), 0.992), 16 * 0.992 * pi),
        (bulging_arcs, 16 * pi * 0.9957),
    ],
)
def test_a_nearly_round_hole_is_a_circle_of_its_area(plate, draw, area):
    (hole,) = outline(file=plate(draw)).loops[1]
    assert hole.center == pytest.approx((30, 20), abs=1e-3)
    assert pi * hole.radius**2 == pytest.approx(area, rel=5e-4)


@pytest.mark.parametrize(("count", "stretch"), [(20, 1), (200, 1.012)])
def test_a_hole_that_strays_further_keeps_its_shape(plate, count, stretch):
    path = plate(lambda space: space.add_lwpolyline(around(count, stretch), close=True))
    assert len(outline(file=path).loops[1]) == count


def test_coordinates_in_any_order(tmp_path):
    sides = [(0, 0, 100, 0), (100, 0, 100, 40), (100, 40, 0, 40), (0, 40, 0, 0)]
    lines = "".join(f"0\nLINE\n8\n0\n10\n{x}\n11\n{u}\n20\n{y}\n21\n{v}\n" for x, y, u, v in sides)
    hole = "0\nCIRCLE\n20\n20\n40\n5\n10\n80\n"
    (tmp_path / "part.dxf").write_text(f"0\nSECTION\n2\nENTITIES\n{lines}\n{hole}0\nENDSEC\n0\nEOF\n")
    assert read(tmp_path / "part.dxf") == exactly(PLATE_AREA)


@pytest.mark.parametrize(
    ("intact", "flawed"),
    [
        ("  0\nENDSEC\n  0\nSECTION\n  2\nOBJECTS", "  0\nSECTION\n  2\nOBJECTS"),
        ("  0\nCIRCLE", "  0\nENDSEC\n  0\nSECTION\n  2\nENTITIES\n  0\nCIRCLE"),
        ("$EXTMIN\n 10\n1e+20", "$EXTMIN\n 10\n1.#INF"),
        ("\n 40\n5.0\n", "\n 40\n5.0mm\n"),
        ("$LUNITS\n 70\n2", "$LUNITS\n 70\n2x"),
        ("  0\nENDSEC\n  0\nEOF\n", ""),
        ("\nENDBLK\n", "\nPOINT\n"),
    ],
)
def test_what_the_recovery_of_ezdxf_reads_is_read_with_a_warning(plate, intact, flawed):
    path = plate()
    text = path.read_text().replace("CUT", "Öse")
    assert intact in text
    path.write_text(text.replace(intact, flawed))
    area, warnings = read(path, layers="öse")
    assert area == pytest.approx(PLATE_AREA)
    assert "was repaired" in warnings


def test_a_file_without_a_header_is_repaired_too_but_a_lost_coordinate_is_not_guessed(tmp_path):
    corners = "".join(f"10\n{x}\n20\n{y}\n" for x, y in ((0, 0), (100, 0), (100, 40), (0, 40)))
    unclosed = f"0\nSECTION\n2\nENTITIES\n0\nLWPOLYLINE\n70\n1\n{corners}000\nCIRCLE\n10\n80\n20\n20\n40\n5\n0\nEOF\n"
    (tmp_path / "part.dxf").write_text(unclosed)
    assert read(tmp_path / "part.dxf")[0] == pytest.approx(PLATE_AREA)
    (tmp_path / "part.dxf").write_text(unclosed.replace("20\n20\n", ""))
    with pytest.raises(bi.InputError, match="a point of a CIRCLE lacks its x or y"):
        read(tmp_path / "part.dxf")


def test_the_keys_survive_a_run_its_resumption_and_its_export(plate, tmp_path):
    plate(lambda space: (second_part(space), space.add_arc((30, 20), 4, 60, 300, dxfattribs={"layer": "red"})), 6)
    (tmp_path / "part.toml").write_text(
        """
        domain = { file = "part.dxf", part = [10, 10], layers = ["CUT", "0"], drawn_in = "mm" }
        materials = { matrix = { young = 1.0, poisson = 0.3 }, inclusion = { young = 2.0, poisson = 0.3 } }
        supports = [{ segment = [0, 20], fix = "xy" }]
        loads = [{ segment = [85, 20], bearing = [1, 0] }]
        probes = [{ name = "tip", segment = [100, 20], direction = [1, 0] }]
        mesh = { refine = 1 }
        [design]
        shapes = [{ kind = "circle", center = [40, 20], radius = 12 }]
        keep = [{ segment = [0, 20], depth = 5, material = "matrix" }]
        """
    )
    run = tmp_path / "run"
    for source, steps, flags in ((tmp_path / "part.toml", 0, []), (run / "problem.toml", 1, ["--resume"])):
        assert main(["optimize", str(source), "-o", str(run), f"--set=optimizer.max_iterations={steps}", *flags]) == 0
    result = json.loads((run / "result.json").read_text())
    assert result["resumed_from"] == 0
    assert result["reactions"]["default"] == [pytest.approx([-1, 0], abs=1e-8)]
    assert main(["export", str(run), "-o", str(tmp_path / "out.dxf")]) == 0
    assert outline(file=tmp_path / "out.dxf", part=(10, 10), units="mm").size == pytest.approx(100)

"""Typed outlines, patches and cutouts: areas, lengths and angles in closed form."""

import re
from math import acos, asin, pi, sqrt, tan

import numpy as np
import pytest
import shapely
from parts import LEVER, assert_is_lever, box, circle, outline, ring_patch
from shapely import affinity

import bimat_iga as bi


def test_a_typed_part_in_either_sense_and_from_any_corner():
    assert_is_lever(outline(**LEVER))
    clockwise = [{"at": [30, 30], "fillet": 10}, {"at": [90, 30], "through": [105, 15]}, [90, 0], [40, 0], [0, 0]]
    clockwise += [[0, 70], [0, 70], [30, 70], [30, 30]]
    assert_is_lever(outline(outline=clockwise, cutouts=LEVER["cutouts"][::-1]))


def test_two_half_circles_are_one_circle():
    (rim,) = outline(outline=[{"at": [0, 2], "through": [2, 0]}, {"at": [0, -2], "through": [-2, 0]}]).curves
    assert (rim.radius, rim.length, rim.start) == pytest.approx((2, 4 * pi, 2))


@pytest.mark.parametrize("degrees", [15, 90, 170])
def test_a_fillet_between_lines(degrees):
    angle = np.radians(degrees)
    wedge = outline(outline=[{"at": [0, 0], "fillet": 0.05}, [1, 0], [np.cos(angle), np.sin(angle)]])
    assert wedge.area == pytest.approx(np.sin(angle) / 2 - 0.05**2 * (1 / tan(angle / 2) - (pi - angle) / 2), rel=1e-13)


def test_fillets_between_lines_and_arcs():
    half_disc = outline(outline=[{"at": [-5, 0], "fillet": 1}, {"at": [5, 0], "through": [0, 5], "fillet": 1}])
    # Each fillet's centre is 1 above the line, and 4 from the disc's centre.
    lift = asin(1 / 4)
    assert sorted(half_disc.lengths) == pytest.approx([pi / 2 + lift] * 2 + [2 * sqrt(15), 5 * (pi - 2 * lift)])
    assert (half_disc.angles == pi).all()
    lens = outline(outline=[{"at": [0, -4], "through": [2, 0]}, {"at": [0, 4], "through": [-2, 0], "fillet": 1}])
    # The arcs have the radius 5 about (±3, 0).
    assert [curve.center for curve in lens.curves if curve.radius < 2] == [pytest.approx((0, sqrt(7)), abs=1e-13)]


def test_fillets_may_use_up_an_edge():
    slot = outline(outline=[{"at": at, "fillet": 1} for at in ([0, 0], [6, 0], [6, 2], [0, 2])])
    assert slot.lengths == pytest.approx([4, pi, 4, pi])


@pytest.mark.parametrize(
    ("corners", "message"),
    [
        ([[0, 0], [4, 2], [4, 0], [0, 2]], r"domain.outline crosses or touches itself at \(2, 1\)"),
        ([[0, 0], [4, 0], [4, 2], [2, 0], [0, 2]], r"crosses or touches itself at \(2, 0\)"),
        ([[0, 0], [4, 0], [2, 0]], "crosses or touches itself"),
        ([[0, 0], [4, 0], {"at": [4, 1], "through": [2, -1]}, [0, 1]], "crosses or touches itself"),
        ([[0, 0], [4, 0], [0, 0]], "domain.outline encloses no area"),
        ([[0, 0], {"at": [4, 0], "fillet": 3}, [4, 2], [0, 2]], r"outline\[1\].fillet is 3, too large .* \(4, 0\)"),
        ([[0, 0], {"at": [4, 0], "fillet": 1.5}, {"at": [4, 2], "fillet": 1}, [0, 2]], r"\[1\].fillet overlaps"),
        ([{"at": [0, 0], "through": [5, 0]}, [4, 0], [0, 2]], r"outline\[0\].through makes no arc"),
        ([[0, 0], {"at": [4, 0], "filet": 1}, [0, 2]], r"outline\[1\].filet is not a key. Did you mean fillet"),
        ([[0, 0], {"at": [4, 0], "edge": "Interface"}, [0, 2]], r"outline\[1\].edge is 'Interface'"),
    ],
)
def test_a_faulty_outline_is_named_with_its_place(corners, message):
    with pytest.raises(bi.InputError, match=message):
        outline(outline=corners)


def test_a_patch_has_four_named_sides():
    quarter = outline(patch=ring_patch(1, 3, 1))
    assert {curve.name: curve.length for curve in quarter.curves} == pytest.approx(
        {"bottom": pi / 2, "top": 3 * pi / 2, "left": 2, "right": 2}
    )
    assert (quarter.area, *quarter.angles) == pytest.approx([2 * pi] + [pi / 2] * 4)


def test_a_patch_whose_ends_meet_is_a_ring():
    ring = outline(patch=ring_patch(1, 3, 4))
    assert [[(curve.name, round(curve.radius, 12)) for curve in loop] for loop in ring.loops] == [
        [("top", 3)],
        [("bottom", 1)],
    ]
    assert ring.area == pytest.approx(8 * pi, rel=1e-13)
    assert outline(patch=ring_patch(0, 3, 1)).area == pytest.approx(9 * pi / 4)


LENS = 2 * acos(0.5) - sqrt(3) / 2  # common to two unit circles 1 apart
OVAL = {"kind": "ellipse", "radii": [1.5, 0.5]}


@pytest.mark.parametrize(
    ("cutouts", "removed", "curves"),
    [
        ([circle(6, 2, 1)], pi / 2, [6]),
        ([circle(0, 0, 1)], pi / 4, [5]),
        ([circle(3, 4.5, 1)], pi / 3 - sqrt(3) / 4, [6]),
        ([circle(7, 2, 1)], 0, [4]),
        ([circle(9, 8, 5)], 0, [4]),
        ([circle(2, 2, 1), circle(3, 2, 1)], 2 * pi - LENS, [4, 2]),
        ([circle(2, 2, 1), circle(2, 2, 1), circle(2.5, 2, 0.5), circle(2, 2, 0.1)], pi, [4, 1]),
        ([circle(2, 2, 1), box(2, 1, 4, 3), circle(4, 2, 1)], 4 + pi, [4, 4]),
        ([box(4, 2, 6, 4)], 4, [6]),
        ([box(4, 0, 6, 4)], 8, [4]),
        ([box(4, -1, 7, 5)], 8, [4]),
        ([box(6, 1, 8, 2)], 0, [4]),
        ([box(1, 1, 2, 2), box(2, 1, 3, 2)], 2, [4, 4]),
        ([box(1, 1, 2, 3), box(2, 1.5, 3, 2)], 2.5, [4, 8]),
        ([box(1, 0, 1.006, 1)], 0.006, [8]),
        ([{"kind": "polygon", "points": [[0, 0], [0, 4], [2, 2], [0, 0]]}], 4, [5]),
        ([{"kind": "rectangle", "center": [6, 4], "size": [2, 2], "angle": 45}], 1, [5]),
        ([{**OVAL, "center": [3, 2], "angle": 30}], 0.75 * pi, [4, 1]),
        ([{**OVAL, "center": [0, 2], "angle": 30}], 0.375 * pi, [6]),
        ([{**OVAL, "center": [3, 2]}, {**OVAL, "center": [3, 2], "angle": 180}], 0.75 * pi, [4, 1]),
        ([{**OVAL, "center": [3, 2]}, circle(3, 2, 0.5)], 0.75 * pi, [4, 1]),
        ([{**OVAL, "center": [3, 2]}, {**OVAL, "center": [3, 2], "angle": 90}], 3 * np.arctan(3), [4, 4]),
        ([{"kind": "grid", "count": [20, 10], "radius": 0.1}], 2 * pi, [4] + [1] * 200),
    ],
)
@pytest.mark.parametrize("turn", [0, 0.7])
def test_cutouts(cutouts, removed, curves, turn):
    def moved(point):
        z = complex(*point) * np.exp(1j * turn) + 1000 * turn
        return [z.real, z.imag]

    def placed(cutout):
        if cutout["kind"] == "polygon":
            return {**cutout, "points": [moved(point) for point in cutout["points"]]}
        return {**cutout, "center": moved(cutout["center"]), "angle": cutout.get("angle", 0) + np.degrees(turn)}

    if cutouts[0]["kind"] == "grid":
        part = outline(outline=np.array([[0, 0], [6, 0], [6, 4], [0, 4]]) + turn, cutouts=cutouts)
    else:
        part = outline(outline=[moved(at) for at in ([0, 0], [6, 0], [6, 4], [0, 4])], cutouts=[*map(placed, cutouts)])
    assert part.area == pytest.approx(24 - removed, rel=1e-11)
    assert [len(loop) for loop in part.loops] == curves


def test_a_tangent_cutout_may_leave_a_cusp():
    part = outline(size=[6, 4], cutouts=[circle(6, 1, 1)])
    assert part.area == pytest.approx(24 - pi / 2)
    assert np.degrees(part.angles) == pytest.approx([90, 0, 90, 90, 90])


@pytest.mark.parametrize(
    ("cutouts", "message"),
    [
        ([circle(3, 2, 0.2), circle(1.3, 1, 1)], r"domain.cutouts\[1\] pinches the part to a point at \(1.3, 0\)"),
        ([circle(2, 2, 0.5), circle(2.6, 2.8, 0.5)], r"cutouts\[1\] pinches .* \(2.3, 2.4\)"),
        ([box(1, 1, 2, 2), box(2, 2, 3, 3)], r"pinches .* \(2, 2\)"),
        ([box(4, -1, 5, 5)], r"domain.cutouts cut the part into 2 pieces, the smallest at \(5.5, 2\)"),
        ([box(1, 1, 4, 1.5), box(1, 2.5, 4, 3), box(1, 1, 2, 3), box(3, 1, 4, 3)], r"2 pieces, .* \(2.5, 2\)"),
        ([box(0, 0, 6, 4)], "remove the whole domain"),
        ([circle(3, 2, 1e-7)], r"cutouts\[0\] is out of scale"),
        ([{"kind": "polygon", "points": [[1, 1], [3, 3], [3, 1], [1, 3]]}], r"cutouts\[0\] crosses .* \(2, 2\)"),
        ([{"kind": "grid", "count": 60, "radius": 0.01}], "cutouts are 3,600 shapes, and the limit is 2,500"),
        ([{"kind": "grid", "count": 50, "radius": 1}], "cutouts has curves that meet in more than"),
    ],
)
def test_faulty_cutouts_are_named_with_their_place(cutouts, message):
    with pytest.raises(bi.InputError, match=message):
        outline(size=[6, 4], cutouts=cutouts)


def random_cutouts(seed):
    """Shapes on a coarse grid, so that they often touch, with Shapely's polygons of them."""
    random = np.random.default_rng(seed)
    for _ in range(random.integers(2, 6)):
        (x, y), (a, b) = random.integers(0, [13, 9]) / 2, random.integers(1, 4, 2) / 2
        angle = random.choice([0, 0, 90, 45, random.uniform(0, 180)])
        disc = shapely.Point(0, 0).buffer(1, 512)
        cutout, unit = [
            ({"kind": "circle", "radius": a}, affinity.scale(disc, a, a)),
            ({"kind": "ellipse", "radii": [a, b]}, affinity.scale(disc, a, b)),
            ({"kind": "rectangle", "size": [2 * a, 2 * b]}, shapely.box(-a, -b, a, b)),
        ][random.integers(3)]
        yield {**cutout, "center": [x, y], "angle": angle}, affinity.translate(affinity.rotate(unit, angle), x, y)


@pytest.mark.parametrize("seed", range(40))
def test_random_cutouts_agree_with_shapely(seed):
    cutouts, polygons = zip(*random_cutouts(seed), strict=True)
    # Growing the cutouts a little shows a pinch, as a change in the number of pieces or holes.
    tight, loose = (shapely.box(0, 0, 6, 4) - shapely.union_all(shapely.buffer(polygons, by)) for by in (1e-9, 2e-5))
    try:
        area = outline(size=[6, 4], cutouts=cutouts).area
    except bi.InputError as error:
        if "pinches" in str(error):
            place = shapely.Point(*map(float, re.search(r"\((.*), (.*)\)", str(error)).groups()))
            assert len(shapely.get_parts(loose & place.buffer(0.1))) > 1
        else:
            assert f"into {len(shapely.get_parts(loose))} pieces" in str(error)
    else:
        assert area == pytest.approx(tight.area, abs=1e-4)
        assert len(shapely.get_parts(loose)) == 1

"""Single curves and their evaluation, against closed forms."""

from math import asinh, pi, sqrt

import numpy as np
import pytest
import shapely
from parts import LEVER, LEVER_AREA, outline
from scipy.interpolate import BSpline
from scipy.special import ellipe, ellipeinc

from bimat_iga.geometry.curves import arc, arc_through, ellipse, line, nurbs
from bimat_iga.geometry.outline import Outline


def alone(*curves):
    return Outline((curves,))


def test_an_arc_through_three_points():
    curve = arc_through((7, 2), (-3, 2), (2, -3))
    assert (*curve.center, curve.radius, curve.length) == pytest.approx((2, 2, 5, 7.5 * pi), rel=1e-14)
    assert arc_through((0, 0), (1, 1), (3, 3)).straight


@pytest.mark.parametrize(("a", "b", "center"), [(2, 1, 0), (100, 1, 0), (3, 2, 1e4 + 2e4j)])
def test_places_on_an_ellipse_are_elliptic_integrals(a, b, center):
    rim, t = alone(ellipse(center, a, 1j * b)), np.linspace(0, 2 * pi, 301)
    m = 1 - (b / a) ** 2
    places = a * (ellipeinc(t - pi / 2, m) + ellipe(m))
    found, speed = rim.at(0, places), np.hypot(a * np.sin(t), b * np.cos(t))
    assert rim.lengths[0] == pytest.approx(4 * a * ellipe(m), rel=1e-12)
    assert rim.area == pytest.approx(pi * a * b, rel=1e-11)
    assert found.points - [center.real, center.imag] == pytest.approx(np.c_[a * np.cos(t), b * np.sin(t)], abs=1e-10)
    assert found.tangents == pytest.approx(np.c_[-a * np.sin(t), b * np.cos(t)] / speed[:, None], abs=1e-9)
    assert found.curvatures == pytest.approx(a * b / speed**3, rel=1e-8)


def test_the_bounds_of_a_tilted_ellipse():
    turn = np.exp(0.4j)
    half = np.hypot([3 * turn.real, 3 * turn.imag], [turn.imag, turn.real])
    assert alone(ellipse(0, 3 * turn, 1j * turn)).bounds == pytest.approx(np.array([-half, half]), rel=1e-14)


def test_a_parabola_and_a_part_of_it():
    def length(x):
        return x * sqrt(1 + 4 * x * x) / 2 + asinh(2 * x) / 4

    (curve,) = nurbs(2, [0, 0, 0, 1, 1, 1], [(0, 0), (1, 0), (2, 4)])
    part = curve.part(length(0.5), length(1.5))
    assert curve.length == pytest.approx(length(2), rel=1e-13)
    assert (part.start, part.end, part.length) == pytest.approx((0.5 + 0.25j, 1.5 + 2.25j, length(1.5) - length(0.5)))


def test_a_spline_that_starts_at_rest():
    """x = 3 t², y = t³ has a repeated control point, as drawing programs make them."""
    (curve,) = nurbs(3, [0] * 4 + [1] * 4, [(0, 0), (0, 0), (1, 0), (3, 1)])
    t = np.array([0, 1e-3, 0.02, 0.5, 1])
    places, points = (4 + t**2) ** 1.5 - 8, np.c_[3 * t**2, t**3]
    found = alone(curve).at(0, places)
    assert found.points == pytest.approx(points, abs=1e-11)
    assert found.tangents == pytest.approx(np.c_[2 + 0 * t, t] / np.sqrt(4 + t**2)[:, None], abs=1e-5)
    assert alone(curve).foot(points, 0).places == pytest.approx(places, abs=1e-11)


def test_a_spline_is_split_at_kinks_and_known_for_lines_and_arcs():
    points, weights = [(0, 0), (1, 0), (2, 0), (2, 2), (0, 2)], [1, 1, 1, sqrt(0.5), 1]
    straight, quarter = nurbs(2, [0, 0, 0, 1, 1, 5, 5, 5], points, weights, "rim")
    assert (straight.straight, straight.length, straight.name) == (True, 2, "rim")
    assert (*quarter.center, quarter.radius, quarter.length) == pytest.approx((0, 0, 2, pi), abs=1e-13)


@pytest.mark.parametrize("degree", [2, 3, 5, 9])
def test_a_periodic_spline_keeps_its_points(degree):
    random = np.random.default_rng(degree)
    corners = random.uniform(2, 3, 14) * np.exp(2j * pi * np.arange(14) / 14)
    points = np.c_[corners.real, corners.imag][np.arange(14 + degree) % 14]
    knots = np.arange(15 + 2 * degree)
    (curve,) = nurbs(degree, knots, points)
    samples = BSpline(knots, points, degree)(random.uniform(degree, degree + 14, 200))
    assert alone(curve).foot(samples, 0).points == pytest.approx(samples, abs=1e-11)


def test_feet_are_where_the_points_were_lifted_from():
    (wave,) = nurbs(3, [0, 0, 0, 0, 1, 3, 4, 4, 4, 4], [(0, 0), (1, 2), (2, -1), (4, 2), (5, 0), (6, 1)])
    curves = line((0, 0), (3, 4)), arc((1, 1), 2, 0.3, -5), arc((0, 0), 1), ellipse((1, 0), 3 + 1j, -0.3 + 0.9j), wave
    several, random = alone(*curves), np.random.default_rng(1)
    which = random.integers(0, 5, 2000)
    places = random.uniform(0, 1, 2000) * several.lengths[which]
    on = several.at(which, places)
    feet = several.foot(on.points + random.uniform(-0.05, 0.05, (2000, 1)) * on.tangents[:, ::-1] * [-1, 1], which)
    assert feet.places == pytest.approx(places, abs=1e-12)
    for found, expected in zip(feet[:3], on, strict=True):
        assert found == pytest.approx(expected, abs=1e-10)

    which = np.array([0, 1, 4])
    for places, way in ((0 * which, -1), (several.lengths[which], 1)):
        ends = several.at(which, places)
        beyond = several.foot(ends.points + 0.01 * way * ends.tangents, which)
        assert beyond.points == pytest.approx(ends.points, abs=1e-14)
        assert beyond.places == pytest.approx(places, abs=1e-13)


def test_distances_agree_with_a_fine_polygon():
    slot = {"kind": "ellipse", "center": [50, 12], "radii": [14, 3], "angle": 20}
    part = outline(outline=LEVER["outline"], cutouts=[*LEVER["cutouts"], slot])
    points = np.random.default_rng(2).uniform(-20, 120, (1500, 2))
    polygon = part.polygon(1e-4)
    inside = shapely.contains_xy(polygon, points)
    curves, places, distances = part.nearest(points)
    assert distances == pytest.approx(
        (2 * inside - 1) * shapely.distance(polygon.boundary, shapely.points(points)), abs=1e-4
    )
    assert np.hypot(*(part.at(curves, places).points - points).T) == pytest.approx(abs(distances))
    assert (part.contains(points) == inside).all()


def test_points_a_hair_from_the_outline_are_told_apart():
    part = outline(**LEVER)
    on = part.at(np.arange(10), 0.37 * part.lengths)
    inward = 1e-9 * on.tangents[:, ::-1] * [-1, 1]
    assert part.contains(np.r_[on.points, on.points + inward]).all()
    assert not part.contains(on.points - inward).any()


def test_a_translated_outline():
    moved = outline(**LEVER).translated([-5, 1000])
    assert moved.bounds == pytest.approx(np.array([[-5, 1000], [100, 1070]]), abs=1e-12)
    assert (moved.area, *moved.curves[-1].center) == pytest.approx((LEVER_AREA, 85, 1015), rel=1e-13)

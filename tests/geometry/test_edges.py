"""Edges by name, by a point near them, and by ranges along them."""

from math import pi

import numpy as np
import pytest
from parts import LEVER, box, circle, outline, ring_patch

import bimat_iga as bi
from bimat_iga.geometry.edges import EdgeRange, around, select
from bimat_iga.geometry.naming import edge_names


def ends(part, ranges):
    """For each range, its first and last point along the outline, as x + iy."""
    return np.array([part.at(r.edge, [r.start, r.end]).points @ [1, 1j] for r in ranges])


def test_names_are_the_users_then_the_sides_then_numbers():
    assert edge_names(outline(**LEVER)) == {
        "Bolt holes": (7, 8),
        "pin": (9,),
        "bottom": (0,),
        "top": (5,),
        "left": (6,),
        "edge-1": (1, 2, 3, 4),
    }


def test_a_users_name_takes_a_sides_or_a_number():
    part = outline(outline=[{"at": [0, 0], "edge": "Top"}, {"at": [4, 0], "edge": "edge 1"}, [4, 2], [3, 3], [0, 3]])
    assert edge_names(part) == {
        "Top": (0,),
        "edge 1": (1,),
        "bottom": (0,),
        "right": (1,),
        "left": (4,),
        "edge-2": (2,),
        "edge-3": (3,),
    }


@pytest.mark.parametrize("typed", ["Bolt holes", " bolt_holes", "BOLT-HOLES", "bolt\u00a0 holes"])
def test_a_name_in_any_spelling(typed):
    assert select(outline(**LEVER), typed) == (EdgeRange(7, 0, 8 * pi), EdgeRange(8, 0, 8 * pi))


def test_near_takes_the_edge_from_corner_to_corner():
    part = outline(**LEVER)
    assert [r.edge for r in select(part, near=(60, 33))] == [0, 1, 2, 3, 4]
    assert [r.edge for r in select(part, near=(15, 54))] == [8]


def test_ranges_count_from_the_left_or_lower_end():
    part = outline(size=[6, 4], cutouts=[circle(6, 2, 1, edge="notch")])
    assert ends(part, select(part, "top", range=(1, 2))) == pytest.approx(np.array([[2 + 4j, 1 + 4j]]))
    assert ends(part, select(part, "left", range=(0, 1))) == pytest.approx(np.array([[1j, 0]]))
    assert ends(part, select(part, "notch", range=(0, pi / 2))) == pytest.approx(np.array([[6 + 1j, 5 + 2j]]))
    both = np.array([[6 + 0.5j, 6 + 1j], [6 + 3j, 6 + 3.25j]])
    assert ends(part, select(part, "right", range=(0.5, 3.25))) == pytest.approx(both)


NOTCHED = [[0, 0], [100, 0], [100, 20], [30, 20], [30, 18], [10, 18], [10, 20], [0, 20]]


@pytest.mark.parametrize(
    "domain",
    [
        {"size": [100, 20], "cutouts": [box(10, 18, 30, 22)]},
        {"size": [100, 20], "cutouts": [circle(10, 20, 3), circle(30, 21, 5), circle(80, 20, 4)]},
        {"outline": NOTCHED},
        {"outline": NOTCHED, "cutouts": [circle(38, 20, 2)]},
    ],
)
def test_a_notch_moves_no_range(domain):
    part = outline(**domain)
    assert ends(part, select(part, "top", range=(45, 55))) == pytest.approx(np.array([[55 + 20j, 45 + 20j]]))
    assert ends(part, select(part, "top", range=(90, 100))) == pytest.approx(np.array([[100 + 20j, 90 + 20j]]))
    with pytest.raises(bi.InputError, match="^range lies in a gap of the top edge"):
        select(part, "top", range=(11, 12))


def test_a_cutout_moves_no_range_on_a_curved_or_bent_edge():
    ring = outline(patch=ring_patch(1, 2, 2), cutouts=[circle(0, 2, 0.3)])
    assert ends(ring, select(ring, "top", range=(1.5 * pi, 2 * pi))) == pytest.approx(2 * 1j ** np.array([[1.5, 2]]))
    corners = [[0, 0], [7, 0], {"at": [7, 1], "edge": "roof"}, {"at": [3, 4], "edge": "roof"}, [0, 4]]
    house = outline(outline=corners, cutouts=[circle(3, 4, 1)])
    assert ends(house, select(house, "roof", range=(5.5, 8))) == pytest.approx(np.array([[7 + 1j, 5 + 2.5j]]))


def test_a_range_runs_from_one_hole_straight_on_to_the_next():
    part = outline(size=[9, 4], cutouts=[box(1, 1, 2, 2, edge="holes"), box(5, 1, 6, 2, edge="holes")])
    assert ends(part, select(part, "holes", range=(4, 5))) == pytest.approx(np.array([[6 + 2j, 6 + 1j]]))


def test_a_segment_is_one_curve_of_a_smooth_edge():
    part = outline(**LEVER)
    assert ends(part, select(part, segment=(60, 33))) == pytest.approx(np.array([[90 + 30j, 40 + 30j]]))
    assert ends(part, select(part, segment=(60, 33), range=(0, 5))) == pytest.approx(np.array([[45 + 30j, 40 + 30j]]))
    assert select(part, segment=(33, 33)) == (EdgeRange(3, 0, pytest.approx(5 * pi)),)
    assert select(part, segment=(96, 15)) == select(part, "pin")


def test_a_range_runs_on_over_curves_and_snaps_to_their_ends():
    part = outline(outline=[[0, 0], [7, 0], {"at": [7, 1], "edge": "roof"}, {"at": [3, 4], "edge": "Roof"}, [0, 4]])
    assert ends(part, select(part, "roof", range=(1, 5.5))) == pytest.approx(
        np.array([[3 + 4j, 1 + 4j], [5 + 2.5j, 3 + 4j]])
    )
    assert select(part, "roof", range=(3 - 1e-7, 8 + 1e-7)) == (EdgeRange(2, 0, 5),)


def test_a_closed_rim_counts_counter_clockwise_from_its_right():
    part = outline(size=[9, 4], cutouts=[circle(2, 2, 1, edge="round"), box(5, 1, 7, 3, edge="square")])
    assert ends(part, select(part, "round", range=(0, pi / 2))) == pytest.approx(np.array([[2 + 3j, 3 + 2j]]))
    assert ends(part, select(part, "square", range=(1, 3))) == pytest.approx(
        np.array([[7 + 3j, 7 + 2j], [6 + 3j, 7 + 3j]])
    )


def test_a_patchs_side_counts_from_its_lowest_parameter():
    part = outline(patch=ring_patch(1, 2, 2))
    assert ends(part, select(part, "bottom", range=(0, pi / 2))) == pytest.approx(np.array([[1j, 1]]))
    assert ends(part, select(part, "top", range=(0, pi))) == pytest.approx(np.array([[2, 2j]]))


def test_a_width_runs_round_corners():
    part = outline(size=[6, 4], cutouts=[circle(3, 2, 1)])
    assert ends(part, around(part, (0.25, -0.1), 1)) == pytest.approx(np.array([[0.25j, 0], [0, 0.75]]))
    assert ends(part, around(part, (4, 2), pi)) == pytest.approx(np.array([[3 + 3j, 4 + 2j], [4 + 2j, 3 + 1j]]))
    with pytest.raises(bi.InputError, match="^width is 7, but the outline near .* is only 6.283"):
        around(part, (4, 2), 7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"edge": "bolt hole"}, "^edge is 'bolt hole'. Did you mean Bolt holes?"),
        ({"edge": "clamp"}, "^edge is 'clamp'. Use one of: Bolt holes, pin, bottom, top, left, edge-1."),
        ({"edge": "right"}, "^edge is 'right', but no straight edge lies on that side"),
        ({"edge": "top", "range": (10, 31)}, "^range runs off the top edge. Keep it between 0 and 30."),
        ({"near": (-1, -1)}, "^near is .* nearest to a corner"),
        ({"segment": (90, 31)}, "^segment is .* nearest to a joint"),
        ({}, "^edge or near"),
    ],
)
def test_a_faulty_choice_starts_with_its_key(keys, message):
    with pytest.raises(bi.InputError, match=message):
        select(outline(**LEVER), **keys)

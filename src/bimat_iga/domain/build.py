"""From `[domain]` to its exact outline, however the user stated it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bimat_iga.domain.arrangement import require_simple
from bimat_iga.domain.corners import loop_of_corners
from bimat_iga.domain.curves import Curve, nurbs
from bimat_iga.domain.cutouts import without
from bimat_iga.domain.outline import TOUCH, Outline, loop_areas, reversed_loop, standard_outline
from bimat_iga.problem.domain import EDGES, Corner, Domain, Patch
from bimat_iga.runtime.errors import InputError


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Puts a key in front of the messages of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(*(key + message for message in error.messages)) from None


def _enclosed(loops: Sequence[Sequence[Curve]]) -> Outline:
    """The region between loops in either sense of rotation, of which the largest holds the others."""
    require_simple(loops, TOUCH * Outline(tuple(map(tuple, loops))).size)
    areas = loop_areas(loops)
    outer = int(np.argmax(abs(areas)))
    turned = [loop if (areas[k] > 0) == (k == outer) else reversed_loop(loop) for k, loop in enumerate(loops)]
    return standard_outline(turned.pop(outer), turned)


def _patch_loops(patch: Patch) -> list[list[Curve]]:
    """The four sides of a patch as one loop. Where two opposite sides coincide, the others are the rims of a ring."""
    net = np.array(patch.points)
    rows = dict(zip(EDGES, (net[:, 0], net[-1], net[:, -1], net[0]), strict=True))
    tolerance = TOUCH * np.ptp(net[..., :2], axis=(0, 1)).max()
    sides = {}
    for number, (name, row) in enumerate(rows.items()):
        curves = nurbs(patch.degree[number % 2], patch.knots[number % 2], row[:, :2], row[:, 2], name)
        curves = [replace(curve, sense=1) for curve in curves if curve.length > tolerance]
        sides[name] = curves if name in ("bottom", "right") else reversed_loop(curves)
    if not any(sides.values()):
        raise InputError(" encloses no area. Check its points.")
    for seam, rims in ((("left", "right"), ("bottom", "top")), (("bottom", "top"), ("left", "right"))):
        one, other = (rows[name] for name in seam)
        same_points = abs(one[:, :2] - other[:, :2]).max() <= tolerance
        if same_points and np.allclose(one[:, 2] / one[0, 2], other[:, 2] / other[0, 2], rtol=TOUCH):
            if not any(sides[name] for name in rims):
                raise InputError(" encloses no area. Check its points.")
            return [sides[name] for name in rims if sides[name]]
    return [[curve for name in EDGES for curve in sides[name]]]


def _uncut(domain: Domain) -> Outline:
    if domain.patch:
        with _under("domain.patch"):
            return _enclosed(_patch_loops(domain.patch))
    if domain.outline:
        with _under("domain.outline"):
            return _enclosed([loop_of_corners(domain.outline)])
    assert domain.size
    width, height = domain.size
    return standard_outline(loop_of_corners([Corner(at) for at in ((0, 0), (width, 0), (width, height), (0, height))]))


@lru_cache(maxsize=8)
def _cut(domain: Domain) -> tuple[Outline, list[str]]:
    outline = _uncut(domain)
    if not domain.cutouts:
        return outline, []
    with _under("domain.cutouts"):
        outline, notes = without(outline, domain.cutouts)
    return outline, [f"domain.cutouts{note}" for note in notes]


def outline_of(domain: Domain) -> Outline:
    """The domain's boundary, less its cutouts."""
    return _cut(domain)[0]

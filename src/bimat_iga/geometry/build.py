"""From `[domain]` to its exact outline, however the user stated it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bimat_iga.geometry.arrangement import require_simple
from bimat_iga.geometry.corners import loop_of_corners
from bimat_iga.geometry.curves import Curve, nurbs
from bimat_iga.geometry.cutouts import without
from bimat_iga.geometry.drawings.tracing import Drawn
from bimat_iga.geometry.outline import TOUCH, Outline, facing_solid, reversed_loop, standard_outline
from bimat_iga.problem.files.drawing_file import Drawing
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.domain import EDGES, METRES, Corner, Domain, Patch, sides_of
from bimat_iga.runtime import optional
from bimat_iga.runtime.errors import InputError

_DIGITS = 9  # of a measured thickness: the rest is rounding, which must not differ between a run and its resumption
_SAME_THICKNESS = 1e-3  # a typed thickness has three or four digits


def _enclosed(loops: Sequence[Sequence[Curve]]) -> Outline:
    """The region between loops in either sense of rotation, of which the largest holds the others."""
    require_simple(loops, TOUCH * Outline(tuple(map(tuple, loops))).size)
    return standard_outline(*facing_solid(loops))


def _patch_loops(patch: Patch, seam: int | None) -> list[list[Curve]]:
    """The four sides of a patch as one loop; or if it is sewn along an axis, the two rims of that ring."""
    net = np.array(patch.points)
    tolerance = TOUCH * np.ptp(net[..., :2], axis=(0, 1)).max()
    sides = {}
    for number, (name, row) in enumerate(sides_of(net).items()):
        curves = nurbs(patch.degree[number % 2], patch.knots[number % 2], row[:, :2], row[:, 2], name)
        curves = [replace(curve, sense=1) for curve in curves if curve.length > tolerance]
        sides[name] = curves if name in ("bottom", "right") else reversed_loop(curves)
    if seam is None:
        loops = [[curve for name in EDGES for curve in sides[name]]]
    else:
        loops = [sides[name] for name in EDGES[seam::2] if sides[name]]
    if not any(loops):
        raise InputError(" encloses no area. Check its points.")
    return loops


@lru_cache(maxsize=4)
def _read(drawing: Drawing) -> Drawn:
    """Each reader loads its library, which takes a second or two, so only when it is needed."""
    if drawing.format == "dxf":
        from bimat_iga.geometry.drawings.dxf import read_dxf

        return read_dxf(drawing.content)
    optional.opencascade(" is a STEP file, and reading it")
    from bimat_iga.geometry.drawings.step import read_step

    return read_step(drawing.content)


def _drawn(drawing: Drawing, units: str | None) -> Drawn:
    """What the drawing holds, in these units if both it and the user state one."""
    key = f"domain.file: {drawing.path}"
    with under(key):
        outline, notes, metres, thickness = _read(drawing)
    if metres and units and not math.isclose(scale := metres / METRES[units], 1):
        outline = Outline(tuple(tuple(curve.moved(0, scale) for curve in loop) for loop in outline.loops))
        metres, thickness = METRES[units], thickness and scale * thickness
    return Drawn(outline, [key + note for note in notes], metres, thickness)


def _uncut(domain: Domain) -> Drawn:
    if domain.file:
        return _drawn(domain.file, domain.units)
    if domain.patch:
        with under("domain.patch"):
            loops = _patch_loops(domain.patch, domain.seam)
            # A whole patch is meshed in its own chart, so its sides may touch, as those of a slit do.
            return Drawn(_enclosed(loops) if domain.cutouts else standard_outline(*facing_solid(loops)))
    if domain.outline:
        with under("domain.outline"):
            return Drawn(_enclosed([loop_of_corners(domain.outline)]))
    assert domain.size
    width, height = domain.size
    corners = [Corner(at) for at in ((0, 0), (width, 0), (width, height), (0, height))]
    return Drawn(standard_outline(loop_of_corners(corners)))


@lru_cache(maxsize=8)
def _cut(domain: Domain) -> Drawn:
    whole = _uncut(domain)
    if not domain.cutouts:
        return whole
    with under("domain.cutouts"):
        outline, notes = without(whole.outline, domain.cutouts)
    return whole._replace(outline=outline, notes=[*whole.notes, *(f"domain.cutouts{note}" for note in notes)])


def outline_of(domain: Domain) -> Outline:
    """The domain's boundary, less its cutouts."""
    return _cut(domain).outline


def unit_in_metres(domain: Domain) -> float | None:
    """Return the length of the problem's unit: `domain.units`, or else the drawing's own; None if neither is stated."""
    return METRES[domain.units] if domain.units else _cut(domain).metres


def completed(domain: Domain) -> tuple[Domain, list[str]]:
    """The domain with a STEP file's thickness and unit where the user gave none, and the warnings about its outline."""
    if domain.four_sided:
        return domain, []
    _, warnings, metres, thickness = _cut(domain)
    notes = list(warnings)
    if domain.file and domain.file.format == "step":
        units = next((name for name, size in METRES.items() if math.isclose(size, metres or 0)), None)
        domain = replace(domain, units=domain.units or units)
        if thickness and not domain.thickness_stated:
            domain = replace(domain, thickness=float(f"{thickness:.{_DIGITS}g}"))
        elif thickness and not math.isclose(thickness, domain.thickness, rel_tol=_SAME_THICKNESS):
            notes.append(
                f"domain.thickness is {domain.thickness:g}, but the plate in domain.file is {thickness:g} thick. "
                "Remove domain.thickness to take the plate's."
            )
    return domain, notes

"""Build the exact outline of `[domain]`, whether it is a rectangle, a patch, a typed outline or a drawing."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bimat_iga.geometry.arrangement import require_simple
from bimat_iga.geometry.corners import loop_of_corners
from bimat_iga.geometry.curves import Curve, nurbs
from bimat_iga.geometry.cutouts import without
from bimat_iga.geometry.drawings.parts import ListedPart, PartNotPicked, ReadOptions
from bimat_iga.geometry.drawings.tracing import Drawn
from bimat_iga.geometry.outline import TOUCH, Outline, facing_solid, reversed_loop, standard_outline
from bimat_iga.problem.files.drawing_file import Drawing
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.domain import DRAWING_METRES, EDGES, METRES, Corner, Domain, Patch, sides_of
from bimat_iga.problem.wording import number
from bimat_iga.runtime import optional
from bimat_iga.runtime.errors import InputError

_DIGITS = 9  # A measured thickness keeps this many digits, so that a run and its resumption do not differ by rounding.
_SAME_THICKNESS = 1e-3  # A typed thickness has three or four digits, so it may miss the measured one by this share.


def _enclosed(loops: Sequence[Sequence[Curve]]) -> Outline:
    """Return the outline of loops in either sense of rotation. The largest is the outer one, and none may cross."""
    require_simple(loops, TOUCH * Outline(tuple(map(tuple, loops))).size)
    return standard_outline(*facing_solid(loops))


def _patch_loops(patch: Patch, seam: int | None) -> list[list[Curve]]:
    """Return the four sides of a patch as one loop, or the two rims of one that is sewn into a ring along `seam`."""
    net = np.array(patch.points)
    tolerance = TOUCH * np.ptp(net[..., :2], axis=(0, 1)).max()
    sides = {}
    for name, row in sides_of(net).items():
        axis = 0 if name in ("bottom", "top") else 1
        curves = nurbs(patch.degree[axis], patch.knots[axis], row[:, :2], row[:, 2], name)
        curves = [replace(curve, sense=1) for curve in curves if curve.length > tolerance]
        sides[name] = curves if name in ("bottom", "right") else reversed_loop(curves)
    if seam is None:
        loops = [[curve for name in EDGES for curve in sides[name]]]
    else:
        rims = ("bottom", "top") if seam == 0 else ("right", "left")
        loops = [sides[name] for name in rims if sides[name]]
    if not any(loops):
        raise InputError(" encloses no area. Check its points.")
    return loops


@lru_cache(maxsize=4)
def _read(drawing: Drawing, options: ReadOptions) -> Drawn:
    """Read a drawing in its own unit. A reader's library takes a second or two to load, so it is imported late."""
    if drawing.format == "dxf":
        from bimat_iga.geometry.drawings.dxf import read_dxf

        return read_dxf(drawing.content, options)
    optional.opencascade(" is a STEP file, and reading it")
    from bimat_iga.geometry.drawings.step import read_step

    return read_step(drawing.content, options)


def _read_options(domain: Domain) -> ReadOptions:
    return ReadOptions(domain.part, domain.layers, domain.units, domain.drawn_in)


def unit_name(metres: float | None, units: dict[str, float] = DRAWING_METRES) -> str | None:
    """Return the name of the unit of this length, if it is among these units."""
    return next((name for name, length in units.items() if math.isclose(length, metres or 0)), None)


def _rescaling_note(scaled: Outline, file_metres: float, units: str) -> str:
    size = " × ".join(number(side, 6) for side in np.ptp(scaled.bounds, axis=0))
    name, scale = unit_name(file_metres), file_metres / METRES[units]
    confirmation = f' If that is right, domain.drawn_in = "{name}" confirms it.' if name else ""
    return (
        f" says that its unit is {name or f'{file_metres:.9g} m'}, so it is scaled by {scale:.9g}, to {size} {units}."
        f'{confirmation} If its numbers are in {units}, set domain.drawn_in = "{units}".'
    )


def _drawn(drawing: Drawing, options: ReadOptions) -> Drawn:
    """Read a drawing, and convert it to the problem's unit if both that and its own are known."""
    key = f"domain.file: {drawing.path}"
    with under(key):
        outline, notes, metres, thickness = _read(drawing, options)
    scale = options._replace(file_metres=metres).scale
    if metres and options.units and not math.isclose(scale, 1):
        outline = outline.scaled(scale)
        if options.drawn_in is None:
            notes = [_rescaling_note(outline, metres, options.units), *notes]
        metres, thickness = METRES[options.units], scale * thickness if thickness else None
    return Drawn(outline, [key + note for note in notes], metres, thickness)


def parts_to_pick(domain: Domain) -> Sequence[ListedPart]:
    """Return the parts of the domain's drawing if it is refused because `domain.part` picks none of them."""
    try:
        if domain.file:
            _read(domain.file, _read_options(domain))
    except PartNotPicked as error:
        return error.parts
    except InputError:
        pass
    return ()


def _uncut(domain: Domain) -> Drawn:
    if domain.file:
        return _drawn(domain.file, _read_options(domain))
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
    """Return the boundary of the domain, with its cutouts removed."""
    return _cut(domain).outline


def unit_in_metres(domain: Domain) -> float | None:
    """Return the length of the problem's unit: `domain.units`, or else the drawing's own; None if neither is stated."""
    return METRES[domain.units] if domain.units else _cut(domain).metres


def completed(domain: Domain) -> tuple[Domain, list[str]]:
    """Return the domain with the keys that its drawing implies, and the warnings about its outline.

    Where the user gave none, the thickness is a STEP plate's, and the unit is a STEP file's or that of `drawn_in`.
    """
    if domain.four_sided:
        return domain, []
    _, warnings, metres, thickness = _cut(domain)
    notes = list(warnings)
    is_step = domain.file is not None and domain.file.format == "step"
    if domain.units is None and (is_step or domain.drawn_in):
        domain = replace(domain, units=unit_name(metres, METRES))
    if thickness and not domain.thickness_stated:
        domain = replace(domain, thickness=float(f"{thickness:.{_DIGITS}g}"))
    elif thickness and not math.isclose(thickness, domain.thickness, rel_tol=_SAME_THICKNESS):
        notes.append(
            f"domain.thickness is {domain.thickness:g}, but the plate in domain.file is {thickness:g} thick. "
            "Remove domain.thickness to take the plate's."
        )
    return domain, notes

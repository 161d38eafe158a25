"""Pick one part of a drawing that holds several, by the point `domain.part`, or list them for the user."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.outline import TOUCH, Outline, facing_solid, place_text, standard_outline
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.domain import DRAWING_METRES, METRES
from bimat_iga.problem.wording import number, place
from bimat_iga.runtime.errors import InputError

LAYER_CURE = "Delete what is not the part's outline, or put it on a layer that is turned off."
_MOST_LISTED = 20  # parts in a message or a picture, from the largest
_ON_RIM = 1e-3  # of a part's size: a point that is typed with three digits may miss its rim by this much


class ReadOptions(NamedTuple):
    """These keys of `[domain]` say how its drawing is read."""

    part: Point | None = None
    layers: Sequence[str] | None = None
    units: str | None = None
    drawn_in: str | None = None
    file_metres: float | None = None
    """The file states that its unit is this many metres long. Its reader fills this in."""

    @property
    def metres(self) -> float | None:
        """The file's numbers are in a unit of this length, if the user or the file states one."""
        return DRAWING_METRES[self.drawn_in] if self.drawn_in else self.file_metres

    @property
    def scale(self) -> float:
        """This factor converts the file's numbers to the problem's unit. It is 1 unless both units are known."""
        return self.metres / METRES[self.units] if self.metres and self.units else 1.0

    @property
    def point(self) -> shapely.Point | None:
        """This is the point `domain.part` in the file's numbers."""
        return shapely.Point(np.divide(self.part, self.scale)) if self.part else None


class ListedPart(NamedTuple):
    """A part that the user may pick has this shape in the problem's unit. The point picks it, and `key` is its TOML."""

    shape: shapely.Polygon
    point: Point
    key: str


class PartNotPicked(InputError):
    """The drawing holds several parts, and `domain.part` is absent or picks none of them."""

    parts: Sequence[ListedPart] = ()


def _size(shape: shapely.Polygon) -> float:
    return float(np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max())


def not_picked(reason: str, shapes: Sequence[shapely.Polygon], options: ReadOptions) -> PartNotPicked:
    """Make the refusal that gives the reason, and then lists the parts of these shapes with a point for each."""
    largest = sorted(shapes, key=_size, reverse=True)[:_MOST_LISTED]
    largest = [affinity.scale(shape, options.scale, options.scale, origin=(0, 0)) for shape in largest]
    parts, lines = [], []
    for shape in largest:
        # The solids of a STEP file may overlap in the plane.
        own = shape.difference(shapely.union_all([other for other in largest if other is not shape]))
        radius = shapely.maximum_inscribed_circle(own if own.area else shape)  # This is a line from the centre.
        deepest = radius.coords[0]
        coordinates = place(deepest, 100 * radius.length).strip("()")  # They have just the digits to stay inside.
        key = f"part = [{coordinates}]"
        parts.append(ListedPart(shape, deepest, key))
        low, high = np.reshape(shape.bounds, (2, 2))
        size = " × ".join(number(side) for side in high - low)
        lines.append(f"{key} for the one of {size} from {place(low, _size(shape))} to {place(high, _size(shape))}")
    if len(shapes) > len(parts):
        lines.append(f"or a point in one of {len(shapes) - len(parts)} smaller ones")
    error = PartNotPicked(f"{reason} Pick a part in [domain], with {'; '.join(lines)}. `bimat-iga show` draws them.")
    error.parts = parts
    return error


def holding_point(shapes: Sequence[shapely.Polygon], options: ReadOptions) -> list[int]:
    """Return the numbers of the shapes that hold `domain.part`, or that it just misses. Refuse it if there is none."""
    distances = shapely.distance(shapes, options.point)
    nearest = int(np.argmin(distances))
    if distances[nearest] > _ON_RIM * _size(shapes[nearest]):
        raise not_picked(f" has no solid at domain.part = {list(options.part or ())}.", shapes, options)
    return np.flatnonzero(distances == distances[nearest]).tolist()


def one_part(loops: Sequence[Sequence[Curve]], size: float, options: ReadOptions) -> tuple[Outline, list[str]]:
    """Return the outline of the one part that closed loops bound, or of the part that is picked, and any warnings.

    The loops do not cross, so they nest as a tree. A part is a loop with its children as holes. A loop at an odd depth
    is a hole, unless it has children of its own: it may then be a part inside a frame.
    """
    polygon = Outline(tuple(map(tuple, loops))).polygon(TOUCH * size)
    rings = [polygon.exterior, *polygon.interiors]
    starts = np.array([loop[0].start for loop in loops])
    inner, outer = shapely.STRtree(shapely.polygons(rings)).query(shapely.points(as_pairs(starts)), "within")
    inner, outer = inner[inner != outer], outer[inner != outer]
    depths = np.bincount(inner, minlength=len(loops))
    children: list[list[int]] = [[] for _ in loops]
    for child, ancestor in zip(inner, outer, strict=True):
        if depths[child] == depths[ancestor] + 1:
            children[ancestor].append(child)
    candidates = [k for k in range(len(loops)) if depths[k] % 2 == 0 or children[k]]
    shapes = [shapely.Polygon(rings[k], [rings[hole] for hole in children[k]]) for k in candidates]

    if options.part:
        picked = candidates[holding_point(shapes, options)[0]]
    elif len(candidates) == 1:
        picked = candidates[0]
    elif (outermost := (depths == 0).sum()) > 1:
        raise not_picked(f" holds more than one part or view: {outermost} side by side.", shapes, options)
    else:
        reason = (
            f" has a closed curve inside a hole, at {place_text(starts[np.argmax(depths)], size)}, as a counterbore, "
            f"lettering or a frame around the part would make. {LAYER_CURE}"
        )
        raise not_picked(reason, shapes, options)

    notes = []
    if depths[picked]:
        notes.append(" has a closed curve around the part that domain.part picks. It is left out, as a frame.")
    if in_holes := [loop for hole in children[picked] for loop in children[hole]]:
        first = place_text(starts[in_holes[0]], size)
        notes.append(f" has closed curves inside holes, which are left out: {len(in_holes)} in all, one at {first}.")
    return standard_outline(*facing_solid([loops[k] for k in (picked, *children[picked])])), notes

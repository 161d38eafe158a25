"""The tables of a problem, as frozen dataclasses. Their fields are the keys of the problem file."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.design_file import read_design
from bimat_iga.problem.rules import Record, between, choice, finite, flag, key, listing, pair, positive, sound, whole
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

EDGES = ("bottom", "right", "top", "left")
MATERIALS = ("matrix", "inclusion")
MEASURES = ("centers", "domain", "interface", "interface_mean", "domain_mean")
METHODS = ("discrete", "cea", "reduced")
Point = tuple[float, float]

_MOST_CONTRAST = 1e11
_point = pair(finite)
span_counts = pair(whole(1, 500))


def _range(value: Any) -> Point:
    start, end = _point(value)
    if not 0 <= start < end:
        raise rules.refuse(value, "[from, to] with 0 <= from < to")
    return start, end


def _control_point(value: Any) -> tuple[float, ...]:
    point = listing(finite, "[x, y, weight]", 2, 3)(value)
    if len(point) == 3 and point[2] <= 0:
        raise rules.refuse(value, "[x, y, weight] with a weight above 0")
    return (*point, 1.0)[:3]


@dataclass(frozen=True)
class Patch(Record):
    """A NURBS surface: `points[i][j]` is (x, y, weight), with i along u."""

    degree: tuple[int, int] = key(lambda v: pair(whole(1, 10))([v, v] if np.isscalar(v) else v))
    knots: Sequence[Sequence[float]] = key(pair(listing(finite, "a list of knots", 4)))
    points: Sequence[Sequence[Sequence[float]]] = key(
        listing(listing(_control_point, "a list of two or more points", 2), "two or more rows of points", 2)
    )

    def _conflicts(self) -> Iterator[str]:
        if not sound(self.degree, self.knots, self.points):
            return
        if len({len(row) for row in self.points}) > 1:
            yield "points has rows of different lengths. Give each the same number of points."
        counts = len(self.points), len(self.points[0])
        for axis, (degree, knots, count) in enumerate(zip(self.degree, self.knots, counts, strict=True)):
            repeats = np.unique(knots, return_counts=True)[1]
            if len(knots) != count + degree + 1:
                yield f"knots[{axis}] has {len(knots)} entries. Give {count + degree + 1}: points + degree + 1."
            elif (
                min(np.diff(knots)) < 0 or {*repeats[[0, -1]]} != {degree + 1} or repeats[1:-1].max(initial=0) > degree
            ):
                yield (
                    f"knots[{axis}] is not an open knot vector. Let the knots rise, with the first and "
                    f"the last {degree + 1} times, and no other more than {degree} times."
                )


def _patch(value: Any) -> Patch:
    if all(hasattr(value, name) for name in ("knots", "degree", "points", "weights")) and not isinstance(value, Patch):
        points = np.asarray(value.points)  # an igakit NURBS
        if points.ndim != 3 or np.ptp(points[..., 2]) > 1e-12 * np.ptp(points):
            raise InputError(" is not a surface in the x-y plane. Give one that is.")
        net = np.dstack([points[..., :2], value.weights])
        value = {"degree": tuple(value.degree), "knots": [list(k) for k in value.knots], "points": net}
    return rules.table(Patch)(value)


@dataclass(frozen=True)
class Domain(Record):
    """A rectangle from (0, 0) to `size`, or a `patch`: a Patch or an igakit NURBS surface."""

    size: Point | None = key(pair(positive), None)
    patch: Patch | None = key(_patch, None)
    model: str = key(choice("plane_stress", "plane_strain"), "plane_stress")
    thickness: float = key(positive, 1.0)

    def _conflicts(self) -> Iterator[str]:
        if (self.size is None) == (self.patch is None):
            yield "size or patch: give exactly one of them."
        elif self.size and sound(self.size) and max(self.size) > 1e4 * min(self.size):
            yield "size has one side over 10,000 times the other. Give both in the same unit."


@dataclass(frozen=True)
class Material(Record):
    """An isotropic solid, or with `void` a hole."""

    young: float | None = key(positive, None)
    poisson: float | None = key(rules.number("a number above -1 and below 0.5", lambda x: -1 < x < 0.5), None)
    expansion: float = key(finite, 0.0)
    void: bool = key(flag, False)

    def _conflicts(self) -> Iterator[str]:
        for name in ("young", "poisson"):
            if getattr(self, name) is None and self.void is False:
                yield f"{name} is missing. Add it."


@dataclass(frozen=True)
class Materials(Record):
    matrix: Material = key(rules.table(Material))
    inclusion: Material = key(rules.table(Material))

    @property
    def contrast(self) -> float:
        """The inclusion's modulus over the matrix's; 1 where there is only one solid."""
        moduli = [None if material.void else material.young for material in (self.inclusion, self.matrix)]
        return moduli[0] / moduli[1] if moduli[0] and moduli[1] else 1.0

    def _conflicts(self) -> Iterator[str]:
        if sound(self.matrix) and self.matrix.void:
            yield "matrix.void is true, but only the inclusion can be a hole. Exchange the materials."
        if sound(self.matrix, self.inclusion) and self.contrast > _MOST_CONTRAST:
            yield (
                f"inclusion.young is {self.contrast:.3g} times matrix.young, and rounding would spoil the stresses. "
                "Give both in the same unit. For a rigid inclusion, 1e6 times is enough."
            )


@dataclass(frozen=True)
class Support(Record):
    """Holds the `fix` components at zero along an edge, a range of it, or at a point."""

    edge: str | None = key(choice(*EDGES), None)
    range: Point | None = key(_range, None)
    point: Point | None = key(_point, None)
    fix: str = key(choice("x", "y", "xy"))

    def _conflicts(self) -> Iterator[str]:
        if (self.edge is None) == (self.point is None):
            yield "edge or point: give exactly one of them."
        elif self.range is not None and self.edge is None:
            yield "range needs an edge. Remove it from a point support."


@dataclass(frozen=True)
class Load(Record):
    """A `traction` may be a function that takes one point (x, y) and returns (tx, ty)."""

    edge: str | None = key(choice(*EDGES), None)
    range: Point | None = key(_range, None)
    traction: Point | Callable[[Floats], Sequence[float]] | None = key(lambda v: v if callable(v) else _point(v), None)
    pressure: float | None = key(finite, None)
    body_force: Point | None = key(_point, None)
    temperature_change: float | None = key(finite, None)
    case: str = key(lambda value: rules.text(value).strip(), "default")

    def _conflicts(self) -> Iterator[str]:
        on_edge = self.traction is not None or self.pressure is not None
        if not on_edge and self.body_force is None and self.temperature_change is None:
            yield "traction is missing. Give traction, pressure, body_force or temperature_change."
        elif on_edge and self.edge is None:
            yield f"edge is missing. Give one of: {', '.join(EDGES)}."
        elif not on_edge and (self.edge is not None or self.range is not None):
            yield "edge and range go with traction or pressure. Remove them: this load acts everywhere."


_SHAPE_KEYS = {
    "circle": ("center", "radius"),
    "ellipse": ("center", "radii"),
    "rectangle": ("center", "size"),
    "polygon": ("points",),
    "grid": ("count", "radius"),
}


@dataclass(frozen=True)
class Shape(Record):
    """A circle, an ellipse, a rectangle, a polygon, or a grid of circles. `angle` is in degrees."""

    kind: str = key(choice(*_SHAPE_KEYS))
    center: Point | None = key(_point, None)
    radius: float | None = key(positive, None)
    radii: Point | None = key(pair(positive), None)
    size: Point | None = key(pair(positive), None)
    angle: float = key(finite, 0.0)
    points: Sequence[Point] | None = key(listing(_point, "from 3 to 10,000 points [x, y]", 3, 10_000), None)
    count: tuple[int, int] | None = key(lambda v: pair(whole(1, 100))([v, v] if np.isscalar(v) else v), None)

    def _conflicts(self) -> Iterator[str]:
        if not sound(self.kind):
            return
        needed = _SHAPE_KEYS[self.kind]
        for name in ("center", "radius", "radii", "size", "points", "count"):
            if (getattr(self, name) is None) == (name in needed):
                fault = "is missing" if name in needed else "does not belong here"
                yield f"{name} {fault}. Kind {self.kind} takes {' and '.join(needed)}."
        if self.angle and self.kind in ("polygon", "grid"):
            yield f"angle does not turn a {self.kind}. Remove it."


@dataclass(frozen=True)
class Keep(Shape):
    """A region that stays one material."""

    material: str = key(choice(*MATERIALS))


def _values(value: Any) -> tuple[tuple[float, ...], ...]:
    source = ""
    if isinstance(value, str | os.PathLike):
        try:
            source, value = f": {value}", read_design(Path(value))
        except InputError as error:
            raise InputError(*(f": {message}" for message in error.messages)) from None
    rows = listing(listing(finite, "a row of numbers", 1), "a file name or rows of numbers", 1)(value)
    # The slack lets a finite-difference step start from a coefficient on its bound.
    for number, row in enumerate(rows, 1):
        if abs(extreme := max(row, key=abs)) > 1.01:
            raise InputError(
                f"{source} holds {extreme:g} in row {number}. Divide all coefficients by the largest, "
                "to lie in [-1, 1]."
            )
    return rows


@dataclass(frozen=True)
class Design(Record):
    """The level set, its start from `shapes` or `values`, and what the optimizer must respect."""

    spans: tuple[int, int] = key(span_counts, (10, 10))
    shapes: Sequence[Shape] = key(rules.tables(Shape), ())
    values: Any = key(_values, None)
    enclosed: bool = key(flag, False)
    clearance: float | None = key(rules.not_negative, None)
    symmetry: str = key(choice("none", "x", "y", "xy"), "none")
    keep: Sequence[Keep] = key(rules.tables(Keep), ())

    def _conflicts(self) -> Iterator[str]:
        if self.values is not None and self.shapes:
            yield "values and shapes both give a start. Remove one."
        if self.values is not None and sound(self.values, self.spans):
            columns, rows = (n + 3 for n in self.spans)
            if len(self.values) != rows or any(len(row) != columns for row in self.values):
                yield (
                    f"values has {len(self.values)} rows of {len(self.values[0])}, but spans = "
                    f"{list(self.spans)} needs {rows} rows of {columns}. Change the file or design.spans."
                )


@dataclass(frozen=True)
class Mesh(Record):
    cells: int | None = key(whole(1, 10**9), None)
    refine: int = key(whole(1, 30), 2)
    local: bool = key(flag, False)
    interface: str = key(choice("exact", "smoothed"), "exact")
    estimate_error: bool = key(flag, False)


@dataclass(frozen=True)
class Stress(Record):
    measure: str = key(choice(*MEASURES), "interface_mean")
    material: str = key(choice(*MATERIALS, "all"), "all")
    p: float = key(between(1, 1000), 8.0)
    p_final: float | None = key(between(1, 1000), None)
    reference: float | None = key(positive, None)

    def _conflicts(self) -> Iterator[str]:
        if self.p_final is not None and sound(self.p, self.p_final) and self.p_final < self.p:
            yield f"p_final is {self.p_final:g}, below p. Give {self.p:g} or more."


@dataclass(frozen=True)
class Objective(Record):
    minimize: str = key(choice("compliance", "volume", "normal_traction", "shear_traction"), "compliance")
    stress_weight: float = key(between(0, 1), 0.0)
    length_weight: float = key(rules.not_negative, 0.0)


@dataclass(frozen=True)
class StressLimits(Record):
    """A limit on the stress for each material."""

    matrix: float | None = key(positive, None)
    inclusion: float | None = key(positive, None)


def _stress_limit(value: Any) -> Any:
    return (rules.table(StressLimits) if isinstance(value, Mapping | StressLimits) else positive)(value)


@dataclass(frozen=True)
class Constraints(Record):
    max_volume_fraction: float | None = key(rules.number("a number above 0, up to 1", lambda x: 0 < x <= 1), None)
    min_volume_fraction: float | None = key(rules.number("a number from 0, below 1", lambda x: 0 <= x < 1), None)
    max_stress: float | StressLimits | None = key(_stress_limit, None)
    max_compliance: float | None = key(positive, None)
    max_normal_traction: float | None = key(positive, None)
    max_shear_traction: float | None = key(positive, None)

    def _conflicts(self) -> Iterator[str]:
        low, high = self.min_volume_fraction, self.max_volume_fraction
        if low is not None and high is not None and sound(low, high) and low > high:
            yield f"min_volume_fraction is {low:g}, above max_volume_fraction. Give {high:g} or less."


def _layers(value: Any) -> int | str:
    return (choice("interface") if isinstance(value, str) else whole(0, 1000))(value)


@dataclass(frozen=True)
class Optimizer(Record):
    sensitivity: str = key(choice(*METHODS), "discrete")
    layers: int | str = key(_layers, 3)
    max_iterations: int = key(whole(0, 10**6), 150)
    tolerance: float = key(between(0, 1), 1e-4)
    move_limit: float | None = key(rules.number("a number above 0, up to 2", lambda x: 0 < x <= 2), None)
    nucleate: bool = key(flag, False)


def _options(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(v, str | int | float) for v in value.values()):
        raise rules.refuse(value, 'a table such as { ksp_rtol = 1e-8, pc_type = "hypre" }')
    return {str(name).lstrip("-"): entry for name, entry in value.items()}


@dataclass(frozen=True)
class Solver(Record):
    engine: str = key(choice("dolfin", "tigar"), "dolfin")
    method: str = key(choice("direct", "iterative"), "direct")
    petsc_options: Mapping[str, Any] = key(_options, {})

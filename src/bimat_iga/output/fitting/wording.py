"""The lines in which an export with a tolerance reports its curves and its sign-off."""

from bimat_iga.geometry.curves import Curve
from bimat_iga.output.fitting.simplify import Simplified
from bimat_iga.output.outlines import as_bspline


def _control_points(curve: Curve) -> int:
    """Count the points that define a curve. A line has two, and an arc three."""
    if curve.sweep is None:
        return len(as_bspline(curve.pieces)[1])
    return 2 if curve.straight else 3


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.6g}"


def sign_off_lines(part: Simplified) -> list[str]:
    """Tell the count of curves, and then each figure and limit of the design and of the simplified part."""
    curves = [edge.curve for edge in part.graph.edges]
    lines, splines = sum(curve.straight for curve in curves), sum(curve.sweep is None for curve in curves)
    arcs = len(curves) - lines - splines
    kinds = f"{_counted(lines, 'line')}, {_counted(arcs, 'arc')} and {_counted(splines, 'spline')}"
    report = [
        f"{_counted(len(curves), 'curve')} with {sum(map(_control_points, curves))} control points: {kinds}, "
        f"within {part.deviation:.3g} of the design"
    ]
    for name, before, after in part.figures:
        change = f" ({(after - before) / abs(before):+.2%})" if before and after is not None else ""
        report.append(f"{name}: {_number(before)} before, {_number(after)} after{change}")
    for of_design, of_part in part.limits:
        values = f"{_number(of_design.value)} before, {_number(of_part.value)} after"
        report.append(f"the limit {of_part.name} = {of_part.bound:g} is met: {values}")
    return report

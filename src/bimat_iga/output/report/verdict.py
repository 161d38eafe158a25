"""The top of the HTML report: whether the limits are met, and a row for each with its value, bound and margin."""

from typing import Any, NamedTuple

from bimat_iga.accuracy.estimate import LISTS
from bimat_iga.output.findings import Findings, limited_material
from bimat_iga.output.limits import LimitCheck
from bimat_iga.output.report.captions import LIMITS, figure_caption, share_caption
from bimat_iga.problem import wording
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.studies.elasticity.figures import probe_caption
from bimat_iga.studies.study import Caption, Key


class LimitRow(NamedTuple):
    check: LimitCheck
    caption: Caption
    """The caption's meaning says where the limit applied."""
    value: str
    bound: str
    margin: str
    mesh_dependent: bool


def _stress_caption(problem: Problem, check: LimitCheck) -> Caption:
    material = limited_material(problem, check.name)
    within = "in all materials" if material == ALL else f"in {material}"
    if check.where == INTERFACE:
        walls = "" if problem.materials.hole is None else ", which includes the walls of designed holes"
        reach = f"Only on the interface{walls}, {within}"
    else:
        reach = f"Everywhere {within}"
    if problem.stress.ignore:
        reach += ", outside the shapes of stress.ignore"
    if check.left_out:
        reach += ", away from the singular points of supports and loads"
    if check.anywhere:
        reach += f". The largest anywhere is {wording.Units(problem.domain.units).text(check.anywhere, 'stress', 4)}"
    return Caption("Largest stress" if material == ALL else f"Largest stress {within}", "stress", f"{reach}.")


def _caption(problem: Problem, check: LimitCheck) -> Caption:
    """Make a limit's caption from its key, such as "max_stress.steel" or "probes.tip.max"."""
    kind, _, rest = check.name.partition(".")
    if kind == "max_stress":
        return _stress_caption(problem, check)
    if kind == "min_width":
        return Caption(f"Least width of {rest}", "length", "A disc this wide fits along all of its designed edges.")
    if kind == "probes":
        return probe_caption(next(probe for probe in problem.probes if probe.name == rest.partition(".")[0]))
    if kind not in LIMITS:
        return Caption(check.name, "", "Stated in Python.")
    if rest:
        return share_caption(rest)
    caption = figure_caption(problem, LIMITS[kind])
    return caption._replace(name=f"Lowest {caption.name.lower()}") if LIMITS[kind] in LISTS else caption


def _bounded_peaks(problem: Problem, check: LimitCheck) -> list[Key]:
    """List the keys in result.json of the figures that a limit bounds. If it skips singular points, there are none."""
    limit = check.name
    if check.left_out:
        return []
    if not limit.startswith("max_stress"):
        return [(limit,)]
    key = "interface_max" if check.where == INTERFACE else "max"
    material = limited_material(problem, limit)
    return [("stress", name, key) for name in problem.materials.names if material in (name, ALL)]


def _margin(check: LimitCheck, units: wording.Units, quantity: str) -> str:
    if check.room is None:
        return "–"
    if check.margin is None:
        return units.text(check.room, quantity, 3)
    digits = 2 if abs(check.margin) < 0.1 else 1
    return f"{round(100 * check.margin, digits) + 0.0:g}%"  # Adding zero turns −0 into 0.


def limit_rows(problem: Problem, findings: Findings) -> list[LimitRow]:
    units, rows = wording.Units(problem.domain.units), []
    for check in findings.limits:
        caption = _caption(problem, check)
        value = "none" if check.value is None else units.text(check.value, caption.quantity, 5)
        bound = f"{'≤' if check.sign > 0 else '≥'}\u00a0{units.text(check.bound, caption.quantity)}"
        singular = any(key in findings.away for key in _bounded_peaks(problem, check))
        rows.append(LimitRow(check, caption, value, bound, _margin(check, units, caption.quantity), singular))
    return rows


def _of_limits(findings: Findings) -> dict[str, Any]:
    """Sum up the limits in one sentence, and give its tone: "good", "mixed", "bad" or "plain"."""
    count, missed = len(findings.limits), sum(not check.met for check in findings.limits)
    if not count:
        return {"tone": "plain", "text": "The problem states no limits."}
    if missed:
        which = "The limit is" if count == 1 else f"{missed} of {count} limits {'is' if missed == 1 else 'are'}"
        return {"tone": "bad", "text": f"{which} not met."}
    which = {1: "The limit is", 2: "Both limits are"}.get(count, f"All {count} limits are")
    if findings.excesses:
        return {"tone": "mixed", "text": f"{which} met, but the stress is higher where no limit applies."}
    return {"tone": "good", "text": f"{which} met."}


def headline(findings: Findings) -> dict[str, Any]:
    """Return the verdict's text and tone. A failure that no limit states comes first."""
    of_limits = _of_limits(findings)
    if not findings.alarms:
        return of_limits
    return {"tone": "bad", "text": " ".join([*findings.alarms, of_limits["text"]])}


def run_text(summary: dict[str, Any]) -> str:
    if "stop_reason" not in summary:
        return "This is the analysis of a given design. It was not optimized."
    ended = "converged" if summary["converged"] else "stopped without converging"
    return f"The optimization {ended} after {summary['iterations']} iterations: {summary['stop_reason']}."

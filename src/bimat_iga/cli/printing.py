"""What the commands print. Results go to standard output; progress and warnings go to standard error."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_COLUMNS = {
    "iteration": ("iteration", 9, "d"),
    "objective": ("objective", 12, ".6f"),
    "compliance": ("compliance", 12, ".6g"),
    "volume_fraction": ("volume", 10, ".5f"),
    "stress_norm": ("stress norm", 13, ".6g"),
    "mean_temperature": ("mean temperature", 18, ".6g"),
    "violation": ("violation", 11, ".1e"),
    "elements": ("elements", 10, "d"),
}
"""A run prints these columns of its history, if it has them. Each has a heading, a width and a number format."""
_ROWS_PER_HEAD = 40  # about a screen


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _limit_line(name: str, limit: Mapping[str, Any]) -> str:
    """Say in one line whether a limit of result.json is met, and where it applies."""
    line = f"the limit {name} = {limit['bound']:g} is {'met' if limit['met'] else 'NOT met'}"
    if limit["value"] is not None:
        line += f", at {limit['value']:.6g}"
    if "anywhere" in limit:
        line += f", on the interface alone; the largest stress anywhere is {limit['anywhere']:.6g}"
    if "left_out" in limit:
        line += ", away from the singular points of supports and loads"
    return line


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    """Print the warnings, the main figures and the limits of a result, given the contents of its result.json."""
    from bimat_iga.output.summary import headline

    print_warnings(summary["warnings"])
    if "stop_reason" in summary:
        print(
            f"{'Converged' if summary['converged'] else 'Stopped'} after {summary['iterations']} "
            f"iterations: {summary['stop_reason']}."
        )
    # Digits beyond the seventh are the error of the mesh's area. Adding zero turns −0 into 0.
    shares = {f"share of {name}": round(share, 7) + 0.0 for name, share in summary["volume_fractions"].items()}
    if summary.get("reshape"):  # The first material is the solid.
        shares = {"volume over the drawing's": next(iter(shares.values()))}
    print(", ".join(f"{name} {value:.7g}" for name, value in (headline(summary) | shares).items()))
    for material, peaks in summary["stress"].items():
        if peaks["max"]:
            on_interface = "" if peaks["interface_max"] is None else f", on the interface {peaks['interface_max']:.6g}"
            print(f"largest stress in the {material} {peaks['max']:.6g}{on_interface}")
    if (edges := summary.get("reshape")) and edges["stress_before"]:
        print("largest stress on the reshaped edges {stress_after:.6g}, as drawn {stress_before:.6g}".format(**edges))
    for name, limit in summary["limits"].items():
        print(_limit_line(name, limit))
    if figure := summary.get("figure"):
        print(f"{figure['goal']}: {figure['value']:.6g}")
    print(f"Results are in {folder}; open {folder / 'report.html'}")


@dataclass
class ProgressTable:
    """This callback for `optimize` prints each row of the history. The first stage's iterations are negative."""

    rows_in_stage: int = 0

    def __call__(self, row: Mapping[str, float]) -> None:
        if row["iteration"] < 0 and not self.rows_in_stage:
            print("Finding a layout with densities. These iterations count up to 0.", file=sys.stderr)
        if row["iteration"] == 0 and self.rows_in_stage:
            print("Finishing it with the exact interface.", file=sys.stderr)
            self.rows_in_stage = 0
        columns = [(name, *look) for name, look in _COLUMNS.items() if name in row]
        if self.rows_in_stage % _ROWS_PER_HEAD == 0:
            print("".join(f"{head:>{width}}" for _, head, width, _ in columns), file=sys.stderr)
        self.rows_in_stage += 1
        line = "".join(f"{row[name]:{width}{digits}}" for name, _, width, digits in columns)
        print(line if row["accepted"] else f"{line}  step taken back", file=sys.stderr, flush=True)

"""What the paper's studies share: the flower, the two ways to measure an error, and printing."""

import argparse
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bimat_iga as bi


@dataclass(frozen=True)
class Study:
    quick: bool
    folder: Path

    def flower(self, changes=None):
        size = {"mesh.refine": 1} if self.quick else {}
        return bi.analyze(bi.load_problem(Path(__file__).with_name("flower.toml"), size | (changes or {})))

    def design(self, **changes):
        """The paper's design example, optimized. Keys are written as in `stress__measure`."""
        size = {"mesh.refine": 1, "optimizer.max_iterations": 3} if self.quick else {}
        changes = size | {key.replace("__", "."): value for key, value in changes.items()}
        return _optimized(tuple(changes.items()))

    def with_stress(self, measure, sensitivity, reference):
        """Half compliance and half the inclusion's stress measure, over this f*."""
        weighted = {"objective__stress_weight": 0.5, "stress__material": "inclusion", "stress__reference": reference}
        return self.design(**weighted, stress__measure=measure, optimizer__sensitivity=sensitivity)

    def papers_rule(self, measure):
        """f*: 80% of the measure of the design that is best in compliance."""
        return 0.8 * self.design(optimizer__sensitivity="discrete").value(bi.StressNorm(measure, "inclusion"))

    def figure(self, columns, rows=1):
        return plt.subplots(rows, columns, figsize=(4.6 * columns, 4.1 * rows), layout="constrained")

    def save(self, figure, name):
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png", dpi=100)
        plt.close(figure)
        print(f"Drew {self.folder / name}.png")


@cache
def _optimized(changes):
    return bi.optimize(bi.example("plate", dict(changes)))


def from_command_line():
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="coarse meshes and three iterations")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper"), help="folder for the plots")
    arguments = parser.parse_args()
    return Study(arguments.quick, arguments.output)


def norm_error(found, reference):
    return np.linalg.norm(found - reference) / np.linalg.norm(reference)


def entry_errors(found, reference):
    """Relative error of each derivative that is not zero, taken as over 1e-4 of the largest."""
    counted = np.abs(reference) > 1e-4 * np.abs(reference).max()
    return np.abs(found[counted] / reference[counted] - 1)


def errors(found, reference):
    """The paper's mean relative error, and the error in the gradient's norm."""
    return entry_errors(found, reference).mean(), norm_error(found, reference)


def table(title, header, rows):
    cells = [header, *([f"{x:.4g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}")
    for row in cells:
        print("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def design_table(title, rows):
    """Rows of a name, a result, and the paper's compliance, measure, f* and true largest stress."""
    lines = []
    for name, result, papers in rows:
        peak = result.summary["stress"]["inclusion"]["max"]
        ours = result.compliance, result.stress_norm, result.problem.stress.reference, peak
        lines.append(
            [
                name,
                result.objective,
                result.volume_fraction,
                *(f"{a or 0:.4g} ({b})" for a, b in zip(ours, papers, strict=True)),
            ]
        )
    table(
        f"{title}; the paper's figures in brackets",
        ["", "objective", "volume", "compliance", "measure", "f*", "true largest stress"],
        lines,
    )

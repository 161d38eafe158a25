"""The three kinds of derivative side by side: what each costs, and what it gets wrong."""

from functools import partial
from timeit import repeat

import numpy as np
from study import entry_errors, errors, from_command_line, table

import bimat_iga as bi

# Each response, with its approximate methods, their layers and the paper's mean relative error.
STUDIES = {
    "compliance": (bi.Compliance(), [("cea", None, 0.00159), ("reduced", "interface", 3.1e-4)]),
    "measure II": (bi.StressNorm("domain", "matrix"), [("cea", None, 0.00318)]),
    "measure III": (bi.StressNorm("interface", "matrix"), [("reduced", 3, 0.00729)]),
}


def seconds(call):
    return min(repeat(call, number=1, repeat=5))


def run(study):
    state, rows = study.flower(), []
    figure, axes = study.figure(3)
    for ax, (name, (response, methods)) in zip(axes, STUDIES.items(), strict=True):
        exact, full = state.gradient(response), seconds(partial(state.gradient, response))
        rows.append([name, "discrete", "-", "-", "-", 1000 * full, 1.0])
        for method, layers, papers in methods:
            gradient = partial(state.gradient, response, method, layers)
            found, time = gradient(), seconds(gradient)
            rows.append([name, method, papers, *errors(found, exact), 1000 * time, time / full])
            ax.semilogy(np.sort(entry_errors(found, exact)), ".", label=f"{method}: {time / full:.0%} of the time")
        ax.set(title=name, xlabel="design variables, sorted", ylabel="relative to the discrete gradient")
        ax.legend()
    table(
        "Error and cost of one gradient, its adjoint solve included",
        ["", "method", "paper", "ours, mean", "norm", "ms", "time / discrete"],
        rows,
    )
    study.save(figure, "comparison")


if __name__ == "__main__":
    run(from_command_line())

"""How good is Céa's boundary formula, as the mesh is refined and as the contrast grows?

The reference is the discrete gradient, which finite_differences.py shows to be exact.
"""

import numpy as np
from study import entry_errors, errors, from_command_line, table

import bimat_iga as bi

RESPONSES = {"compliance": bi.Compliance(), "measure II": bi.StressNorm("domain", "matrix")}
HEADER = [
    f"{name}: {column}" if column == "paper" else column for name in RESPONSES for column in ("paper", "mean", "norm")
]
# Our mesh, then the paper's number of elements and its two mean errors in percent.
MESHES = [
    (("smoothed", 12, 2), 3690, 0.159, 0.318),
    (("exact", 12, 2), 4036, 0.158, 0.3126),
    (("smoothed", 24, 2), "-", "-", "-"),
    (("exact", 24, 2), "-", "-", "-"),
    (("smoothed", 18, 3), 28498, 0.0328, 0.0197),
    (("smoothed", 14, 4), 71428, 0.0316, 0.0135),
]
MODULI = [(1, 0.281, 0.556), (10, 0.223, 0.425), (200, 0.159, 0.318), (500, 0.123, 0.113), (750, 0.111, 0.044)]


def compare(state, papers):
    """The pairs of gradients, and a row of the paper's error and our two for each, in percent."""
    pairs = [(state.gradient(response, "cea"), state.gradient(response)) for response in RESPONSES.values()]
    return pairs, [
        x for pair, paper in zip(pairs, papers, strict=True) for x in (paper, *(100 * np.array(errors(*pair))))
    ]


def run(study):
    figure, (refinement, *axes) = study.figure(3)
    rows = []
    for (interface, cells, refine), papers_elements, *papers in MESHES[: 2 if study.quick else None]:
        state = study.flower(
            {"mesh.interface": interface, "mesh.cells": cells} | ({} if study.quick else {"mesh.refine": refine})
        )
        rows.append(
            [f"{interface}, {cells} cells", len(state.mesh.materials), papers_elements, *compare(state, papers)[1]]
        )
    table("Céa's error in percent, under refinement", ["mesh", "elements", "paper's", *HEADER], rows)
    for name, column, color in zip(RESPONSES, (3, 6), ("C0", "C1"), strict=True):
        refinement.loglog([row[1] for row in rows], [row[column + 1] for row in rows], "o", color=color, label=name)
        published = [(row[2], row[column]) for row in rows if row[2] != "-"]
        refinement.loglog(*zip(*published, strict=True), "s--", color=color, label=f"{name}, paper")
    refinement.set(xlabel="elements", ylabel="mean relative error, %")
    refinement.tick_params(axis="x", which="minor", labelbottom=False)
    refinement.legend()

    rows = []
    for young, *papers in MODULI:
        pairs, row = compare(study.flower({"materials.matrix.young": young}), papers)
        rows.append([young, *row])
        for ax, name, pair in zip(axes, RESPONSES, pairs, strict=True):
            ax.semilogy(np.sort(100 * entry_errors(*pair)), label=f"matrix modulus {young}")
            ax.set(title=name, xlabel="design variables, sorted", ylabel="relative error, %")
    axes[0].legend()
    table("Céa's error in percent, against the matrix's modulus", ["modulus", *HEADER], rows)
    study.save(figure, "cea_accuracy")


if __name__ == "__main__":
    run(from_command_line())

"""How many layers of control points does the reduced gradient of the interface stress need?"""

from study import errors, from_command_line, norm_error, table

import bimat_iga as bi
from bimat_iga.sensitivity.discrete import reduced_points

PAPER = [0.263, 0.0963, 0.0269, 0.00729, 0.00165]


def run(study):
    state, response = study.flower(), bi.StressNorm("interface", "matrix")
    exact = state.gradient(response)
    rows = [[k, papers, *errors(state.gradient(response, "reduced", k), exact)] for k, papers in enumerate(PAPER)]
    projected = study.flower({"mesh.interface": "exact"})
    for k, row in enumerate(rows):
        row.append(norm_error(projected.gradient(response, "reduced", k), projected.gradient(response)))
    table(
        "Relative error of the reduced gradient of measure III",
        ["layers", "paper", "ours, mean", "ours, in the norm", "with the exact interface"],
        rows,
    )

    figure, (points, ax) = study.figure(2)
    state.plot("design", points).set_title("Hosting points (green) and three layers")
    for layers, style in ((3, "k."), (0, "g.")):
        kept = reduced_points(state._solution, response.linearize(state._solution), layers)
        points.plot(*state.mesh.control_points[kept].T, style, markersize=2)
    for column, label in ((1, "paper"), (2, "ours, mean"), (3, "ours, in the norm")):
        ax.semilogy([row[column] for row in rows], "o-", label=label)
    ax.set(xlabel="layers", ylabel="relative error", xticks=range(5))
    ax.legend()
    study.save(figure, "layers")


if __name__ == "__main__":
    run(from_command_line())

"""Where on the control mesh do the derivatives live? On the interface, or in a band around it."""

import numpy as np
from study import from_command_line, table

import bimat_iga as bi
from bimat_iga.sensitivity.discrete import reduced_points
from bimat_iga.sensitivity.gradient import control_point_gradient


def run(study):
    state = study.flower()
    solution, points = state._solution, state.mesh.control_points
    on_interface = reduced_points(solution, bi.Compliance().linearize(solution), "interface")
    figure, (setup, *axes) = study.figure(3)
    state.plot("problem", setup)
    studies = {
        "compliance": (bi.Compliance(), "none"),
        "measure III": (bi.StressNorm("interface", "matrix"), "a narrow band"),
    }
    rows = []
    for ax, (name, (response, papers)) in zip(axes, studies.items(), strict=True):
        sizes = np.hypot(*control_point_gradient(solution, response.linearize(solution), bi.Optimizer()).T)
        sizes[np.abs(points - 5).max(axis=1) > 5 - 1e-9] = 0  # Moving these would change the domain itself.
        large = sizes > 1e-3 * sizes.max()
        state.plot("design", ax).set_title(f"{name}: over 0.001 of the largest")
        ax.plot(*points[large].T, "k.", markersize=2)
        rows.append([name, (large & on_interface).sum(), (large & ~on_interface).sum(), papers])
    table(
        f"Inner control points, of {len(points)}, with a derivative over 0.001 of the largest",
        ["", "on the interface", "off it", "off it, paper"],
        rows,
    )
    study.save(figure, "control_points")


if __name__ == "__main__":
    run(from_command_line())

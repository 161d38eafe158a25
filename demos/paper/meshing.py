"""From the level set to the analysis mesh, step by step, as in the paper's first two figures."""

import numpy as np
from matplotlib.collections import PolyCollection
from study import from_command_line, table

from bimat_iga.design.starts.shapes import sample_grid


def run(study):
    state = study.flower({"mesh.local": True})
    placed, chart = state._solution.meshing.fitted, state._solution.model.boundary.chart
    untrimmed, control = placed.plan.untrimmed, placed.plan.untrimmed.mesh
    (levelset,) = placed.levelsets.each
    points, along, up = sample_grid(chart, levelset.spans, 20)
    field = *points.T.reshape(2, len(up), len(along)), up @ state.design @ along.T

    figure, axes = study.figure(3, 2)
    first, *steps, local, exact = axes.ravel()
    figure.colorbar(first.contourf(*field, 20, cmap="RdBu", vmin=-1, vmax=1), ax=first)
    first.plot(*levelset.greville_points.reshape(-1, 2).T, "k.", markersize=2)
    first.set(title="Level set and its control points", aspect="equal")
    stages = {
        "Cut edges in four parts": untrimmed.even_points,
        "Fitted to the contour": placed.untrimmed_points,
        "Laplacian smoothing": placed.smoothed_points,
    }
    for ax, (title, stage) in zip(steps, stages.items(), strict=True):
        polygons = np.split(stage[control.origin], np.cumsum(control.sizes)[:-1])
        colors = np.array(["#cfe0f0", "#d9694f"])[control.materials]
        ax.add_collection(PolyCollection(polygons, facecolors=colors, edgecolors="k", linewidths=0.5))
        ax.set(title=title, xlim=(0, 10), ylim=(0, 10), aspect="equal")
    projected = study.flower({"mesh.interface": "exact", "mesh.local": True})
    state.plot("design", local, mesh=True).set_title("Refined locally")
    projected.plot("design", exact, mesh=True).set_title("Beyond the paper: the exact interface")
    for ax in (first, *steps, local):
        ax.contour(*field, [0], colors="g", linewidths=1)
    study.save(figure, "meshing")

    meshes = {"smoothed, uniform": study.flower(), "smoothed, local": state, "exact, local": projected}
    rows = [
        [name, *(mesh.summary[key] for key in ("elements", "unknowns", "interface_error"))]
        for name, mesh in meshes.items()
    ]
    table("The flower's meshes; the paper's has 3,690 elements", ["", "elements", "unknowns", "off the contour"], rows)


if __name__ == "__main__":
    run(from_command_line())

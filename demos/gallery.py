"""Optimize every example of `bimat-iga init`, and draw its result, its stress, and its start if it has one.

Each run keeps a folder beside the pictures, so the gallery can be broken off and taken up again.
"""

import numpy as np
from lesson import OPTIONS, SIZE, panels, save

import bimat_iga as bi
from bimat_iga.problem.examples import NAMES


def draw(result, name):
    problem = result.problem
    width, height = np.ptp(result.mesh.node_points, axis=0)
    has_pins = any(support.pin for support in problem.supports)
    figure, axes = panels(3 if problem.design.starts or has_pins else 2, min(6 * height / width + 2, 5))
    figure.set_figwidth(13)
    if has_pins:
        *axes, last = axes
        result.plot("contact_pressure", last)
    *before, after, field = axes
    for ax in before:
        bi.analyze(problem).plot("problem", ax)
    result.plot("design" if before else "problem", after)
    result.plot("temperature" if problem.only_heat else "stress" if problem.is_loaded else "vibration", field)
    for ax in figure.axes:
        ax.set_axis_off()
        if legend := ax.get_legend():  # Of its keys, only those of three or more materials are needed here.
            count = len(problem.materials.names)
            keys = legend.legend_handles[:count]
            legend.remove()
            if count > 2:
                ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=count, frameon=False)
    save(figure, name)


if __name__ == "__main__":
    for name in ("hole", "mbb") if OPTIONS.quick else NAMES:
        changes = {} if name == "hole" else SIZE  # The hole is quick anyway, and its area settles only at the end.
        result = bi.optimize(bi.example(name, changes), folder=OPTIONS.output / name, resume=True)
        print(f"{result} after {result.iterations} iterations: {result.stop_reason}")
        draw(result, name)

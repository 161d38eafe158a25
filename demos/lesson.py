"""What the demos share: their two options, and their pictures."""

import argparse
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection

_parser = argparse.ArgumentParser()
_parser.add_argument("--quick", action="store_true", help="a coarse mesh and few iterations")
_parser.add_argument("-o", "--output", type=Path, default=Path("results/demos"), help="folder for the pictures")
OPTIONS = _parser.parse_args()
SIZE = {"mesh.refine": 1, "optimizer.max_iterations": 3} if OPTIONS.quick else {}
"""Overrides for a problem."""
LONGER = SIZE | {"optimizer.max_iterations": 15, "optimizer.tolerance": 0} if OPTIONS.quick else {}
"""Overrides for a problem whose limit binds only after some steps. A quick run takes all fifteen."""


def panels(count, height=4.0):
    return plt.subplots(1, count, figsize=(5 * count, height), layout="compressed")


def draw_cells(state, ax, colors, is_eighth=False):
    """Draw two by two periodic cells, by mirroring a state on the unit square, or on its half below the diagonal."""
    rim_of_net = [0, 1, 2, 3, 7, 11, 15, 14, 13, 12, 8, 4]
    elements = state.mesh.nets[:, rim_of_net]
    fills = np.take(colors, state.mesh.materials)
    quarter = [elements, elements[..., ::-1]] if is_eighth else [elements]
    for part, mirror, center in product(quarter, product((1, -1), repeat=2), product((1, 3), repeat=2)):
        ax.add_collection(PolyCollection(part * mirror + center, color=fills, linewidths=0.4))
    ax.set(xlim=(0, 4), ylim=(0, 4), aspect="equal", xticks=[], yticks=[])


def save(figure, name):
    OPTIONS.output.mkdir(parents=True, exist_ok=True)
    path = OPTIONS.output / f"{name}.png"
    figure.savefig(path, dpi=90, bbox_inches="tight")
    plt.close(figure)
    print(f"Drew {path}")

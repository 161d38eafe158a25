"""The two options that every demo takes."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

_parser = argparse.ArgumentParser()
_parser.add_argument("--quick", action="store_true", help="a coarse mesh and three iterations")
_parser.add_argument("-o", "--output", type=Path, default=Path("results/demos"), help="folder for the pictures")
OPTIONS = _parser.parse_args()
SIZE = {"mesh.refine": 1, "optimizer.max_iterations": 3} if OPTIONS.quick else {}
"""Overrides for a problem."""


def panels(count, height=4.0):
    return plt.subplots(1, count, figsize=(5 * count, height), layout="compressed")


def save(figure, name):
    OPTIONS.output.mkdir(parents=True, exist_ok=True)
    path = OPTIONS.output / f"{name}.png"
    figure.savefig(path, dpi=90, bbox_inches="tight")
    plt.close(figure)
    print(f"Drew {path}")

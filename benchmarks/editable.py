"""Exports with a tolerance: their curves, their processor time, and their limits when the DXF is analysed as a domain.

Each folder holds a finished run of a part with one solid, whose supports, loads and probes name round holes:

    bimat-iga init bracket && bimat-iga optimize bracket.toml -o bracket
    python benchmarks/editable.py bracket [--tolerance 0.05]

The DXF and a picture of its curves are written into the folder.
"""

import argparse
import time
import tomllib
from pathlib import Path

import ezdxf
import numpy as np
from ezdxf.path import make_path
from matplotlib.figure import Figure

import bimat_iga as bi
from bimat_iga import cli
from bimat_iga.geometry.build import outline_of

COLORS = {"LINE": "#1f5fbf", "ARC": "#1a9850", "CIRCLE": "#1a9850", "SPLINE": "#d73027"}


def read_back(folder, drawing):
    """Analyse the drawing on a mesh about as fine as the run's. Its holes have no names, so points find them."""
    tables = tomllib.loads((folder / "problem.toml").read_text())
    curves = outline_of(bi.load_problem(folder / "problem.toml").domain).curves
    for name in ("supports", "loads", "probes"):
        entries = []
        for entry in tables.get(name, ()):
            edge = entry.pop("edge")
            entries += [entry | {"near": [own.start.real, own.start.imag]} for own in curves if own.name == edge]
        tables[name] = entries
    kept = {key: value for key, value in tables["domain"].items() if key in ("model", "thickness", "units")}
    tables["domain"] = kept | {"file": str(drawing)}
    # With no interface to follow, the mesher needs one more level to reach as many elements.
    whole = {"design": {"spans": tables["design"]["spans"]}, "mesh": {"refine": 3}, "buckling": {"lateral": False}}
    return bi.analyze(bi.Problem.from_table(tables | whole))


def draw(drawing):
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    ax = figure.subplots()
    for entity in ezdxf.readfile(drawing).modelspace().query("LINE ARC CIRCLE SPLINE"):
        kind = entity.dxftype()
        x, y, _ = np.array(list(make_path(entity).flattening(0.005))).T
        ax.plot(x, y, color=COLORS[kind], label=kind.replace("CIRCLE", "ARC").lower())
        if kind != "CIRCLE":
            ax.plot(x[[0, -1]], y[[0, -1]], "k.", markersize=5)
    one_of_each = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    ax.legend(one_of_each.values(), one_of_each, frameon=False)
    ax.set(aspect=1, xlabel="x (mm)", ylabel="y (mm)")
    figure.savefig(drawing.with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    parser.add_argument("--tolerance", default="0.05")
    arguments = parser.parse_args()
    for folder in arguments.folders:
        drawing, began = folder / "editable.dxf", time.process_time()
        if cli.main(["export", str(folder), "-o", str(drawing), "--tolerance", arguments.tolerance]):
            continue
        print(f"The export took {time.process_time() - began:.1f} s of processor time.")
        draw(drawing)
        for name, limit in read_back(folder, drawing).summary["limits"].items():
            print(f"read back, {name} = {limit['bound']:g} is {limit['value']:.6g}")

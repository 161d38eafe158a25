"""Each material as closed regions, bounded by the very splines that were analysed."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from bimat_iga.problem.materials import MATERIALS
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.control import MATRIX
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class Curve:
    """A smooth run of cubic Bézier pieces, (pieces, 4, 2). A straight edge is one piece."""

    pieces: Floats
    straight: bool = False
    on_interface: bool = False

    @property
    def control_points(self) -> Floats:
        """Of the same curve as one cubic B-spline, whose inner knots are double."""
        return np.concatenate([self.pieces[0, :1], self.pieces[:, 1:3].reshape(-1, 2), self.pieces[-1, 3:]])

    @property
    def knots(self) -> Floats:
        count = len(self.pieces)
        return np.repeat(np.arange(count + 1.0), [4, *[2] * (count - 1), 4])


@dataclass(frozen=True, eq=False)
class Region:
    """One connected piece of a material. The outer loop comes first; the material is on the left."""

    material: str
    loops: list[list[Curve]]


def interface_curves(mesh: SplineMesh) -> list[Curve]:
    """The interface's curves, each with the inclusion on its left."""
    connectivity = mesh.connectivity
    return [
        Curve(mesh.curves(chain)[::-1, ::-1], on_interface=True)
        for chain in connectivity.chains(connectivity.interface_sides(MATRIX))
    ]


def _edge_curves(pieces: Floats) -> list[Curve]:
    """A run along an edge of the domain: one line, or splines that part where it may kink."""
    start, chord = pieces[0, 0], pieces[-1, 3] - pieces[0, 0]
    if np.abs((pieces - start) @ [chord[1], -chord[0]]).max() < 1e-11 * chord @ chord:
        return [Curve((start + np.linspace(0, 1, 4)[:, None] * chord)[None], straight=True)]
    bends = np.hypot(*(pieces[:-1, 2] + pieces[1:, 1] - 2 * pieces[1:, 0]).T)
    return [Curve(run) for run in np.split(pieces, 1 + np.flatnonzero(bends > 1e-12 * np.ptp(pieces)))]


def _loop(mesh: SplineMesh, chain: Ints, edge_of: dict[int, int]) -> list[Curve]:
    edges = np.array([edge_of.get(side, -1) for side in chain.tolist()])
    chain = np.roll(chain, -int((edges != np.roll(edges, 1)).argmax()))
    curves = []
    for edge, sides in groupby(chain.tolist(), lambda side: edge_of.get(side, -1)):
        pieces = mesh.curves(np.array(list(sides)))
        curves += [Curve(pieces, on_interface=True)] if edge < 0 else _edge_curves(pieces)
    return curves


def regions(mesh: SplineMesh) -> list[Region]:
    connectivity, found = mesh.connectivity, []
    edge_of = dict(zip(connectivity.boundary.tolist(), connectivity.boundary_edges.tolist(), strict=True))
    for material, name in enumerate(MATERIALS):
        piece = connectivity.components(mesh.materials == material)
        chains = sorted(connectivity.chains(connectivity.outline(material)), key=mesh.enclosed_area, reverse=True)
        for number in range(piece.max() + 1):
            found.append(
                Region(name, [_loop(mesh, chain, edge_of) for chain in chains if piece[chain[0] // 4] == number])
            )
    return found

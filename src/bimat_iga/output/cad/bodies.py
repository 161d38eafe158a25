"""The bodies that a design's faces make in space.

Each face reaches over its material's thickness. The faces share their mid-plane, or with `domain.flush` their bottom,
and the thickest stands on z = 0. Materials that differ only in thickness are one substance, as are the ribs and the
pockets of a milled part. Their faces form one stepped body where they touch. Any other face is a body of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bimat_iga.output.cad.face_graph import FaceGraph
from bimat_iga.problem.problem import Problem


class CadBody(NamedTuple):
    material: str
    """The body has the name and the colour of this material, the thickest of its substance."""
    faces: list[int]
    """The body consists of the graph's faces with these numbers."""


def heights(problem: Problem, material: str) -> tuple[float, float]:
    """Return the z of a material's bottom and of its top."""
    thickness = problem.thicknesses[problem.materials.number(material)]
    bottom = 0.0 if problem.domain.flush else (max(problem.thicknesses) - thickness) / 2
    return bottom, bottom + thickness


def _substance(problem: Problem, material: str) -> str:
    """Name the thickest of the materials that differ from this one in thickness alone, itself included."""
    bare = {name: replace(one, thickness=None) for name, one in problem.materials.entries().items()}
    alike = {name: own for name, own in zip(bare, problem.thicknesses, strict=True) if bare[name] == bare[material]}
    return max(alike, key=alike.__getitem__) if len(set(alike.values())) > 1 else material


def touching(graph: FaceGraph, faces: Sequence[int]) -> list[list[int]]:
    """Divide the faces with these numbers into the groups that hang together by their edges."""
    has_edge = sparse.lil_array((len(faces), len(graph.edges)))
    for row, number in enumerate(faces):
        has_edge[row, [edge for loop in graph.faces[number].loops for edge, _ in loop]] = 1
    count, group_of_face = connected_components(has_edge @ has_edge.T)
    return [np.compress(group_of_face == group, faces).tolist() for group in range(count)]


def bodies_of(graph: FaceGraph) -> list[CadBody]:
    """List the connected pieces of each substance."""
    of_substance: dict[str, list[int]] = {}
    for number, face in enumerate(graph.faces):
        of_substance.setdefault(_substance(graph.problem, face.material), []).append(number)
    return [CadBody(name, group) for name, faces in of_substance.items() for group in touching(graph, faces)]

"""Prints what Gmsh finds in STEP files. It runs in a process of its own, since Gmsh brings its own OpenCASCADE."""

import json
import re
import sys
from pathlib import Path

import gmsh
import numpy as np


def free_length(dimension):
    """The length of the edges, or the area of the faces, that belong to one element alone."""
    kind = 2 if dimension == 2 else 4  # triangles, or tetrahedra
    mesh = gmsh.model.mesh
    nodes = mesh.getElementEdgeNodes(kind) if dimension == 2 else mesh.getElementFaceNodes(kind, 3)
    sides, uses = np.unique(np.sort(nodes.reshape(-1, dimension), axis=1), axis=0, return_counts=True)
    tags, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    legs = np.diff(points[sides[uses == 1]], axis=1)
    spans = legs[:, 0] if dimension == 2 else np.cross(legs[:, 0], legs[:, 1]) / 2
    return np.linalg.norm(spans, axis=1).sum()


def read(path, meshing):
    """In millimetres."""
    gmsh.clear()
    regions = gmsh.model.occ.importShapes(path)
    gmsh.model.occ.synchronize()
    sizes = [gmsh.model.occ.getMass(*region) for region in regions]
    dimension = regions[0][0]
    # Gmsh reads the names of products alone, but keeps the regions in the file's order.
    kind = "ADVANCED_FACE" if dimension == 2 else "(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)"
    names = re.findall(rf"{kind}\('(.*?)'", Path(path).read_text())
    found = {"dimension": dimension, "regions": list(zip(names, sizes, strict=True))}
    if not meshing:
        return found
    if dimension == 3:  # STEP's solids cannot share a face
        gmsh.model.occ.removeAllDuplicates()
        gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(dimension)
    return found | {"free": free_length(dimension)}


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    print(json.dumps([read(path, sys.argv[1] == "mesh") for path in sys.argv[2:]]))

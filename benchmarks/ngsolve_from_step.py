"""Netgen and NGSolve, given nothing but an exported STEP file. This runs in their environment, without bimat-iga.

Reads a JSON list of jobs from standard input, and prints one JSON result for each.
"""

import json
import sys

import ngsolve as ng
import numpy as np
from netgen import occ


def measure(job):
    """Each region's name and size, and the size of all the mesh's boundary elements. An interface counts once in
    that if the mesh conforms across it, and twice if it does not."""
    shape = occ.OCCGeometry(job["path"]).shape
    solid = len(shape.solids) > 0
    regions = list(shape.solids if solid else shape.faces)
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue(regions) if solid else shape, dim=2 + solid).GenerateMesh())
    mesh.Curve(4)
    return {"sizes": {region.name: region.mass for region in regions}, "boundary": ng.Integrate(1, mesh, ng.BND)}


def name_rims(shape, holes):
    """Each hole is (name, x, y, radius). The edges that lie on its circle take its name."""
    for edge in shape.edges:
        points = [edge.Value(t) for t in np.linspace(*edge.parameter_interval, 5)]
        for name, x, y, radius in holes:
            if all(abs(np.hypot(point.x - x, point.y - y) - radius) < 1e-5 for point in points):
                edge.name, edge.maxh = name, radius / 6


def solve(job):
    """A plate that is clamped at its bolts, and that a pin pushes down."""
    shape = occ.OCCGeometry(job["path"]).shape
    name_rims(shape, job["holes"])
    _, x, y, radius = next(hole for hole in job["holes"] if hole[0] == "pin")
    # The pin's pressure has a kink where it begins, so the mesh needs a vertex there.
    kinks = [occ.Vertex(occ.Pnt(x + side * radius, y, 0)) for side in (-1, 1)]
    shape = occ.Glue([shape, *kinks]).faces[0]
    name_rims(shape, job["holes"])
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=job["maxh"], curvaturesafety=4))
    mesh.Curve(job["order"])
    young, nu, thickness = job["young"], job["poisson"], job["thickness"]

    def stress(w):
        e = ng.Sym(ng.Grad(w))
        return young / (1 + nu) * (e + nu / (1 - nu) * ng.Trace(e) * ng.Id(2))

    outward = ng.CF((ng.x - x, ng.y - y)) / radius
    pressure = 2 * job["force"] / (np.pi * radius * thickness) * ng.IfPos(-outward[1], -outward[1], 0)
    space = ng.VectorH1(mesh, order=job["order"], dirichlet="bolts")
    u, v = space.TnT()
    a = ng.BilinearForm(ng.InnerProduct(stress(u), ng.Grad(v)).Compile() * ng.dx, symmetric=True).Assemble()
    f = ng.LinearForm(pressure * outward * v * ng.ds("pin", bonus_intorder=4)).Assemble()
    solution = ng.GridFunction(space)
    solution.vec.data = a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky") * f.vec

    s = stress(solution)
    von_mises = ng.sqrt(s[0, 0] ** 2 + s[1, 1] ** 2 - s[0, 0] * s[1, 1] + 3 * s[0, 1] ** 2).Compile()
    grid = [(i / 12, j / 12) for i in range(13) for j in range(13 - i)]
    samples = mesh.MapToAllElements(ng.IntegrationRule(grid, [0.0] * len(grid)), ng.VOL)
    compliance = thickness * ng.InnerProduct(f.vec, solution.vec)
    return {"compliance": compliance, "stress": float(von_mises(samples).max()), "unknowns": space.ndof}


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    print(json.dumps([(solve if "force" in job else measure)(job) for job in json.load(sys.stdin)]))

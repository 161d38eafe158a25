"""NGSolve's side of the comparison. It runs in an environment of its own, without bimat-iga.

Reads a JSON list of jobs from standard input, and prints one JSON result for each.
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import occ

REPEATS = 5


def mesh_and_solve(job):
    width, height = job["size"]
    plate = occ.MoveTo(0, 0).Rectangle(width, height).Face()
    plate.edges.Min(occ.X).name, plate.edges.Min(occ.Y).name, plate.edges.Max(occ.X).name = "left", "bottom", "right"
    long, short = job["radii"]
    angle = np.radians(job["angle"])
    inclusion = (
        occ.WorkPlane().MoveTo(*job["center"]).Direction(np.cos(angle), np.sin(angle)).Ellipse(long, short).Face()
    )
    inclusion.edges.name = "interface"
    matrix = plate - inclusion
    matrix.faces.name, inclusion.faces.name = "matrix", "inclusion"
    geometry = occ.OCCGeometry(occ.Glue([matrix, inclusion]), dim=2)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=job["maxh"], curvaturesafety=job["safety"], grading=job["grading"]))
    mesh.Curve(job["order"])

    young, nu = mesh.MaterialCF(dict(zip(("matrix", "inclusion"), job["young"], strict=True))), 0.3

    def stress(w):
        e = ng.Sym(ng.Grad(w))
        return young / (1 + nu) * (e + nu / (1 - nu) * ng.Trace(e) * ng.Id(2))

    space = ng.VectorH1(mesh, order=job["order"], dirichletx="left", dirichlety="bottom")
    u, v = space.TnT()
    a = ng.BilinearForm(
        ng.InnerProduct(stress(u), ng.Grad(v)).Compile() * ng.dx, symmetric=True, condense=True
    ).Assemble()
    f = ng.LinearForm(10 * v[0] * ng.ds("right")).Assemble()
    solution = ng.GridFunction(space)
    solution.vec.data = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * f.vec
    solution.vec.data += a.harmonic_extension * solution.vec
    return mesh, stress(solution), ng.InnerProduct(f.vec, solution.vec), space.ndof


def interface_maxima(mesh, s):
    """The largest von Mises stress on the interface, in the matrix and in the inclusion."""
    von_mises = ng.sqrt(s[0, 0] ** 2 + s[1, 1] ** 2 - s[0, 0] * s[1, 1] + 3 * s[0, 1] ** 2)
    edges = {element.edges[0].nr for element in mesh.Elements(ng.BND) if element.mat == "interface"}
    corners, t = np.array([[1.0, 0], [0, 1], [0, 0]]), np.linspace(0, 1, 41)[:, None]
    largest = {"matrix": 0.0, "inclusion": 0.0}
    for element in mesh.Elements(ng.VOL):
        for edge in (edge for edge in element.edges if edge.nr in edges):
            a, b = (corners[list(element.vertices).index(vertex)] for vertex in mesh[edge].vertices)
            points = ng.IntegrationRule([tuple(point) for point in a + t * (b - a)], [0.0] * len(t))
            largest[element.mat] = max(largest[element.mat], float(von_mises(mesh.GetTrafo(element)(points)).max()))
    return list(largest.values())


def run(job):
    times = []
    for _ in range(job.get("repeats", REPEATS)):
        start = time.perf_counter()
        mesh, s, compliance, unknowns = mesh_and_solve(job)
        times.append(time.perf_counter() - start)
    return {
        "seconds": float(np.median(times)),
        "compliance": compliance,
        "stresses": interface_maxima(mesh, s),
        "unknowns": unknowns,
    }


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    print(json.dumps([run(job) for job in json.load(sys.stdin)]))

"""NGSolve's analysis in three dimensions of an exported STEP solid. This runs in its environment, without bimat-iga.

Reads a JSON list of jobs from standard input, and prints one JSON result for each. A job clamps the side faces that lie
in its `planes`, each given as [axis, coordinate], and the holes of its `bolts`, each given as [x, y, radius].
"""

import json
import sys

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.sparse.linalg import LinearOperator, eigsh

_FLAT = 1e-5


def faces_in(shape, axis, coordinate):
    return [face for face in shape.faces if all(abs(end[axis] - coordinate) < _FLAT for end in face.bounding_box)]


def faces_of_hole(shape, x, y, radius):
    def is_within(corner):
        return max(abs(corner[0] - x), abs(corner[1] - y)) < 1.1 * radius  # A box may be larger than its face.

    return [face for face in shape.faces if all(map(is_within, face.bounding_box))]


def mesh_of(job):
    shape = occ.OCCGeometry(job["path"]).shape
    low, _ = shape.bounding_box
    loaded = faces_of_hole(shape, *job["eye"]) if "eye" in job else faces_in(shape, 2, low[2])
    for face in loaded:
        face.name = "loaded"
    clamped = [face for plane in job.get("planes", ()) for face in faces_in(shape, *plane)]
    clamped += [face for hole in job.get("bolts", ()) for face in faces_of_hole(shape, *hole)]
    for face in clamped:
        face.name = "clamped"
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=job["maxh"], curvaturesafety=1))
    mesh.Curve(job["order"])
    return mesh


def lowest_factor(space, stiffness, inverse, prestress):
    """Return the lowest positive λ of K φ = λ B φ, where B holds the work of the stress on all of ∇φ."""
    u, v = space.TnT()
    softening = ng.BilinearForm(-ng.InnerProduct(ng.Grad(u) * prestress, ng.Grad(v)).Compile() * ng.dx, symmetric=True)
    softening.Assemble()
    free = np.flatnonzero(list(space.FreeDofs()))
    given, product = stiffness.CreateColVector(), stiffness.CreateColVector()

    def operator(matrix):
        def times(values):
            given[:] = 0
            given.FV().NumPy()[free] = values.ravel()
            product.data = matrix * given
            return product.FV().NumPy()[free]

        return LinearOperator((len(free), len(free)), times, dtype=float)

    b, k, k_inverse = map(operator, (softening.mat, stiffness, inverse))
    return 1 / eigsh(b, 1, k, Minv=k_inverse, which="LA", tol=1e-6, return_eigenvectors=False)[0]


def bearing(mesh, force, x, y, radius):
    """Return a pin's traction on the lower half of a hole, which falls with the cosine."""
    outward = ng.CF((ng.x - x, ng.y - y, 0)) / radius
    area = ng.Integrate(1, mesh.Boundaries("loaded"))
    return 4 * force / area * ng.IfPos(-outward[1], -outward[1], 0) * outward


def solve(job):
    """Let a pin push the eye down, or else put a pressure along −z on the flat face."""
    mesh, young, nu = mesh_of(job), job["young"], job["poisson"]

    def stress(w):
        e = ng.Sym(ng.Grad(w))
        return young / (1 + nu) * (e + nu / (1 - 2 * nu) * ng.Trace(e) * ng.Id(3))

    space = ng.VectorH1(mesh, order=job["order"], dirichlet="clamped")
    u, v = space.TnT()
    a = ng.BilinearForm(ng.InnerProduct(stress(u), ng.Grad(v)).Compile() * ng.dx, symmetric=True).Assemble()
    traction = bearing(mesh, job["force"], *job["eye"]) if "eye" in job else ng.CF((0, 0, -job["pressure"]))
    f = ng.LinearForm(traction * v * ng.ds("loaded", bonus_intorder=4)).Assemble()
    solution, inverse = ng.GridFunction(space), a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    solution.vec.data = inverse * f.vec

    grid = [(i / 4, j / 4, k / 4) for i in range(5) for j in range(5 - i) for k in range(5 - i - j)]
    samples = mesh.MapToAllElements(ng.IntegrationRule(grid, [0.0] * len(grid)), ng.VOL)
    found = {"unknowns": space.ndof, "compliance": ng.InnerProduct(f.vec, solution.vec)}
    found["displacement"] = float(np.linalg.norm(solution(samples), axis=1).max())
    if "eye" in job:
        found["factor"] = lowest_factor(space, a.mat, inverse, stress(solution))
    return found


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    print(json.dumps([solve(job) for job in json.load(sys.stdin)]))

"""NGSolve's analysis in three dimensions of an exported STEP solid. This runs in its environment, without bimat-iga.

Reads a JSON list of jobs from standard input, and prints one JSON result for each. A job clamps the side faces that lie
in the planes of `clamped`, each given as [axis, coordinate].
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


def mesh_of(job):
    shape = occ.OCCGeometry(job["path"]).shape
    (low, high) = shape.bounding_box
    if "load" in job:  # The loaded stretch of the right side becomes a face of its own.
        start, end = job["load"]
        strip = occ.Box(occ.Pnt(high[0], start, low[2] - 1), occ.Pnt(high[0] + 1, end, high[2] + 1))
        shape = max(occ.Glue([shape, strip]).solids, key=lambda solid: solid.mass)
        for face in faces_in(shape, 0, high[0]):
            if start < face.center[1] < end:
                face.name = "loaded"
    else:
        for face in faces_in(shape, 2, low[2]):
            face.name = "loaded"
    for axis, coordinate in job["clamped"]:
        for face in faces_in(shape, axis, coordinate):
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


def solve(job):
    """Apply a force along y on a stretch of the right side, or else a pressure along −z on the flat face."""
    mesh, young, nu = mesh_of(job), job["young"], job["poisson"]

    def stress(w):
        e = ng.Sym(ng.Grad(w))
        return young / (1 + nu) * (e + nu / (1 - 2 * nu) * ng.Trace(e) * ng.Id(3))

    space = ng.VectorH1(mesh, order=job["order"], dirichlet="clamped")
    u, v = space.TnT()
    a = ng.BilinearForm(ng.InnerProduct(stress(u), ng.Grad(v)).Compile() * ng.dx, symmetric=True).Assemble()
    area = ng.Integrate(1, mesh.Boundaries("loaded"))
    work = job["force"] / area * v[1] if "load" in job else -job["pressure"] * v[2]
    f = ng.LinearForm(work * ng.ds("loaded")).Assemble()
    solution, inverse = ng.GridFunction(space), a.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    solution.vec.data = inverse * f.vec

    grid = [(i / 4, j / 4, k / 4) for i in range(5) for j in range(5 - i) for k in range(5 - i - j)]
    samples = mesh.MapToAllElements(ng.IntegrationRule(grid, [0.0] * len(grid)), ng.VOL)
    found = {"unknowns": space.ndof, "compliance": ng.InnerProduct(f.vec, solution.vec)}
    found["displacement"] = float(np.linalg.norm(solution(samples), axis=1).max())
    if "load" in job:
        found["factor"] = lowest_factor(space, a.mat, inverse, stress(solution))
    return found


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    print(json.dumps([solve(job) for job in json.load(sys.stdin)]))

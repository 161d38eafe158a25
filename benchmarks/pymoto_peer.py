"""The standard cantilever in pyMOTO, on 160 by 80 elements. It runs in pyMOTO's own environment, and prints JSON.

The recipe is the usual one: a density filter of radius 2, SIMP with the exponent 3, and optimality criteria.
"""

import json

import numpy as np
import pymoto

WIDTH, HEIGHT = 160, 80

grid = pymoto.VoxelDomain(WIDTH, HEIGHT)
clamped = grid.get_dofnumber(grid.get_nodenumber(0, np.arange(HEIGHT + 1)), ndof=2).ravel()
forces = np.zeros(2 * grid.nnodes)
loaded = grid.get_nodenumber(WIDTH, HEIGHT // 2 + np.array([-1, 0, 1]))
forces[2 * loaded + 1] = -0.5 * np.array([0.25, 0.5, 0.25])  # Our example's force, on a width of 2.

variables = pymoto.Signal("variables", state=np.full(grid.nel, 0.5))
with pymoto.Network() as network:
    densities = pymoto.DensityFilter(grid, radius=2)(variables)
    moduli = pymoto.MathExpression("1e-9 + inp0^3")(densities)
    stiffness = pymoto.AssembleStiffness(grid, bc=clamped, plane="stress")(moduli)
    cholmod = pymoto.solvers.SolverSparseCholeskyCVXOPT()
    displacements = pymoto.LinSolve(symmetric=True, solver=cholmod)(stiffness, forces)
    compliance = pymoto.EinSum("i,i->")(displacements, forces)

optimizer = pymoto.OC(variables, compliance, network, verbosity=0)
optimizer.optimize()
print(json.dumps({"compliance": float(compliance.state), "iterations": optimizer.iter}))

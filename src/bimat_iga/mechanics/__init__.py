"""From a spline mesh to displacements: UFL forms, the two engines, PETSc solves."""

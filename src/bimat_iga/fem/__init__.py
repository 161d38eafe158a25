"""Any weak form on a spline mesh: its pull-back, the two engines, and PETSc."""

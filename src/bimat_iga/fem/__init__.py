"""Any weak form on a spline mesh: its assembly by either engine, and its solution by PETSc."""

"""Linear systems and eigenvalue problems, solved by PETSc and SLEPc."""

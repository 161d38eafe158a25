"""The two assemblers of the forms: our loops around the kernels of DOLFIN, and tIGAr."""

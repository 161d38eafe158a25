"""Integrands in UFL: their symbols, their pull-back to the unit square, and their evaluation in NumPy."""

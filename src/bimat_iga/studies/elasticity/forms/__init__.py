"""This package states the weak forms of linear elasticity, in UFL and nothing else."""

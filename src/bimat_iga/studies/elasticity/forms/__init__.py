"""The weak forms of linear elasticity, in UFL and nothing else."""

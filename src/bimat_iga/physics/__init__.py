"""The equations, in UFL and nothing else."""

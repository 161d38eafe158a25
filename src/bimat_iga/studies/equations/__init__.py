"""The user's own linear equations, stated as UFL forms."""

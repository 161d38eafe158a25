"""This package solves linear elasticity: the displacement and the stress under loads and supports."""

"""This package solves elasticity with nearly incompressible solids."""

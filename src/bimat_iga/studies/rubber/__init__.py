"""Elasticity with nearly incompressible solids."""

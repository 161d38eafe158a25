"""Steady heat conduction."""

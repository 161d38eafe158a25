"""This package estimates the error of a solution, and refines the mesh until that error meets a tolerance."""

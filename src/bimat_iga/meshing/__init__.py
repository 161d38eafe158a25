"""From the level set's coefficients to a spline mesh, and gradients back (Kosta and Amir, section 2.2).

`pipeline.py` holds the paper's steps in their order, and `mesher.py` chooses the lattice that they start from.
"""

"""From level-set coefficients to a spline mesh, and gradients back. NumPy and SciPy only."""

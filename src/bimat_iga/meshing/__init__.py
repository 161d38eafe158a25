"""From the level set's coefficients to a spline mesh, and gradients back (Kosta and Amir, section 2.2)."""

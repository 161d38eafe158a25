"""From numbers to gradients: discrete adjoint, reduced, Céa, and finite-difference checks."""

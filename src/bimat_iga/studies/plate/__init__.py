"""This package holds what happens out of the plane: the lateral buckling of a plane part, and the plate model."""

"""The region that the part fills, and the shapes that a user draws in it."""

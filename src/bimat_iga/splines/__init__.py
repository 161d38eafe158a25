"""This package holds the level set, subdivision, Bézier extraction and the spline mesh. It knows of no problem."""

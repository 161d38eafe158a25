"""Bézier nets, subdivision, extraction and the spline mesh. Nothing here knows of a problem."""

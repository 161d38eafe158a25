"""Linear elasticity: the displacement and the stress under loads and supports."""

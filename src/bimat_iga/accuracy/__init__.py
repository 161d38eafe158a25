"""How far a solution can be trusted: its singular points, its estimated error, and refinement to a tolerance."""

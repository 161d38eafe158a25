"""The region that the part fills: its exact curves, its outline and its named edges."""

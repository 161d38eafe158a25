"""From a problem and a mesh to solved fields."""

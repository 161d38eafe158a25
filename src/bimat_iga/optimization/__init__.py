"""The optimizer: `layout/` finds a layout with densities, `exact/` finishes it, and `stages.py` runs the two."""

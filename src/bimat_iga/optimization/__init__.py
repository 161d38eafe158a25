"""From gradients to better designs: the first stage in `layout/`, the exact stage of `loop.py`, and checkpoints."""

"""From gradients to better designs: MMA, the design loop, checkpoints."""

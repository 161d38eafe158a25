"""The first stage: a density layout on the uncut mesh, which becomes the start of the exact one."""

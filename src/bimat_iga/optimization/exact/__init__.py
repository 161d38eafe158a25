"""The exact stage: sequential quadratic programming on the level sets. `loop.py` is the place to start."""

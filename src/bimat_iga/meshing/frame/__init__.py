"""This package builds the background mesh: coarse cells that fill the domain, refined by balanced quadtrees."""

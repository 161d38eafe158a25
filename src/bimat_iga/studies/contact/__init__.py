"""Pins that only push, parts that their supports leave free to move, and the forces in each joint."""

"""Readers of the files that a problem names: designs, drawings and pictures."""

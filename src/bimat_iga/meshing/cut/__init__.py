"""This package cuts the background mesh along the contours of the level sets."""

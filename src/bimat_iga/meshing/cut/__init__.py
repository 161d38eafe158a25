"""The cut of the background mesh along the contours of the level sets."""

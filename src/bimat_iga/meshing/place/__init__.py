"""This package places the control points, by maps that each come with their transposed derivative."""

"""The loops that are written in C++, and their compilation."""

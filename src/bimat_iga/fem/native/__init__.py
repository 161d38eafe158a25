"""This package holds the assembly loops that are written in C++, and compiles them."""

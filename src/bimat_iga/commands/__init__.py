"""The commands: a thin layer over the Python API, which it imports only once the input is sound."""

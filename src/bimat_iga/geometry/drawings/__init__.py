"""The outline of a part, read from a DXF or a STEP file."""

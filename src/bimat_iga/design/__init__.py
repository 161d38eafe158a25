"""What a level set may be: its kept regions, its widths and its symmetry. Lengths are in knot spans, unless stated."""

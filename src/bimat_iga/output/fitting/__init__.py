"""A design as a draughtsman would draw it: few lines, arcs and splines, which are analysed again and signed off."""

"""This package turns the level sets' coefficients into a spline mesh, and carries gradients back.

It follows section 2.2 of Kosta and Amir. `mesher.py` chooses the background mesh (`frame/`) and cuts it (`cut/`), and
`pipeline.py` then runs the paper's differentiable steps (`place/`). `border.py` and `widths.py` measure a design
without any mesh.
"""

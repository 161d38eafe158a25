"""Pictures, drawn with Matplotlib: of the layout, of supports and loads, and of the solved fields."""

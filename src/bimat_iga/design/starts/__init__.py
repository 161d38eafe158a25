"""The level set from which a run starts: fitted to shapes, to a picture, or to the pixels of a layout."""

"""The kinds of physics. Each has a folder with its forms, its responses and its `Study`; `registry.py` lists them."""

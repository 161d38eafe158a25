"""This package meshes a drawn part whose named edges move, as `design.reshape` asks. It needs no level set."""

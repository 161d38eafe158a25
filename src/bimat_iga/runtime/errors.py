"""The errors that the package raises on purpose."""


class BimatError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(BimatError, ValueError):
    """Something that the user stated cannot be used. `messages` lists each fault with its cure."""

    def __init__(self, *messages: str) -> None:
        super().__init__("\n".join(messages))
        self.messages = messages

    def within(self, source: object) -> "InputError":
        """The same faults, each led by the name of the file that holds it."""
        lead = f"{source}: "
        return InputError(*(m if m.startswith(lead) else lead + m for m in self.messages))


class LoadPathError(InputError):
    """Holes leave a load without solid under it, or without a way to the supports."""


class ComputationError(BimatError, RuntimeError):
    """The input is sound, but a mesh, a solve or a write failed."""

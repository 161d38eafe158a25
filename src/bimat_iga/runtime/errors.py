"""The errors that the package raises on purpose."""


class BimatError(Exception):
    """Every error that the package raises on purpose derives from this one."""


class InputError(BimatError, ValueError):
    """Something that the user stated cannot be used. `messages` lists each fault with its cure."""

    def __init__(self, *messages: str) -> None:
        super().__init__("\n".join(messages))
        self.messages = messages

    def within(self, source: object) -> "InputError":
        """Return the error with each message led, just once, by the name of the file that holds the fault."""
        prefix = f"{source}: "
        return InputError(*(prefix + message.removeprefix(prefix) for message in self.messages))


class LoadPathError(InputError):
    """Holes leave a load without solid under it, or without a way to the supports."""


class ComputationError(BimatError, RuntimeError):
    """The input is valid, but a mesh, a solve or a write failed."""

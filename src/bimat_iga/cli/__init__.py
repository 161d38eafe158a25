"""The entry to the command line. It takes charge of Ctrl-C before it imports anything, and then runs the command.

Ctrl-C normally raises KeyboardInterrupt, so that a file being written is cleared away. An import or a finalizer
may swallow that exception or turn it into another, so within those the process ends on the spot.
"""

import _signal  # type: ignore[import-not-found]  # Built in, where `signal` takes milliseconds to import.
import atexit
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import FrameType

INTERRUPTED = 130
"""The shell's status for a program that SIGINT has ended."""


def _end_now(*_: object) -> None:
    try:
        os.write(2, b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)


def _importing(frame: "FrameType | None") -> bool:
    while frame and frame.f_code is not main.__code__:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False


def _interrupt(_: int, frame: "FrameType | None") -> None:
    if _importing(frame):
        _end_now()
    _signal.signal(_signal.SIGINT, _end_now)  # for a second Ctrl-C, and as the mark of the first
    raise KeyboardInterrupt


def _pressed() -> bool:
    return bool(_signal.getsignal(_signal.SIGINT) is _end_now)


def _take_ctrl_c() -> bool:
    """False where it is not ours to take: it is ignored, as in a background job, or this is not the main thread."""
    if _signal.getsignal(_signal.SIGINT) is not _signal.default_int_handler:
        return False
    try:
        _signal.signal(_signal.SIGINT, _interrupt)
    except ValueError:
        return False
    return True


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run a command, by default the process's own, and return the exit status."""
    taken, report_unraisable = False, sys.unraisablehook
    try:
        taken = _take_ctrl_c()
        sys.unraisablehook = lambda lost: _end_now() if _pressed() else report_unraisable(lost)
        from bimat_iga.cli.running import run

        return run(argv, _pressed)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    finally:
        sys.unraisablehook = report_unraisable
        if taken and argv is None:
            # The command is over. Only the shutdown of PETSc and MPI is left, which must not be cut short.
            _signal.signal(_signal.SIGINT, _end_now)
            atexit.register(_signal.signal, _signal.SIGINT, _signal.SIG_IGN)
        elif taken:
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)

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
    """End the process at once, without unwinding. This also handles a second Ctrl-C."""
    try:
        os.write(2, b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)


def _is_importing(frame: "FrameType | None") -> bool:
    """Tell whether an import is under way in any call between `main` and this frame."""
    while frame and frame.f_code is not main.__code__:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False


def _interrupt(_: int, frame: "FrameType | None") -> None:
    if _is_importing(frame):
        _end_now()
    _signal.signal(_signal.SIGINT, _end_now)
    raise KeyboardInterrupt


def _ctrl_c_pressed() -> bool:
    """Tell whether Ctrl-C has been pressed. The first press leaves its mark by changing the handler."""
    return bool(_signal.getsignal(_signal.SIGINT) is _end_now)


def _take_ctrl_c() -> bool:
    """Install our handler, and tell whether we could. A background job ignores Ctrl-C, and keeps doing so."""
    if _signal.getsignal(_signal.SIGINT) is not _signal.default_int_handler:
        return False
    try:
        _signal.signal(_signal.SIGINT, _interrupt)
    except ValueError:  # Only the main thread may set a handler.
        return False
    return True


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run a command, by default the process's own, and return the exit status."""
    has_handler, usual_hook = False, sys.unraisablehook
    try:
        has_handler = _take_ctrl_c()
        # Python calls this hook for an exception that a finalizer has swallowed, which may be our KeyboardInterrupt.
        sys.unraisablehook = lambda swallowed: _end_now() if _ctrl_c_pressed() else usual_hook(swallowed)
        from bimat_iga.cli.running import run

        return run(argv, _ctrl_c_pressed)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    finally:
        sys.unraisablehook = usual_hook
        if has_handler and argv is None:
            # The command is over. Only the shutdown of PETSc and MPI is left, which must not be cut short.
            _signal.signal(_signal.SIGINT, _end_now)
            atexit.register(_signal.signal, _signal.SIGINT, _signal.SIG_IGN)
        elif has_handler:  # A Python program has called us, and goes on.
            _signal.signal(_signal.SIGINT, _signal.default_int_handler)

"""Run one command, and turn whatever ends it into a message and an exit status."""

import io
import logging
import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO

from bimat_iga.cli import INTERRUPTED
from bimat_iga.cli.actions import ACTIONS
from bimat_iga.cli.arguments import make_parser
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import BimatError, InputError
from bimat_iga.runtime.heap import collect_seldom, keep_freed_memory

_FAILED, _BAD_INPUT, _PIPE_CLOSED = 1, 2, 141
"""Exit statuses. The last is the shell's for a program that SIGPIPE has ended."""


def _report(error: BaseException, arguments: Namespace, stream: TextIO) -> int:
    """Print an error for the user, and return the exit status."""
    if arguments.debug:
        traceback.print_exception(error, file=stream)
    elif isinstance(error, KeyboardInterrupt):
        can_resume = arguments.command == "optimize"
        print("Interrupted. Add --resume to continue." if can_resume else "Interrupted.", file=stream)
    elif isinstance(error, BimatError):
        print(error, file=stream)
    else:
        print(f"The computation failed: {type(error).__name__}: {error}. Add --debug to see where.", file=stream)
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return _BAD_INPUT if isinstance(error, InputError) else _FAILED


def _discard_unread(*streams: TextIO) -> None:
    """Drop what is left for a reader that has gone, such as `head`. Python would try to write it again at exit."""
    for stream in streams:
        try:
            stream.flush()
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def _ending_as_interrupted(ctrl_c_pressed: Callable[[], bool]) -> Iterator[None]:
    """End the block in KeyboardInterrupt if Ctrl-C was pressed, whatever a library has made of that exception."""
    try:
        yield
    except Exception as error:
        if ctrl_c_pressed():
            raise KeyboardInterrupt from error
        raise
    if ctrl_c_pressed():
        raise KeyboardInterrupt


@contextmanager
def _notes_shown(stream: TextIO) -> Iterator[None]:
    """Print to the stream what the package logs within the block, such as what a first run compiles."""
    logger, handler = logging.getLogger("bimat_iga"), logging.StreamHandler(stream)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def run(argv: Sequence[str] | None, ctrl_c_pressed: Callable[[], bool]) -> int:
    """Run the command that the arguments name, and return the exit status."""
    keep_freed_memory()
    if argv is None:  # The process is ours alone, and not that of a Python program which calls us.
        collect_seldom()
        parallel.stay_alone()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Only the first MPI rank prints. Another uses its own stderr only for an error that it meets alone.
    own_errors = sys.stderr
    try:
        is_first_rank = parallel.rank() == 0
    except BimatError as error:
        print(error, file=own_errors)
        return _FAILED
    out, errors = (sys.stdout, sys.stderr) if is_first_rank else (io.StringIO(), io.StringIO())
    with redirect_stdout(out), redirect_stderr(errors):
        arguments = make_parser().parse_args(argv)
        try:
            with (
                parallel.ending_together(lambda error: _report(error, arguments, own_errors)),
                _ending_as_interrupted(ctrl_c_pressed),
                _notes_shown(io.StringIO() if arguments.quiet else errors),
            ):
                status = ACTIONS[arguments.command](arguments)
                out.flush()
                return status
        except BrokenPipeError:
            _discard_unread(out, errors)
            return _PIPE_CLOSED
        except (Exception, KeyboardInterrupt) as error:
            return _report(error, arguments, errors)

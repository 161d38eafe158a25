"""The commands: a thin layer over the Python API, which it imports only once the input is sound."""

import argparse
import io
import logging
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

import bimat_iga as bi
from bimat_iga.runtime.errors import BimatError, InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bimat-iga", description="Optimize two-material layouts with an exact spline interface."
    )
    parser.add_argument("--version", action="version", version=version("bimat-iga"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    made = {
        name: commands.add_parser(name, help=purpose, description=purpose)
        for name, purpose in {
            "init": "write a commented problem file; no name lists the examples",
            "show": "draw the domain, its edges' names, the supports, the loads and the start",
            "analyze": "solve the problem's starting design",
            "optimize": "improve the design until it settles",
            "check": "compare the gradients with finite differences, with a Taylor test",
            "export": "write a run's design as .step, .3mf, .stl, .dxf, .svg or .vtu",
            "doctor": "say what is installed, what is missing, and how to get it",
        }.items()
    }
    made["init"].add_argument("example", nargs="?", metavar="EXAMPLE")
    made["init"].add_argument("-o", "--output", type=Path, metavar="FILE", help="default: EXAMPLE.toml")
    made["export"].add_argument("folder", type=Path, metavar="DIR", help="the folder of an analysis or an optimization")
    made["export"].add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="its extension picks the format"
    )
    made["export"].add_argument("--solid", action="store_true", help="STEP solids, extruded or revolved, not faces")
    made["show"].add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help=".png, .svg or .pdf")
    for name in ("show", "analyze", "optimize", "check"):
        made[name].add_argument("problem", type=Path, metavar="PROBLEM", help="a TOML problem file")
    for name in ("show", "analyze", "optimize", "check", "export"):
        made[name].add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, as in mesh.cells=24"
        )
    for name in ("analyze", "optimize"):
        made[name].add_argument(
            "-o", "--output", type=Path, required=True, metavar="DIR", help="folder for the results"
        )
    for name in ("init", "show", "analyze", "optimize", "export"):
        made[name].add_argument("--force", action="store_true", help="replace what is there")
    made["analyze"].add_argument("--gradient", action="store_true", help="add the gradients to result.json")
    made["optimize"].add_argument("--resume", action="store_true", help="continue from the folder's checkpoint")
    for command in (parser, *made.values()):
        default = False if command is parser else argparse.SUPPRESS
        command.add_argument("--quiet", action="store_true", default=default, help="show no progress")
        command.add_argument("--debug", action="store_true", default=default, help="show the traceback of an error")
    return parser


def _init(arguments: Any) -> int:
    from bimat_iga.output.folder import require_writable, write
    from bimat_iga.problem.examples import NAMES, example_file
    from bimat_iga.runtime import parallel

    if not arguments.example and not arguments.output:
        for name in NAMES:
            print(f"{name:<18}{bi.example(name).title}")
        return 0
    source = example_file(arguments.example or NAMES[0])
    target = arguments.output or Path(source.name)

    copies = {target: source.read_bytes()}
    if drawing := bi.load_problem(source).domain.file:
        copies[target.with_name(drawing.path.name)] = drawing.content

    def copy() -> None:
        require_writable(target.parent)
        for path, content in copies.items():
            # The same drawing may serve several problem files.
            if path.exists() and not arguments.force and (path == target or path.read_bytes() != content):
                raise InputError(f"{path}: the file exists. Add --force to replace it, or name another place with -o.")
        for path, content in copies.items():
            write(path, content)

    parallel.on_root(copy)
    print(f"Wrote {' and '.join(map(str, copies))}. Run it with: bimat-iga optimize {target} -o results")
    return 0


@contextmanager
def _problem(arguments: Any) -> Iterator[Any]:
    """The problem, with the output folder claimed. A later refusal names the file too."""
    from bimat_iga.output.folder import claim
    from bimat_iga.problem.problem_file import parse_overrides
    from bimat_iga.runtime import parallel

    faults: list[str] = []
    folder, problem = getattr(arguments, "output", None), None
    try:
        problem = bi.load_problem(arguments.problem, parse_overrides(arguments.set))
    except InputError as error:
        faults += error.messages
    try:
        if folder:
            parallel.on_root(lambda: claim(folder, problem, arguments.force, getattr(arguments, "resume", False)))
    except InputError as error:
        faults += error.messages
    if faults:
        raise InputError(*faults)
    try:
        yield problem
    except InputError as error:
        raise (
            error if folder and str(error).startswith(str(folder / "checkpoint")) else error.within(arguments.problem)
        ) from error.__cause__


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _tell(state: Any, folder: Path) -> int:
    summary = state.summary
    _warn(state.warnings)
    if "stop_reason" in summary:
        print(
            f"{'Converged' if summary['converged'] else 'Stopped'} after {summary['iterations']} "
            f"iterations: {summary['stop_reason']}."
        )
    figures = {
        "compliance": summary["compliance"] or None,  # A part may vibrate without any load.
        "volume fraction": summary["volume_fraction"],
        "largest temperature": summary["temperature"]["max"],
        "lowest frequency": min(summary["frequencies"] or [None]),
        "lowest buckling factor": min(summary["buckling_factors"] or [None]),
    }
    print(", ".join(f"{name} {value:.7g}" for name, value in figures.items() if value is not None))
    for material, peaks in summary["stress"].items():
        if peaks["max"]:
            on_interface = "" if peaks["interface_max"] is None else f", on the interface {peaks['interface_max']:.6g}"
            print(f"largest stress in the {material} {peaks['max']:.6g}{on_interface}")
    for name, limit in summary["limits"].items():
        value = "" if limit["value"] is None else f", at {limit['value']:.6g}"
        print(f"the limit {name} = {limit['bound']:g} is {'met' if limit['met'] else 'NOT met'}{value}")
    print(f"Results are in {folder}; open {folder / 'report.html'}")
    return 0


def _show(arguments: Any) -> int:
    from bimat_iga.api import show
    from bimat_iga.problem.problem_file import parse_overrides
    from bimat_iga.runtime.cache import font_lists

    overrides, source, target = parse_overrides(arguments.set), arguments.problem, arguments.output
    with font_lists():
        from bimat_iga.output.preview import picture_format, show_domain

    picture_format(target)
    try:
        warnings = show(bi.load_problem(source, overrides), target)
    except InputError as error:
        faults = error.within(source)
        try:
            unfinished = show_domain(source, overrides, target)
        except InputError:
            raise faults from error.__cause__
        if not unfinished:
            raise InputError(*faults.messages, f"{target} shows the domain alone, with its edges' names.") from error
        warnings = [f"{source} has no supports or loads yet, so the picture shows the domain alone."]
    _warn(warnings)
    print(f"Wrote {target}")
    return 0


def _analyze(arguments: Any) -> int:
    with _problem(arguments) as problem:
        state = bi.analyze(problem)
        state.save(arguments.output, force=True, gradients=arguments.gradient)
    return _tell(state, arguments.output)


_COLUMNS = {
    "iteration": ("iteration", 9, "d"),
    "objective": ("objective", 12, ".6f"),
    "compliance": ("compliance", 12, ".6g"),
    "volume_fraction": ("volume", 10, ".5f"),
    "stress_norm": ("stress norm", 13, ".6g"),
    "mean_temperature": ("mean temperature", 18, ".6g"),
    "violation": ("violation", 11, ".1e"),
    "elements": ("elements", 10, "d"),
}
"""Those of a history that a run prints, if it has them: each with its head, its width and its digits."""


def _optimize(arguments: Any) -> int:
    shown = 0

    def show(row: dict[str, float]) -> None:
        nonlocal shown
        if row["iteration"] < 0 and not shown:
            print("Finding a layout with densities. These iterations count up to 0.", file=sys.stderr)
        if row["iteration"] == 0 and shown:
            print("Finishing it with the exact interface.", file=sys.stderr)
            shown = 0
        columns = [(name, *look) for name, look in _COLUMNS.items() if name in row]
        if shown % 40 == 0:
            print("".join(f"{head:>{width}}" for _, head, width, _ in columns), file=sys.stderr)
        shown += 1
        line = "".join(f"{row[name]:{width}{digits}}" for name, _, width, digits in columns)
        print(line + "  step taken back" * (not row["accepted"]), file=sys.stderr, flush=True)

    with _problem(arguments) as problem:
        result = bi.optimize(
            problem,
            None if arguments.quiet else show,
            folder=arguments.output,
            resume=arguments.resume,
            force=arguments.force,
        )
    return _tell(result, arguments.output)


def _check(arguments: Any) -> int:
    with _problem(arguments) as problem:
        checks = bi.check(problem)
    print(*checks, sep="\n")
    return 0 if all(check.passed for check in checks) else 1


def _export(arguments: Any) -> int:
    from bimat_iga.output.export import export_run
    from bimat_iga.problem.problem_file import parse_overrides
    from bimat_iga.runtime.cache import font_lists
    from bimat_iga.runtime.calls import computing

    with computing(), font_lists():
        exported = export_run(arguments.folder, parse_overrides(arguments.set), arguments.output, arguments.solid)
    _warn(exported.warnings)
    print(f"Wrote {', '.join(map(str, exported.paths))}")
    return 0


def _doctor(_: Any) -> int:
    from bimat_iga.doctor import examine

    print(f"bimat-iga {version('bimat-iga')} on Python {sys.version.split()[0]} ({sys.executable})")
    ready = True
    for name, works, required, detail in examine():
        print(f"{'ok' if works else 'MISSING' if required else 'optional':<10}{name:<12}{detail}", flush=True)
        ready &= works or not required
    return 0 if ready else 1


def _report(error: BaseException, arguments: Any, stream: TextIO) -> int:
    """Print an error for the user, and return the exit status."""
    if arguments.debug:
        traceback.print_exception(error, file=stream)
    elif isinstance(error, KeyboardInterrupt):
        print("Interrupted." + " Add --resume to continue." * (arguments.command == "optimize"), file=stream)
    elif isinstance(error, BimatError):
        print(error, file=stream)
    else:
        print(f"The computation failed: {type(error).__name__}: {error}. Add --debug to see where.", file=stream)
    return 130 if isinstance(error, KeyboardInterrupt) else 2 if isinstance(error, InputError) else 1


@contextmanager
def _ending_as_interrupted(ctrl_c_pressed: Callable[[], bool]) -> Iterator[None]:
    """After Ctrl-C the block ends in KeyboardInterrupt, whatever a library has made of that exception."""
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
    """What the package logs within the block, such as what a first run compiles, goes to the stream."""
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
    from bimat_iga.runtime import parallel
    from bimat_iga.runtime.heap import keep_freed_memory

    keep_freed_memory()
    commands = {
        "init": _init,
        "show": _show,
        "analyze": _analyze,
        "optimize": _optimize,
        "check": _check,
        "export": _export,
        "doctor": _doctor,
    }
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    own_errors = sys.stderr
    out, errors = (sys.stdout, sys.stderr) if parallel.rank() == 0 else (io.StringIO(), io.StringIO())
    with redirect_stdout(out), redirect_stderr(errors):
        arguments = _parser().parse_args(argv)
        try:
            with (
                parallel.ending_together(lambda error: _report(error, arguments, own_errors)),
                _ending_as_interrupted(ctrl_c_pressed),
                _notes_shown(io.StringIO() if arguments.quiet else errors),
            ):
                return commands[arguments.command](arguments)
        except (Exception, KeyboardInterrupt) as error:
            return _report(error, arguments, errors)

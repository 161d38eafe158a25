"""What each command does. Each returns its exit status, and imports what it needs only when it runs."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import bimat_iga as bi
from bimat_iga.cli.printing import ProgressTable, print_summary, print_warnings
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError


def _init(arguments: Namespace) -> int:
    """Copy an example's problem file and its drawing, or list the examples."""
    from bimat_iga.output.folder import require_writable, write
    from bimat_iga.problem.examples import NAMES, example_file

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
def _problem(arguments: Namespace) -> Iterator[Any]:
    """Load the problem and reserve the output folder. A refusal within the block is led by the problem file's name."""
    from bimat_iga.output.folder import require_free
    from bimat_iga.problem.problem_file import parse_overrides

    faults: list[str] = []
    folder, problem = getattr(arguments, "output", None), None
    try:
        problem = bi.load_problem(arguments.problem, parse_overrides(arguments.set))
    except InputError as error:
        faults += error.messages
    try:
        if folder:
            parallel.on_root(
                lambda: require_free(folder, problem, arguments.force, getattr(arguments, "resume", False))
            )
    except InputError as error:
        faults += error.messages
    if faults:
        raise InputError(*faults)
    try:
        yield problem
    except InputError as error:
        if folder and str(error).startswith(str(folder / "checkpoint")):  # It names its own file.
            raise
        raise error.within(arguments.problem) from error.__cause__


def _print_understood(problem: Any, with_warnings: bool = False) -> None:
    """Print the part's size and each support's and load's place, so that a mistake shows before anything is solved."""
    from bimat_iga.geometry.build import completed
    from bimat_iga.geometry.doubts import doubts
    from bimat_iga.output.understood import understood_lines
    from bimat_iga.runtime.calls import computing
    from bimat_iga.studies.registry import model_of

    with computing():
        domain, notes = completed(problem.domain)
        problem = replace(problem, domain=domain)
        boundary = model_of(problem).boundary
        print(*understood_lines(problem, boundary), sep="\n", flush=True)
        if with_warnings:
            print_warnings(notes + doubts(problem, boundary.chart.outline))


def _show_domain_alone(source: Path, overrides: dict[str, Any], target: Path, faults: InputError) -> list[str]:
    """Draw the domain of a problem that has these faults, or the parts of its drawing if none is picked.

    If the file merely lacks its supports and loads or `domain.part`, return the warnings. Else raise the faults.
    """
    from bimat_iga.output.preview import domain_in, is_unfinished, show_domain, show_parts

    unfinished, domain = False, None
    try:
        unfinished = is_unfinished(source, overrides)
        domain = domain_in(source, overrides)
        warnings = show_domain(domain, target)
    except InputError as error:
        shows_parts = domain and show_parts(domain, target)  # The picture helps with a wrong `part` too.
        if domain and shows_parts and domain.part is None:
            return list(error.within(source).messages)
        if unfinished:  # Its missing supports and loads are expected, so only the domain's own fault is told.
            raise error.within(source) from None
        raise faults from None
    if not unfinished:
        raise InputError(*faults.messages, f"{target} shows the domain alone, with its edges' names.")
    return [*warnings, f"{source} has no supports or loads yet, so the picture shows the domain alone."]


def _show(arguments: Namespace) -> int:
    from bimat_iga.api import show
    from bimat_iga.problem.problem_file import parse_overrides
    from bimat_iga.runtime.cache import font_lists

    overrides, source, target = parse_overrides(arguments.set), arguments.problem, arguments.output
    with font_lists():
        from bimat_iga.output.preview import picture_format

    picture_format(target)
    try:
        problem = bi.load_problem(source, overrides)
        warnings = show(problem, target)
        _print_understood(problem)
    except InputError as error:
        warnings = _show_domain_alone(source, overrides, target, error.within(source))
    print_warnings(warnings)
    print(f"Wrote {target}")
    return 0


def _analyze(arguments: Namespace) -> int:
    with _problem(arguments) as problem:
        _print_understood(problem)
        state = bi.analyze(problem)
        state.save(arguments.output, force=True, gradients=arguments.gradient)
    print_summary(state.summary, arguments.output)
    return 0


def _optimize(arguments: Namespace) -> int:
    callback = None if arguments.quiet else ProgressTable()
    with _problem(arguments) as problem:
        _print_understood(problem, with_warnings=not arguments.quiet)  # The summary repeats them, minutes later.
        result = bi.optimize(problem, callback, folder=arguments.output, resume=arguments.resume, force=arguments.force)
    print_summary(result.summary, arguments.output)
    return 0


def _check(arguments: Namespace) -> int:
    with _problem(arguments) as problem:
        checks = bi.check(problem)
    print(*checks, sep="\n")
    return 0 if all(check.passed for check in checks) else 1


def _export(arguments: Namespace) -> int:
    from bimat_iga.output.export import export_run
    from bimat_iga.problem.problem_file import parse_overrides
    from bimat_iga.runtime.cache import font_lists
    from bimat_iga.runtime.calls import computing

    with computing(), font_lists():
        overrides = parse_overrides(arguments.set)
        exported = export_run(arguments.folder, overrides, arguments.output, arguments.solid, arguments.tolerance)
    print_warnings(exported.warnings)
    print(*exported.sign_off, f"Wrote {', '.join(map(str, exported.paths))}", sep="\n")
    return 0


def _doctor(_: Namespace) -> int:
    from bimat_iga.cli.doctor import examine

    print(f"bimat-iga {version('bimat-iga')} on Python {sys.version.split()[0]} ({sys.executable})")
    ready = True
    for name, works, required, detail in examine():
        if_absent = "MISSING" if required else "optional"
        print(f"{'ok' if works else if_absent:<10}{name:<12}{detail}", flush=True)
        ready &= works or not required
    return 0 if ready else 1


ACTIONS = {
    "init": _init,
    "show": _show,
    "analyze": _analyze,
    "optimize": _optimize,
    "check": _check,
    "export": _export,
    "doctor": _doctor,
}

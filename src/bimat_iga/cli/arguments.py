"""The commands and flags that the command line takes."""

import argparse
from importlib.metadata import version
from pathlib import Path

_PURPOSES = {
    "init": "write a commented problem file; no name lists the examples",
    "show": "draw the domain, its edges' names, the supports, the loads and the start",
    "analyze": "solve the problem's starting design",
    "optimize": "improve the design until it settles",
    "check": "compare the gradients with finite differences, with a Taylor test",
    "export": "write a run's design as .step, .3mf, .stl, .dxf, .svg or .vtu",
    "doctor": "say what is installed, what is missing, and how to get it",
}


def _add_output(command: argparse.ArgumentParser, metavar: str, meaning: str, required: bool = True) -> None:
    command.add_argument("-o", "--output", type=Path, required=required, metavar=metavar, help=meaning)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bimat-iga", description="Optimize two-material layouts with an exact spline interface."
    )
    parser.add_argument("--version", action="version", version=version("bimat-iga"))
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = [choices.add_parser(name, help=purpose, description=purpose) for name, purpose in _PURPOSES.items()]
    init, show, analyze, optimize, check, export, _ = commands

    init.add_argument("example", nargs="?", metavar="EXAMPLE")
    for command in (show, analyze, optimize, check):
        command.add_argument("problem", type=Path, metavar="PROBLEM", help="a TOML problem file")
    export.add_argument("folder", type=Path, metavar="DIR", help="the folder of an analysis or an optimization")

    _add_output(init, "FILE", "default: EXAMPLE.toml", required=False)
    _add_output(show, "FILE", ".png, .svg or .pdf")
    _add_output(export, "FILE", "its extension picks the format")
    for command in (analyze, optimize):
        _add_output(command, "DIR", "folder for the results")

    for command in (show, analyze, optimize, check, export):
        command.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key, as in mesh.cells=24"
        )
    for command in (init, analyze, optimize):
        command.add_argument("--force", action="store_true", help="replace what is there")
    for command in (show, export):
        command.add_argument("--force", action="store_true", help="has no effect: the file is always replaced")
    analyze.add_argument("--gradient", action="store_true", help="add the gradients to result.json")
    optimize.add_argument("--resume", action="store_true", help="continue from the folder's checkpoint")
    export.add_argument("--solid", action="store_true", help="STEP solids, extruded or revolved, not faces")
    export.add_argument(
        "--tolerance", type=float, metavar="T", help="few lines, arcs and splines within this length, analysed again"
    )

    # These may stand before or after the command, whose own default must not undo one that stood before.
    for command in (parser, *commands):
        default = False if command is parser else argparse.SUPPRESS
        command.add_argument("--quiet", action="store_true", default=default, help="show no progress")
        command.add_argument("--debug", action="store_true", default=default, help="show the traceback of an error")
    return parser

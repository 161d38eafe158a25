"""The folder of a run: which files are ours, and writing each of them whole or not at all."""

import csv
import io
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from bimat_iga.optimization.checkpoint import encode
from bimat_iga.optimization.progress import LayoutProgress, Progress
from bimat_iga.problem.files.design_file import design_files, format_design
from bimat_iga.problem.files.drawing_file import COPIES
from bimat_iga.problem.files.picture_file import PICTURE_COPIES
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import format_problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError

CHECKPOINT = "checkpoint.npz"
_INPUTS = *PICTURE_COPIES.values(), *COPIES.values()  # start.csv is among them
FINAL_FILES = ("result.json", "interface.csv", "design.png", "report.html", "solution.vtu")
RUN_FILES = (*FINAL_FILES, CHECKPOINT, "history.csv", "design.csv", "problem.toml", *_INPUTS)


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written, and leave nothing behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(f"{folder}: cannot write to this folder ({error.strerror}). Choose another with -o.") from None


def claim(folder: Path, problem: Problem | None, force: bool, resume: bool = False) -> None:
    """Refuse a folder that cannot be written, or whose files a run of the problem would replace."""
    require_writable(folder)
    names = problem.materials.names if problem else ()
    ours = dict.fromkeys([*RUN_FILES, *design_files("design", names).values(), *design_files("start", names).values()])
    found = [name for name in ours if (folder / name).exists()]
    if found and not force and not (resume and CHECKPOINT in found):
        cures = (
            "Go on with optimize --resume, add --force to replace it"
            if CHECKPOINT in found
            else "Add --force to replace it"
        )
        raise InputError(
            f"{folder}: the folder holds an earlier run ({', '.join(found[:3])}). {cures}, or choose another folder."
        )


def write(path: Path, content: str | bytes | Callable[[Path], object]) -> None:
    """Write text, bytes, or through a function that takes a path. A failure keeps the old file."""
    partial = path.with_name(f".partial-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if callable(content):
                content(partial)
            else:
                partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            with partial.open("r+b") as stream:
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise ComputationError(
            f"{path}: cannot write the file ({error.strerror}). Free some space; --resume continues an optimization."
        ) from error


def remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


def format_table(header: Sequence[str], rows: Iterable[Iterable[float]]) -> str:
    """CSV at full precision; NaN is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(["" if x != x else x for x in row] for row in rows)])
    return text.getvalue()


def write_design(folder: Path, problem: Problem, coefficients: Floats, stem: str = "design") -> None:
    """One file for each level set."""
    names = design_files(stem, problem.materials.names).values()
    for name, one in zip(names, coefficients.reshape(-1, *coefficients.shape[-2:]), strict=True):
        write(folder / name, format_design(one))


def remove_results(folder: Path, problem: Problem) -> None:
    """Those of an earlier run, which a new one is about to replace."""
    remove(folder, [*FINAL_FILES, "design.csv", *design_files("design", problem.materials.names).values()])


def write_problem(folder: Path, problem: Problem) -> None:
    if problem.design.values is not None:
        write_design(folder, problem, np.array(problem.design.values), "start")
    if picture := problem.design.picture:
        write(folder / PICTURE_COPIES[picture.format], picture.content)
    if drawing := problem.domain.file:
        write(folder / COPIES[drawing.format], drawing.content)
    write(folder / "problem.toml", format_problem(problem))


def write_progress(folder: Path, problem: Problem, progress: LayoutProgress | Progress) -> None:
    """The checkpoint comes first: everything else can be written again from it."""
    rows = progress.log.rows
    write(folder / CHECKPOINT, encode(progress, problem))
    write(folder / "history.csv", format_table(list(rows[0]), (row.values() for row in rows)))
    if isinstance(progress, Progress):
        write_design(folder, problem, progress.best_design)

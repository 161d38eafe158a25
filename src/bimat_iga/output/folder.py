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
_COPIED_INPUTS = *PICTURE_COPIES.values(), *COPIES.values()  # start.csv is among them.
FINAL_FILES = ("result.json", "interface.csv", "design.png", "report.html", "solution.vtu")
RUN_FILES = (*FINAL_FILES, CHECKPOINT, "history.csv", "design.csv", "problem.toml", *_COPIED_INPUTS)


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written, and leave nothing behind."""
    nearest_existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=nearest_existing):
            pass
    except OSError as error:
        raise InputError(f"{folder}: cannot write to this folder ({error.strerror}). Choose another with -o.") from None


def require_free(folder: Path, problem: Problem | None, force: bool, resume: bool = False) -> None:
    """Refuse a folder that cannot be written, or whose files a run of the problem would replace."""
    require_writable(folder)
    names = problem.materials.names if problem else ()
    ours = [*RUN_FILES, *design_files("design", names).values(), *design_files("start", names).values()]
    found = [name for name in dict.fromkeys(ours) if (folder / name).exists()]
    can_resume = CHECKPOINT in found
    if not found or force or (resume and can_resume):
        return
    cures = "Go on with optimize --resume, add --force to replace it" if can_resume else "Add --force to replace it"
    raise InputError(
        f"{folder}: the folder holds an earlier run ({', '.join(found[:3])}). {cures}, or choose another folder."
    )


def write(path: Path, content: str | bytes | Callable[[Path], object]) -> None:
    """Write text or bytes, or let a function write to a path. The old file is replaced only by a complete new one."""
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
    """Format a table as CSV at full precision, with an empty cell for NaN."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(["" if value != value else value for value in row])  # Only NaN differs from itself.
    return text.getvalue()


def write_design(folder: Path, problem: Problem, coefficients: Floats, stem: str = "design") -> None:
    """Write the coefficients of each level set to a file of its own, whose name begins with the stem."""
    names = design_files(stem, problem.materials.names).values()
    levelsets = coefficients.reshape(-1, *coefficients.shape[-2:])
    for name, levelset in zip(names, levelsets, strict=True):
        write(folder / name, format_design(levelset))


def remove_results(folder: Path, problem: Problem) -> None:
    """Remove the results of an earlier run, which a new one is about to replace."""
    remove(folder, [*FINAL_FILES, "design.csv", *design_files("design", problem.materials.names).values()])


def write_problem(folder: Path, problem: Problem) -> None:
    """Write the problem file, and copies of the files that it names, so that the folder stands on its own."""
    if problem.design.values is not None:
        write_design(folder, problem, np.array(problem.design.values), "start")
    if picture := problem.design.picture:
        write(folder / PICTURE_COPIES[picture.format], picture.content)
    if drawing := problem.domain.file:
        write(folder / COPIES[drawing.format], drawing.content)
    write(folder / "problem.toml", format_problem(problem))


def write_progress(folder: Path, problem: Problem, progress: LayoutProgress | Progress) -> None:
    """Write the checkpoint, the history and the best design. The checkpoint is first, since the rest follow from it."""
    rows = progress.log.rows
    write(folder / CHECKPOINT, encode(progress, problem))
    write(folder / "history.csv", format_table(list(rows[0]), (row.values() for row in rows)))
    if isinstance(progress, Progress):
        write_design(folder, problem, progress.best_design)

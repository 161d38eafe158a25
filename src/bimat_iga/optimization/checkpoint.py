"""Checkpoints: a NumPy archive of arrays and one JSON text. Nothing in it is pickled."""

import io
import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.optimization.progress import DensityProgress, Progress
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import as_tables
from bimat_iga.problem.rules import shown
from bimat_iga.runtime.errors import InputError

FORMAT = 2
_MAY_CHANGE = (
    "title",
    "solver",
    "optimizer.max_iterations",
    "optimizer.tolerance",
    "mesh.estimate_error",
    "mesh.tolerance",
)


def encode(progress: DensityProgress | Progress, problem: Problem) -> bytes:
    values = {entry.name: getattr(progress, entry.name) for entry in fields(progress)}
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in values.items() if name not in arrays}
    text = json.dumps({"format": FORMAT, "problem": as_tables(problem), "progress": rest})
    archive = io.BytesIO()
    np.savez(archive, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return archive.getvalue()


def _differences(then: Any, now: Any, key: str) -> Iterator[str]:
    if key in _MAY_CHANGE or then == now:
        return
    if isinstance(then, dict) and isinstance(now, dict):
        for name in {**then, **now}:
            yield from _differences(then.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now) and isinstance(then[0], dict):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(*pair, f"{key}[{index}]")
    else:
        was, is_now = ("not set" if value is None else shown(value) for value in (then, now))
        yield f"{key} was {was} and is now {is_now}."


def _from_format_1(values: dict[str, Any]) -> dict[str, Any]:
    """Release 7881200 ran on the user's mesh alone, kept one number for the curvature, and seeded inclusions."""
    dropped = "growth", "stiffness", "next_seeding", "failed_seedings"
    kept = {name: value for name, value in values.items() if name not in dropped}
    return kept | {"secants": np.empty((0, 2, kept["design"].size))}


def read_checkpoint(path: Path, problem: Problem) -> DensityProgress | Progress:
    """The progress in a checkpoint, if it is whole and belongs to this problem."""
    cure = "Start again with --force; design.csv beside it holds the best design, for design.values."
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        stored = json.loads(arrays.pop("json").tobytes())
        version = stored["format"]
        if version in (1, FORMAT):
            values = arrays | stored["progress"]
            kind = DensityProgress if "variables" in values else Progress
            progress, tables = kind(**(_from_format_1(values) if version == 1 else values)), stored["problem"]
    except Exception as error:  # A damaged archive fails in zip, zlib, NumPy or JSON, each in its own way.
        raise InputError(f"{path}: the checkpoint is damaged ({type(error).__name__}). {cure}") from error
    if version not in (1, FORMAT):
        raise InputError(
            f"{path}: the checkpoint has format {version}, and this version reads {FORMAT}. Upgrade bimat-iga."
        )
    if not problem.design.spans_stated:  # The run goes on with its own, whatever the default has become.
        tables["design"]["spans"] = list(problem.design.spans)
    if differences := list(_differences(tables, as_tables(problem), "")):
        raise InputError(
            *(
                f"{path}: the checkpoint is of another problem: {d} Change it back, or start again with --force."
                for d in differences
            )
        )
    return progress

"""Checkpoints, from which a run can be resumed. Each is a NumPy archive of arrays and one JSON text, with no pickle.

The progress is stored as a flat table of named entries, beside the problem that it belongs to. The format is in
docs/reference/results.md. Each entry's name is part of it, so a change needs a new format number and a migration.
"""

import io
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.optimization.migration import Entries, from_earlier_format
from bimat_iga.optimization.progress import LayoutProgress, Log, Progress, Rank, Ranked, Scales, Strategy
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import as_tables
from bimat_iga.problem.rules import shown
from bimat_iga.runtime.errors import InputError

FORMAT = 3
_OF_LOG = "frames", "frame_iterations", "layout_history", "history", "warnings"
_OF_LAYOUT = "iteration", "variables", "asymptote_distances", "last_step", "budget"
_OF_EXACT_STAGE = "iteration", "design", "coarse", "unranked", "failure", "removals"
_OF_STRATEGY = (
    "p",
    "last_p",
    "radius",
    "offsets",
    "overshoots",
    "penalties",
    "multipliers",
    "damping",
    "last_step",
    "secants",
)
_BESTS = "best", "coarse_best"
_MAY_CHANGE = (
    "title",
    "solver",
    "optimizer.max_iterations",
    "optimizer.tolerance",
    "mesh.estimate_error",
    "mesh.tolerance",
)
"""These keys of the problem may differ when a run is resumed."""


def _entries(progress: LayoutProgress | Progress) -> Entries:
    """Flatten the progress of either stage into the checkpoint's named entries."""
    entries = {name: getattr(progress.log, name) for name in _OF_LOG}
    entries["scales"] = asdict(progress.scales) if progress.scales else None
    if isinstance(progress, LayoutProgress):
        return entries | {"stage": "layout"} | {name: getattr(progress, name) for name in _OF_LAYOUT}
    entries |= {"stage": "exact"} | {name: getattr(progress, name) for name in _OF_EXACT_STAGE}
    for name in _BESTS:
        if best := getattr(progress, name):
            entries[name], entries[f"{name}_rank"] = best
    return entries | {name: getattr(progress.strategy, name) for name in _OF_STRATEGY}


def _progress(entries: Entries) -> LayoutProgress | Progress:
    """Rebuild the progress of either stage from the checkpoint's named entries."""

    def pick(names: tuple[str, ...]) -> Entries:
        return {name: entries[name] for name in names}

    log = Log(**pick(_OF_LOG))
    scales: Any = Scales(**entries["scales"]) if entries["scales"] else None
    if entries["stage"] == "layout":
        return LayoutProgress(log=log, scales=scales, **pick(_OF_LAYOUT))
    bests: Entries = {name: Ranked(entries[name], Rank(*entries[f"{name}_rank"])) for name in _BESTS if name in entries}
    strategy = Strategy(**pick(_OF_STRATEGY))
    return Progress(log=log, scales=scales, strategy=strategy, **bests, **pick(_OF_EXACT_STAGE))


def encode(progress: LayoutProgress | Progress, problem: Problem) -> bytes:
    """Return the bytes of a checkpoint. Arrays are members of the archive, and all else goes into its JSON text."""
    entries = _entries(progress)
    arrays: Entries = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in entries.items() if name not in arrays}
    text = json.dumps({"format": FORMAT, "problem": as_tables(problem), "progress": rest})
    archive = io.BytesIO()
    np.savez(archive, json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return archive.getvalue()


def _differences(then: Any, now: Any, key: str) -> Iterator[str]:
    """Yield a sentence for each setting under `key` that differs between the stored problem and the present one."""
    is_new_flag = then is None and now is False  # An earlier release did not know the key, and ran without it.
    if key in _MAY_CHANGE or then == now or is_new_flag:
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


def read_checkpoint(path: Path, problem: Problem) -> LayoutProgress | Progress:
    """Read the progress in a checkpoint. Raise an InputError if it is damaged or belongs to another problem."""
    cure = "Start again with --force; design.csv beside it holds the best design, for design.values."
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        stored = json.loads(arrays.pop("json").tobytes())
        version = stored["format"]
        if version <= FORMAT:
            entries, tables = arrays | stored["progress"], stored["problem"]
            if version < FORMAT:
                entries, tables = from_earlier_format(entries, tables, problem)
            progress = _progress(entries)
    except Exception as error:  # A damaged archive fails in zip, zlib, NumPy or JSON, each in its own way.
        raise InputError(f"{path}: the checkpoint is damaged ({type(error).__name__}). {cure}") from error
    if version > FORMAT:
        raise InputError(
            f"{path}: the checkpoint has format {version}, and this version reads {FORMAT}. Upgrade bimat-iga."
        )
    if not problem.design.spans_stated:  # The default spans may have changed since. That is no change by the user.
        tables["design"]["spans"] = list(problem.design.spans)
    if differences := list(_differences(tables, as_tables(problem), "")):
        cure = "Change it back, or start again with --force."
        raise InputError(*(f"{path}: the checkpoint is of another problem: {one} {cure}" for one in differences))
    return progress

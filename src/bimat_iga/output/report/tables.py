"""The rows of the HTML report's tables: figures with their errors, the mesh, the materials and the reactions.

The values come from the summary, which is the content of result.json. A `Key` is the path to a figure in it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.output.findings import Findings
from bimat_iga.output.pictures.layout import fills
from bimat_iga.output.report.captions import FIGURES, MESH, PROPERTIES, figure_caption, share_caption
from bimat_iga.problem import wording
from bimat_iga.problem.problem import Problem
from bimat_iga.studies.registry import studies_of
from bimat_iga.studies.study import Caption, Key

_ROUNDING = 1e-9  # A force below this fraction of the largest reaction is shown as zero.


class Row(NamedTuple):
    name: str
    meaning: str
    value: str
    error: str = ""
    mesh_dependent: bool = False


def _lookup(tables: Any, key: Key) -> Any:
    """Follow a key through nested tables and lists, and return None if the figure is absent."""
    for name in key:
        tables = tables and (tables[int(name)] if isinstance(tables, list) else tables.get(name))
    return tables if tables != {} else None


def _stress_captions(problem: Problem, summary: dict[str, Any], size: float) -> Iterator[tuple[Key, Caption]]:
    in_case = ", in the worst case" if len(problem.cases) > 1 else ""
    beside = "On its side of the edges that the design makes."
    for name, peaks in summary["stress"].items():
        if peaks["max"] is not None:
            title, where = f"Largest stress in {name}", wording.place(peaks["at"], size)
            yield ("stress", name, "max"), Caption(title, "stress", f"Von Mises, at {where}{in_case}.")
            yield ("stress", name, "interface_max"), Caption(f"{title} on the interface", "stress", beside)


def _captions(problem: Problem, summary: dict[str, Any], size: float) -> Iterator[tuple[Key, Caption]]:
    """List the key and the caption of each figure that the table may show, in its order."""
    yield from _stress_captions(problem, summary, size)
    # Tractions are shown only where two solids meet.
    bonded = sum(peaks["interface_max"] is not None for peaks in summary["stress"].values()) > 1
    for key, caption in FIGURES.items():
        if isinstance(listed := summary.get(key), list):
            for k in range(len(listed)):
                yield (key, str(k)), Caption(f"{caption.name} {k + 1}", caption.quantity, "" if k else caption.meaning)
        elif bonded or "traction" not in key:
            yield tuple(key.split(".")), figure_caption(problem, key)
    if len(problem.materials.names) > 2:
        for name in problem.materials.names:
            yield ("volume_fractions", name), share_caption(name)
    for study in studies_of(problem):
        yield from study.own_captions(problem, summary)
    for name in summary["min_width"]:
        disc = "The widest disc that fits along all of its designed edges."
        yield ("min_width", name), Caption(f"Least width of {name}", "length", disc)


def _percent(change: float | None) -> str:
    if change is None:
        return ""
    return f"{wording.number(100 * abs(change), 2)}%" if abs(change) >= 1e-5 else "< 0.001%"


def figure_rows(problem: Problem, summary: dict[str, Any], findings: Findings, size: float) -> Iterator[Row]:
    """Make a row for each figure. A peak at a singular point gets a second row, for the peak away from those."""
    units = wording.Units(problem.domain.units)
    for key, caption in _captions(problem, summary, size):
        if (value := _lookup(summary, key)) is None:
            continue
        text = units.text(value, caption.quantity, 5)
        error = _percent(_lookup(summary.get("error_estimate"), key))
        if key not in findings.away:
            yield Row(caption.name, caption.meaning, text, error)
            continue
        yield Row(caption.name, caption.meaning, text, mesh_dependent=True)
        if (away := findings.away[key]) is not None:
            apart = f"Further than {units.text(findings.singular.radius, 'length', 3)} from each of them."
            yield Row("… away from singular points", apart, units.text(away, caption.quantity, 5), error)


def mesh_rows(problem: Problem, summary: dict[str, Any]) -> Iterator[Row]:
    units = wording.Units(problem.domain.units)
    for key, caption in MESH.items():
        value = summary[key]
        text = f"{value:,}" if isinstance(value, int) else units.text(value, caption.quantity, 2)
        yield Row(caption.name, caption.meaning, text)


def material_rows(problem: Problem) -> Iterator[tuple[str, str, list[str]]]:
    """List each material's name, its colour, and the properties that the user gave."""
    units = wording.Units(problem.domain.units)
    for (name, color), material in zip(fills(problem).items(), problem.materials.listed, strict=True):
        given = {entry.name for entry in fields(material) if getattr(material, entry.name) != entry.default}
        stated = [(caption, getattr(material, key)) for key, caption in PROPERTIES.items() if key in given]
        texts = [f"{caption.name} {units.text(value, caption.quantity)}" for caption, value in stated]
        yield name, color, ["Empty: the designed holes"] if material.void else texts


def reaction_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str, Sequence[str]]]:
    """List each reaction's load case, its support's tag or "Sum", and its force along each axis."""
    for case, forces in (summary["reactions"] or {}).items():
        rows = {f"S{number}": force for number, force in enumerate(forces, 1)}
        if len(forces) > 1:
            rows["Sum"] = np.sum(forces, axis=0)
        noise = _ROUNDING * np.abs(forces).max(initial=0)
        for tag, force in rows.items():
            yield case, tag, [wording.number(part if abs(part) > noise else 0.0, 5) for part in force]


def _joint_remark(joint: dict[str, Any], units: wording.Units) -> str:
    force = units.text(float(np.linalg.norm(joint["force"])), "force", 4)
    if joint.get("pressure"):
        pressure = units.text(joint["pressure"], "stress", 4)
        return f"The pin carries {force}. It presses over {joint['arc']:.0f}°, with up to {pressure}."
    if joint.get("tension"):
        return (
            f"Of {force}, {joint['tension']:.0%} is tension on the glued rim. "
            "Unless a tight bolt holds it, state the support with pin, which only pushes."
        )
    return ""


def joint_rows(problem: Problem, summary: dict[str, Any], size: float) -> Iterator[tuple[str, str, Sequence[str], str]]:
    """List each joint's load case, its support's tag and its place, its force and moment, and a remark."""
    units = wording.Units(problem.domain.units)
    for case, joints in (summary["joints"] or {}).items():
        forces = [joint["force"] for joint in joints]
        moments = [[*joint.get("bending_moment", ()), joint["moment"]] for joint in joints]
        largest = max(np.abs(forces).max(initial=0), np.abs(moments).max(initial=0) / size)
        for joint, force, moment in zip(joints, forces, moments, strict=True):
            values = np.array([*force, *moment])
            values[np.abs(values) <= _ROUNDING * largest * np.repeat([1, size], [len(force), len(moment)])] = 0
            name = f"S{joint['support'] + 1} at {wording.place(joint['at'], size)}"
            yield case, name, [wording.number(value, 5) for value in values], _joint_remark(joint, units)

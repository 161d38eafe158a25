"""What the report calls each figure, and how it explains it. A new figure or limit needs one line here."""

from typing import NamedTuple

from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.wording import probe_text


class Term(NamedTuple):
    name: str
    quantity: str
    """For its unit, as `Units` knows it."""
    meaning: str


FIGURES = {
    "compliance": Term(
        "Compliance", "work", "The work of all loads, less that of supports that move. Lower is stiffer."
    ),
    "volume_fraction": Term("Volume fraction", "", "The share of the domain that is not {background}."),
    "mass": Term("Mass", "mass", "Of all solid."),
    "max_displacement": Term("Largest displacement", "length", "Of any point, in any load case."),
    "max_normal_traction": Term("Largest tension across the interface", "stress", "It pulls the bond apart."),
    "max_shear_traction": Term("Largest shear along the interface", "stress", "It makes the bond slip."),
    "temperature.max": Term("Largest temperature", "temperature", "Anywhere in the solid."),
    "temperature.mean": Term("Mean temperature", "temperature", "Over the volume of the solid."),
    "frequencies": Term("Natural frequency", "frequency", "Of a free vibration, in cycles per unit of time."),
    "buckling_factors": Term("Buckling factor", "", "The part buckles in its plane at this multiple of the loads."),
}
"""By their keys in result.json, in the report's order. A dot leads into a table, and a list gives many rows."""

LIMITS = {
    "max_volume_fraction": "volume_fraction",
    "min_volume_fraction": "volume_fraction",
    "max_compliance": "compliance",
    "max_mass": "mass",
    "max_temperature": "temperature.max",
    "min_frequency": "frequencies",
    "min_buckling_factor": "buckling_factors",
    "max_normal_traction": "max_normal_traction",
    "max_shear_traction": "max_shear_traction",
}
"""For a key of [constraints], the figure that it bounds."""

MESH = {
    "elements": Term("Elements", "", "Curved bicubic pieces, whose edges follow the interface."),
    "unknowns": Term("Unknowns", "", "Of the largest system of equations."),
    "interface_error": Term("Error of the interface", "length", "Its largest distance from the designed curve."),
    "min_jacobian": Term("Worst element's shape", "", "The scaled Jacobian: 1 for a square, 0 for a folded element."),
}

PROPERTIES = {
    "young": Term("Young's modulus", "stress", ""),
    "poisson": Term("Poisson's ratio", "", ""),
    "shear": Term("shear modulus", "stress", ""),
    "angle": Term("degrees from x to axis 1:", "", ""),
    "conductivity": Term("conductivity", "", ""),
    "density": Term("density", "density", ""),
    "expansion": Term("thermal expansion", "expansion", ""),
}
"""By the keys of a material."""

MODELS = {
    "plane_stress": "Plane stress: a plate {thickness} thick, whose faces are free.",
    "plane_strain": "Plane strain: a slice {thickness} thick of a long body, which cannot stretch along its length.",
    "axisymmetric": "Axisymmetric: this section is turned about the y-axis, and forces are totals over the full turn.",
}


def figure_term(problem: Problem, key: str) -> Term:
    """One of `FIGURES`, with the problem's own name for its background."""
    term = FIGURES[key]
    return term._replace(meaning=term.meaning.format(background=problem.materials.names[0]))


def share_term(material: str) -> Term:
    return Term(f"Volume fraction of {material}", "", "Its share of the domain.")


def probe_term(probe: Probe) -> Term:
    return Term(f"Probe {probe.name}", "length", f"The {probe_text(probe)}.")

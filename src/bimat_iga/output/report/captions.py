"""The names and explanations that the HTML report gives to figures. Each physics adds the captions of its own."""

from bimat_iga.problem.problem import Problem
from bimat_iga.studies.registry import STUDIES
from bimat_iga.studies.study import Caption

FIGURES = {
    "volume_fraction": Caption("Volume fraction", "", "The share of the domain that is not {background}."),
    "mass": Caption("Mass", "mass", "Of all solid."),
    **{key: caption for study in STUDIES for key, caption in study.captions.items()},
}
"""The captions by their keys in result.json, in the report's order. A dot in a key leads into a nested table."""

LIMITS = {
    "max_volume_fraction": "volume_fraction",
    "min_volume_fraction": "volume_fraction",
    "max_mass": "mass",
    **{key: figure for study in STUDIES for key, figure in study.limited_figures.items()},
}
"""This maps a key of [constraints] to the key of the figure that it bounds."""

MESH = {
    "elements": Caption("Elements", "", "Curved bicubic pieces, whose edges follow the interface."),
    "unknowns": Caption("Unknowns", "", "Of the largest system of equations."),
    "interface_error": Caption("Error of the interface", "length", "Its largest distance from the designed curve."),
    "min_jacobian": Caption(
        "Worst element's shape", "", "The scaled Jacobian: 1 for a square, 0 for a folded element."
    ),
}

PROPERTIES = {
    "young": Caption("Young's modulus", "stress", ""),
    "poisson": Caption("Poisson's ratio", "", ""),
    "shear": Caption("shear modulus", "stress", ""),
    "angle": Caption("degrees from x to axis 1:", "", ""),
    "conductivity": Caption("conductivity", "", ""),
    "density": Caption("density", "density", ""),
    "expansion": Caption("thermal expansion", "expansion", ""),
    "thickness": Caption("thickness", "length", ""),
}
"""The captions of a material's properties, by their keys."""

MODELS = {
    "plane_stress": "Plane stress: a plate {thickness} thick, whose faces are free.",
    "plate": "A plate {thickness} thick, which stretches and bends after Reissner and Mindlin. z points at the viewer.",
    "plane_strain": "Plane strain: a slice {thickness} thick of a long body, which cannot stretch along its length.",
    "axisymmetric": "Axisymmetric: this section is turned about the y-axis, and forces are totals over the full turn.",
}


def figure_caption(problem: Problem, key: str) -> Caption:
    """Return a figure's caption, with the problem's own name for its background material filled in."""
    caption = FIGURES[key]
    return caption._replace(meaning=caption.meaning.format(background=problem.materials.names[0]))


def share_caption(material: str) -> Caption:
    return Caption(f"Volume fraction of {material}", "", "Its share of the domain.")

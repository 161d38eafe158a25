"""Turning, mirroring, shifting and rescaling a problem changes none of its figures, points, warnings and refusals.

Each seed draws a part whose edges lie mostly along the axes, where supports fix unknowns. Its image lies at a slant,
where sliding edges act through Nitsche's terms and the mesh is another one. Points are complex numbers here.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

import bimat_iga as bi

OUTLINES = [
    [0, 5, 10, 10 + 6j, 5 + 6j, 6j],
    [0, 6, 10, 7 + 6j, 2 + 6j, 3j],
    [0, 4, 10, 10 + 4j, 5 + 4j, 5 + 8j, 8j],
    [0, 5, 11, 4 + 4j, 7j, 3j],
]
SOLIDS = [
    ("plane_stress", {"young": 200, "poisson": 0.3}),
    ("plane_strain", {"young": 200, "poisson": 0.3}),
    ("plane_strain", {"young": 3, "poisson": 0.499}),
    ("plane_stress", {"young": [140, 40], "shear": 20, "poisson": 0.3}),
]


class Similarity(NamedTuple):
    rotation: complex = 1
    mirrors: bool = False
    scale: float = 1
    shift: complex = 0

    def direction(self, z):
        return self.rotation * (np.conj(z) if self.mirrors else z)

    def point(self, z):
        return self.shift + self.scale * self.direction(z)


def pair(z):
    return [float(np.real(z)), float(np.imag(z))]


def draw_similarity(seed):
    """Every fourth is a number of quarter turns, which keeps a support along an axis on one."""
    random = np.random.default_rng([seed, 1])
    rotation = 1j ** random.integers(1, 4) if seed % 4 == 0 else np.exp(2j * np.pi * random.random())
    scale = 10 ** random.uniform(-3, 3)
    return Similarity(rotation, random.random() < 0.5, scale, scale * complex(*random.uniform(-100, 100, 2)))


def draw_support(random, image, along, has_axes):
    fix = random.choice(["xy", "normal", "normal", "x", "y"] if has_axes else ["xy", "normal", "normal"])
    support = {"fix": str(fix)}
    if fix in ("x", "y"):
        is_horizontal = abs(image.direction(1 if fix == "x" else 1j).real) > 0.5
        support["fix"] = "x" if is_horizontal else "y"
    elif random.random() < 0.25:
        support["displacement"] = pair(image.scale * image.direction(0.01 * along * random.choice([1, 1j])))
    if random.random() < 0.2:
        support["stiffness"] = 50 * image.scale
    return support


def draw_load(random, image, along):
    loads = [
        {"pressure": 1.0},
        {"traction": pair(image.direction(1j * along))},
        {"traction": pair(image.direction(along))},
        {"force": pair(image.scale**2 * image.direction(3 + 4j))},
    ]
    return loads[random.integers(len(loads))]


def draw_problem(seed, image):
    """Every length scales, the thickness too. So stresses stay as they are, and the compliance goes as a volume."""
    random = np.random.default_rng(seed)
    corners = np.array(OUTLINES[random.integers(len(OUTLINES))], complex)
    tangents = np.exp(1j * np.angle(np.roll(corners, -1) - corners))
    model, solid = SOLIDS[random.integers(len(SOLIDS))]
    solid = solid | {"expansion": 1e-4}
    if "shear" in solid:
        solid["angle"] = np.angle(image.direction(np.exp(1j * np.radians(random.choice([0, 30])))), deg=True)

    supported = np.flatnonzero(random.random(len(corners)) < 0.45)
    supports = [draw_support(random, image, tangents[k], seed % 4 == 0) | {"edge": f"e{k}"} for k in supported]
    if not supports or random.random() < 0.3:
        supports.append({"point": pair(image.point(random.choice(corners))), "fix": "xy"})
    loaded = random.choice(len(corners), 2, replace=False)
    loads = [draw_load(random, image, tangents[k]) | {"edge": f"e{k}"} for k in loaded]
    if random.random() < 0.3:
        loads.append({"temperature_change": 20})
    domain = {
        "model": model,
        "thickness": image.scale,
        "outline": [{"at": pair(image.point(z)), "edge": f"e{k}"} for k, z in enumerate(corners)],
        "cutouts": [{"kind": "circle", "center": pair(image.point(2.5 + 2j)), "radius": image.scale}],
    }
    materials = {"matrix": solid, "inclusion": {"void": True}}
    return bi.Problem(
        domain=domain, materials=materials, supports=supports, loads=loads, mesh={"cells": 8, "refine": 1}
    )


def outcome(seed, image):
    try:
        return bi.analyze(draw_problem(seed, image)).summary
    except bi.InputError as error:
        return str(error)


def gist(message):
    """Strip a message of its places, of its directions with their cures, and of a factor that the mesh may round."""
    message = re.sub(r"free to .*", "free", message)
    return re.sub(r"\(.*?\)|factor is [\d.]+", "", message)


def warnings_of(summary):
    """Whether a peak lies at a singular point is for the mesh to decide, so those warnings are left out."""
    return [gist(warning) for warning in summary["warnings"] if not re.search("mesh-dep|on the mesh", warning)]


def singular_points(summary, image):
    return {(point["cause"], image.point(complex(*point["at"]))) for point in summary["singular"]["points"]}


def total_reaction(summary):
    return complex(*np.sum(summary["reactions"]["default"], axis=0))


@pytest.mark.parametrize("seed", range(64))
def test_a_similar_problem_has_the_same_outcome(seed):
    image = draw_similarity(seed)
    original, turned = outcome(seed, Similarity()), outcome(seed, image)
    if isinstance(original, str) or isinstance(turned, str):
        assert gist(str(turned)) == gist(str(original))
        return
    assert warnings_of(turned) == warnings_of(original)

    expected, found = singular_points(original, image), singular_points(turned, Similarity())
    assert len(found) == len(expected)
    for cause, at in expected:
        assert any(cause == other and abs(at - place) < 1e-6 * image.scale for other, place in found), (cause, at)

    assert total_reaction(turned) / image.scale**2 == pytest.approx(image.direction(total_reaction(original)), abs=1e-5)
    # The two meshes differ, and under a concentrated force the displacement depends on them without bound.
    if not any("on one point" in cause for cause, _ in expected):
        for figure, power in (("compliance", 3), ("max_displacement", 1)):
            assert turned[figure] / image.scale**power == pytest.approx(original[figure], rel=0.015, abs=1e-10)


def test_a_lateral_factor_that_falls_with_refinement_says_so():
    """This stocky block slides along an edge that ends in an inner corner, where the stress has no bound."""
    coarse, fine = (bi.analyze(replace(draw_problem(41, Similarity()), mesh={"refine": n})).summary for n in (1, 2))
    assert fine["lateral_buckling_factors"][0] < 0.8 * coarse["lateral_buckling_factors"][0]
    assert any("lowest lateral buckling factor" in warning and "the mesh" in warning for warning in fine["warnings"])

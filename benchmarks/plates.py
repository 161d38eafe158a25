"""Plates and lateral buckling: what the check costs, how exact the figures are, and how far from those of a solid."""

import time
from dataclasses import replace
from unittest import mock

import numpy as np
from peers import with_ngsolve
from scipy.optimize import brentq

import bimat_iga as bi
from bimat_iga.studies.plate import lateral, lateral_study

ALLOY = {"young": 70000.0, "poisson": 0.3, "density": 2.7e-9}
EDGES = "left", "bottom", "right", "top"


def cost_of_the_lateral_check(folder):
    """The tutorial's whole run, with its files. The search and the view of the mode are timed within that run."""
    spent = []

    def timed(function):
        def call(*arguments):
            start = time.process_time()
            found = function(*arguments)
            spent.append(time.process_time() - start)
            return found

        return call

    with (
        mock.patch.object(lateral, "_buckle_laterally", timed(lateral._buckle_laterally)),
        mock.patch.object(lateral_study, "buckling_view", timed(lateral_study.buckling_view)),
    ):
        start = time.process_time()
        result = bi.optimize(bi.example("bracket"), folder=folder / "lateral", force=True)
        whole = time.process_time() - start
    factor, check = result.summary["lateral_buckling_factors"][0], sum(spent)
    print(f"factor {factor:.4g}: {check:.1f} s of {whole:.1f} s, which adds {check / (whole - check):.1%}")


def _square(thickness, kind, loads, refine, held=()):
    problem = bi.Problem(
        domain={"size": [1, 1], "model": "plate", "thickness": thickness},
        materials={"matrix": ALLOY, "inclusion": ALLOY},
        supports=[*({"edge": edge, "out_of_plane": kind} for edge in EDGES), *held],
        loads=loads,
        mesh={"refine": refine},
    )
    return bi.analyze(problem)


def against_references(folder, refine=2):
    """Square plates against their closed forms, as relative errors."""
    pushed = [{"edge": "left", "force": [1, 0]}, {"edge": "right", "force": [-1, 0]}]
    held = [{"point": [0, 0], "fix": "xy"}, {"point": [1, 0], "fix": "y"}]
    forces = [0, -1], [-1, 0], [0, 1], [1, 0]
    sheared = [{"edge": edge, "force": force} for edge, force in zip(EDGES, forces, strict=True)]
    for thickness, kind, expected in (
        (1e-3, "hinged", (0.00406235, 19.7392, 4, 9.3245)),
        (1e-3, "clamped", (0.00126532, 35.9852, 10.0739, 14.6420)),
        (0.1, "clamped", (0.00150463, 32.5243)),
    ):
        rigidity = ALLOY["young"] * thickness**3 / 12 / (1 - ALLOY["poisson"] ** 2)
        pressed = _square(thickness, kind, [{"face_pressure": 1}], refine)
        found = [
            pressed.value(bi.MaxDisplacement()) * rigidity,
            2 * np.pi * pressed.value(bi.Frequency()) * np.sqrt(ALLOY["density"] * thickness / rigidity),
        ]
        for loads in (pushed, sheared)[: len(expected) - 2]:
            state = _square(thickness, kind, loads, refine, held)
            found.append(state.value(bi.BucklingFactor()) / (np.pi**2 * rigidity))
        errors = "".join(f"{error:+9.3%}" for error in np.divide(found, expected) - 1)
        print(f"{kind:8}{thickness:6g}  deflection, frequency, buckling, in shear: {errors}", flush=True)


def lightest_even_plate(problem):
    """Return the thickness and the mass of the thinnest whole plate of the first material that meets the limits."""
    solid = replace(problem.materials.listed[0], thickness=None)
    materials = dict.fromkeys(problem.materials.names, solid)

    def summary(thickness):
        domain = replace(problem.domain, thickness=thickness)
        return bi.analyze(
            replace(problem, domain=domain, materials=materials, design={}, stress={"where": "everywhere"})
        ).summary

    def least_margin(thickness):
        return min(limit["margin"] for limit in summary(thickness)["limits"].values())

    thickness = brentq(least_margin, 0.4 * problem.domain.thickness, problem.domain.thickness, rtol=1e-3)
    return thickness, summary(thickness)["mass"]


SOLIDS = {
    "thin-bracket": {"bolts": [[12, 12, 4], [12, 68, 4]], "eye": [148, 40, 4], "force": 1500},
    "ribbed-panel": {"planes": [[0, 0], [0, 200], [1, 0], [1, 140]], "pressure": 0.1},
}
"""NGSolve is told these supports and loads, the material, and nothing else."""


def in_three_dimensions(folder, name, state, settings):
    (path,) = state.export(folder / f"{name}.step", solid=True)
    summary, job = state.summary, SOLIDS[name] | {"path": str(path), "young": 70000, "poisson": 0.33}
    ours = {"compliance": summary["compliance"], "displacement": summary["max_displacement"]}
    if summary["lateral_buckling_factors"]:
        ours["factor"] = summary["lateral_buckling_factors"][0]
    for setting in settings:
        (found,) = with_ngsolve(folder, "ngsolve_solid.py", [job | setting])
        figures = (f"{key} {found[key]:.5g}, ours {own:.5g} ({own / found[key] - 1:+.1%})" for key, own in ours.items())
        print(f"  {found['unknowns']:,} unknowns: {'; '.join(figures)}", flush=True)


def examples_as_solids(folder):
    """Both examples from no start, beside the lightest even plate, and beside NGSolve on their STEP solids."""
    for name in SOLIDS:
        result = bi.optimize(bi.example(name), folder=folder / name, resume=True)
        thickness, mass = lightest_even_plate(bi.example(name))
        print(f"{name}: {1e6 * result.summary['mass']:.1f} g; even, {thickness:.3g} mm and {1e6 * mass:.1f} g")
        in_three_dimensions(folder, name, result, [{"order": 2, "maxh": 6}, {"order": 3, "maxh": 6}])

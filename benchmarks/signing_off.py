"""Whether a result can be trusted and taken further: its STEP file in Netgen and NGSolve, and `mesh.tolerance`."""

from itertools import product

import numpy as np
from peers import with_ngsolve

import bimat_iga as bi

ROLLERS = [{"edge": "left", "fix": "x"}, {"edge": "bottom", "fix": "y"}]
CIRCLE = {"supports": ROLLERS, "design.shapes": [{"kind": "circle", "center": [5, 5], "radius": 2.2}]}
ELLIPSE = {"design.shapes": [{"kind": "ellipse", "center": [5, 5], "radii": [3, 1.6]}]}
# Changes to the plate, and NGSolve's converged compliance and largest stresses on the interface.
CONVERGED = {
    "the paper's start": ({}, (49.48509, 13.6011, 13.5144)),
    "stiff circle": (CIRCLE, (42.24108, 13.3155, 13.2875)),
    "stiff ellipse": (CIRCLE | ELLIPSE, (40.82819, 16.4932, 16.4127)),
    "soft circle": (CIRCLE | {"materials.inclusion.young": 20}, (70.32326, 30.8932, 3.34952)),
    "hole": (CIRCLE | {"materials.inclusion": {"void": True}}, (79.11901, 40.7788)),
    "plane strain": (CIRCLE | {"domain.model": "plane_strain"}, (38.43274, 12.1560, 12.0575)),
}


def step_in_netgen(folder):
    """A square with a round inclusion of 0.15 its side, a fifth as thick as it is wide. Netgen reads millimetres."""
    for metres in (1e-6, 1e-3, 1.0, 100.0):
        shape = {"kind": "circle", "center": [metres / 2] * 2, "radius": 0.15 * metres}
        domain = {"size": [metres] * 2, "units": "m", "thickness": metres / 5}
        state = bi.analyze(bi.example("plate", {"domain": domain, "supports": ROLLERS, "design.shapes": [shape]}))
        paths = [*state.export(folder / "flat.step"), *state.export(folder / "solid.step", solid=True)]
        flat, solid = with_ngsolve(folder, "ngsolve_from_step.py", [{"path": str(path)} for path in paths])
        side, rim, shares = 1000 * metres, 4 + 0.3 * np.pi, state.summary["volume_fractions"]
        for name, found, whole, boundary in (
            ("flat", flat, side**2, side * rim),
            ("solid", solid, side**3 / 5, side**2 * (2 + rim / 5)),
        ):
            error = max(abs(found["sizes"][material] / (share * whole) - 1) for material, share in shares.items())
            print(f"{metres:7g} m {name:6} sizes {error:.1e}, boundary {found['boundary'] / boundary - 1:+.1e}")


def bracket_in_ngsolve(folder):
    """The tutorial's bracket. NGSolve is told the material, the thickness, the force and where the holes are."""
    result = bi.optimize(bi.example("bracket"), folder=folder / "bracket", resume=True)
    (path,) = result.export(folder / "bracket.step")
    holes = [("bolts", 15, 15, 5), ("bolts", 15, 75, 5), ("pin", 105, 75, 6)]
    job = {"path": str(path), "holes": holes, "young": 70000, "poisson": 0.33, "thickness": 6, "force": 3000}
    ours = result.compliance, result.summary["stress"]["aluminium"]["max"]
    print(f"ours     compliance {ours[0]:.7g}, stress {ours[1]:.6g}, {result.summary['unknowns']:,} unknowns")
    settings = [{"order": 4, "maxh": 1.5}, {"order": 6, "maxh": 1.0}]
    for found in with_ngsolve(folder, "ngsolve_from_step.py", [job | setting for setting in settings]):
        compliance, stress = found["compliance"], found["stress"]
        print(
            f"NGSolve  compliance {compliance:.7g}, stress {stress:.6g}, {found['unknowns']:,} unknowns: "
            f"ours differ by {ours[0] / compliance - 1:+.1e} and {ours[1] / stress - 1:+.1e}"
        )


def worst_errors(summary, converged):
    """The largest true error of the compliance and the interface's stresses, and the largest estimate of those."""

    def figures(tables):
        return np.array(
            [tables["compliance"], *(own["interface_max"] for own in tables["stress"].values())][: len(converged)]
        )

    return abs(converged / figures(summary) - 1).max(), abs(figures(summary["error_estimate"])).max()


def tolerances(folder):
    """From the coarsest mesh, so that there is something to refine."""
    for (name, (changes, converged)), tolerance in product(CONVERGED.items(), (1e-3, 1e-4)):
        summary = bi.analyze(bi.example("plate", changes | {"mesh.refine": 1, "mesh.tolerance": tolerance})).summary
        true, estimate = worst_errors(summary, converged)
        print(
            f"{name:18}{tolerance:7.0e}{summary['elements']:8,} elements  true {true:.1e}  estimate {estimate:.1e}",
            flush=True,
        )

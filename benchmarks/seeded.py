"""Seeded problems of least mass under a stress limit, as the tables of a problem file.

A seed draws the outline, the supports, the load cases, the materials and the widths. The limit is a multiple of the
stress in the part when it is filled with the stiffest solid, so each problem has a solution.
"""

import numpy as np
from first_try import HEIGHT, random_conditions, random_domain

import bimat_iga as bi

ALUMINIUM = {"young": 70000.0, "poisson": 0.33, "density": 2.7e-9}
POLYMER = {"young": 12000.0, "poisson": 0.35, "density": 1.0e-9}
AIR = {"void": True}
NEWTONS = 500.0
"""The size of each force, for a thickness of 1 mm."""


def _plain(value):
    """The same tables, with Python's numbers and strings in place of NumPy's."""
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def _stress_when_filled(tables):
    """The largest stress away from the singular points, and a disc around each of those points."""
    filled = bi.analyze(bi.Problem(**tables | {"materials": {"metal": ALUMINIUM, "air": AIR}}))
    singular = filled.summary["singular"]
    discs = [{"kind": "circle", "center": point["at"], "radius": singular["radius"]} for point in singular["points"]]
    away = bi.analyze(bi.Problem(**tables | {"stress": {"ignore": discs}})).value(bi.MaxStress())
    return away, discs


def lightest_part(seed):
    """The tables of the problem, and a few words on it."""
    rng = np.random.default_rng([seed, 1])
    domain, length, right = random_domain(rng)
    supports, loads = random_conditions(rng, length, right)
    loads = [load | {"force": [NEWTONS * part for part in load["force"]]} for load in loads if "force" in load]
    tables = _plain({"domain": domain, "supports": supports, "loads": loads})
    tables["materials"] = {"metal": ALUMINIUM, "air": AIR}
    stress, discs = _stress_when_filled(tables)
    limit = float(f"{stress * rng.uniform(1.15, 1.6):.3g}")
    tables |= {"objective": {"minimize": "mass"}, "constraints": {"max_stress": limit}}
    words = ["two cases"] * (len(loads) > 1)

    if seed % 10 == 4:
        tables["materials"] = {"polymer": POLYMER, "metal": ALUMINIUM, "air": AIR}
        tables["constraints"] = {"max_stress": {"metal": limit, "polymer": limit / 4}}
        words.append("two solids and holes")
    elif seed % 10 == 9:
        tables["materials"] = {"polymer": POLYMER, "metal": ALUMINIUM}
        tables["constraints"] = {"max_stress": {"metal": limit, "polymer": limit / 4}}
        tables["stress"] = {"measure": "domain_mean", "ignore": discs}
        words.append("two solids")
    if rng.random() < 0.5:
        tables["design"] = {"min_width": round(HEIGHT * rng.uniform(0.04, 0.07), 1)}
        words.append("widths")
    return tables, ", ".join(words)

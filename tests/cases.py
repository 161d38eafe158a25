"""Problems and designs that many tests share, and the closed forms that they are held against."""

from importlib.util import find_spec

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import bimat_iga as bi
from bimat_iga.sensitivity.verification import values_nearby
from bimat_iga.splines.levelset import basis

needs_tigar = pytest.mark.skipif(not find_spec("tIGAr"), reason="tIGAr is not installed")
needs_igakit = pytest.mark.skipif(not find_spec("igakit"), reason="igakit is not installed")

ROLLERS = [{"edge": "left", "fix": "x"}, {"edge": "bottom", "fix": "y"}]
HOLES = {"materials.inclusion": {"void": True}}
COOLING = {
    "materials.matrix.expansion": 2e-5,
    "materials.inclusion.expansion": 5e-6,
    "loads": [{"temperature_change": -100}],
}
COARSE = {"mesh.refine": 1}


def circle(radius, center=(5, 5)):
    return {"kind": "circle", "center": list(center), "radius": radius}


def ellipse(radii, center=(5, 5), angle=0):
    return {"kind": "ellipse", "center": list(center), "radii": list(radii), "angle": angle}


TILTED = ellipse((2.4, 1.3), (5.3, 4.6), 25)


def plate(*shapes, **changes):
    """The paper's plate on rollers along the left and the bottom, with these inclusions."""
    return bi.example("plate", {"supports": [dict(s) for s in ROLLERS], "design.shapes": list(shapes), **changes})


def quarter_ring(inner, outer):
    """The patch between two ellipses with these semi-axes; u runs outward, v from the x-axis."""
    arcs = [[[a, 0, 1], [a, b, 0.5**0.5], [0, b, 1]] for a, b in (inner, outer)]
    return {"degree": [1, 2], "knots": [[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]], "points": arcs}


RING = {
    "domain": {"patch": quarter_ring((3, 3), (8, 8))},
    "supports": [{"edge": "bottom", "fix": "y"}, {"edge": "top", "fix": "x"}],
    "loads": [{"edge": "left", "pressure": 10}],
}


def fitted(function, size=(10, 10), spans=(10, 10)):
    """Coefficients of a function of x and y; exact for a bicubic."""
    t = np.linspace(0, 1, 4 * max(spans) + 1)
    along, up = (np.linalg.pinv(basis(n, t)) for n in spans)
    coefficients = up @ function(*np.meshgrid(size[0] * t, size[1] * t)) @ along.T
    return coefficients / np.abs(coefficients).max()


def random_design(seed):
    """Rough for an even seed, smooth for an odd one."""
    coefficients = gaussian_filter(np.random.default_rng(seed).uniform(-1, 1, (13, 13)), 1.2 * (seed % 2))
    return coefficients / np.abs(coefficients).max()


def assert_exact_gradients(problem, responses):
    """Compare gradients with central differences along one random direction, at a sixth of the cost of `check`."""
    state = bi.analyze(problem)
    step = 1e-5 * np.random.default_rng(0).normal(size=state.design.shape)
    ahead, behind = (values_nearby(state._solution, responses, sign * step) for sign in (1, -1))
    for response, value, change in zip(responses, ahead, (ahead - behind) / 2, strict=True):
        gradient = state.gradient(response)
        error = abs(np.vdot(gradient, step) - change)
        assert error < 1e-6 * 1e-5 * np.linalg.norm(gradient) + 1e-11 * abs(value), response  # as in `check`


def von_mises(stress):
    xx, yy, xy = np.asarray(stress).T
    return np.sqrt(xx**2 + yy**2 - xx * yy + 3 * xy**2)


def around_inclusion(points, radius, young=1000.0):
    """(n, 3) stress outside a circle at (5, 5) in an infinite plate under σxx = 10, from Muskhelishvili."""
    kappa, ratio = 2.7 / 1.3, young / 200
    delta, gamma = (ratio - 1) / (1 + ratio * kappa), (kappa - 1) * (1 - ratio) / (2 * ratio + kappa - 1)
    z = (np.atleast_2d(points) - 5) @ [1, 1j]
    w = (radius / z) ** 2
    total = 10 * (1 + 2 * delta * w).real
    deviator = 2 * (z.conj() * -10 * delta * w / z - 5 * (1 - gamma * w - 3 * delta * w * w))
    return np.stack([(total - deviator.real) / 2, (total + deviator.real) / 2, deviator.imag / 2], axis=1)


def cut_from_infinite_plate(field):
    """Supports and loads that put a stress field's own tractions on the 10 × 10 plate."""

    def traction(normal):
        return lambda point: field(point)[0][[[0, 2], [2, 1]]] @ normal

    normals = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}
    return {
        "supports": [{"point": [0, 5], "fix": "xy"}, {"point": [10, 5], "fix": "y"}],
        "loads": [{"edge": edge, "traction": traction(normal)} for edge, normal in normals.items()],
    }


def rim(radius, count=721):
    angles = np.linspace(0, 2 * np.pi, count)
    return 5 + radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)

"""The wedge's eigenvalue problem gives Williams' exponents, and the critical angles of the textbooks."""

import numpy as np
import pytest
from scipy.optimize import brentq

import bimat_iga as bi
from bimat_iga.studies.elasticity.wedge import CLAMPED, FREE, NORMAL, TANGENTIAL, Wedge, exponents, has_singular_mode

PLANE_STRAIN = np.array([[3.5, 1.5, 0], [1.5, 3.5, 0], [0, 0, 1]])
KAPPA = 3 - 4 * 0.3
"""The stiffness above has Poisson's ratio 0.3."""


def free_faces(power, angle):
    return np.sin(power * angle) + power * np.sin(angle)


def clamped_faces(power, angle):
    return KAPPA * np.sin(power * angle) + power * np.sin(angle)


def clamped_and_free(power, angle):
    return KAPPA * np.sin(power * angle) ** 2 + (power * np.sin(angle)) ** 2 - (KAPPA + 1) ** 2 / 4


@pytest.mark.parametrize(
    ("degrees", "faces", "equation"),
    [
        (270, (FREE, FREE), free_faces),
        (360, (FREE, FREE), free_faces),
        (270, (CLAMPED, CLAMPED), clamped_faces),
        (90, (CLAMPED, FREE), clamped_and_free),
        (135, (FREE, NORMAL), lambda power, angle: free_faces(power, 2 * angle)),
        (120, (NORMAL, NORMAL), lambda power, angle: np.sin((power + 1) * angle)),
    ],
)
def test_the_lowest_exponent_is_williams_root(degrees, faces, equation):
    found = exponents(degrees, *faces, PLANE_STRAIN)
    assert found[found > 1e-3].min() == pytest.approx(brentq(equation, 0.1, 0.8, (np.radians(degrees),)), rel=1e-8)


@pytest.mark.parametrize(
    ("faces", "critical"),
    [
        ((FREE, FREE), 180),
        ((CLAMPED, CLAMPED), 180),
        ((FREE, NORMAL), 90),
        ((NORMAL, NORMAL), 90),
        ((CLAMPED, NORMAL), 90),
        ((CLAMPED, FREE), 45),
        ((TANGENTIAL, NORMAL), 45),
        ((TANGENTIAL, FREE), 128),  # half of the 257.45° at which tan α = α
    ],
)
def test_a_wedge_is_singular_beyond_its_critical_angle_and_the_slack(faces, critical):
    solid = bi.Material(young=1, poisson=0.3)
    for first, second in (faces, faces[::-1]):
        narrower = [0.5, *range(4, critical, 10), critical + 1.9]
        assert not any(has_singular_mode(Wedge(degrees, first, second, solid, 0)) for degrees in narrower)
        assert has_singular_mode(Wedge(critical + 2.1, first, second, solid, 0))

"""Pictures as starts, and level sets from pixels."""

import numpy as np
import pytest
from cases import COARSE, RING, plate
from PIL import Image

import bimat_iga as bi
from bimat_iga.design.starts.pixels import fit_pixels, pixels_for
from bimat_iga.geometry.chart import chart_of
from bimat_iga.splines.levelset import LevelSet


def light_disc(pixels, size=10, center=(3, 6.5), radius=2):
    """Densities over a square, top row first."""
    x, y = np.meshgrid(*[(np.arange(pixels) + 0.5) * size / pixels] * 2)
    return 1.0 * (np.hypot(x - center[0], y[::-1] - center[1]) > radius)


def distances(state, center):
    curve = state.interface()
    return np.hypot(curve["x"] - center[0], curve["y"] - center[1])


@pytest.mark.parametrize("name", ["disc.png", "disc.jpg", "disc.csv", "disc.npy"])
def test_each_format_gives_the_disc_where_it_was_drawn(name, tmp_path):
    densities, path = light_disc(150), tmp_path / name
    if path.suffix == ".csv":
        np.savetxt(path, densities, delimiter=",")
    elif path.suffix == ".npy":
        np.save(path, densities)
    else:
        Image.fromarray(np.uint8(255 * (1 - densities))).save(path)
    state = bi.analyze(plate(**COARSE, **{"design.picture": str(path)}))
    assert state.volume_fraction == pytest.approx(np.pi * 2**2 / 100, rel=0.01)
    assert distances(state, (3, 6.5)) == pytest.approx(2, abs=0.04)


def test_a_gray_picture_keeps_its_volume():
    ramp = np.tile(np.linspace(0, 1, 60) ** 1.5, (7, 1))
    state = bi.analyze(plate(**COARSE, **{"design.picture": ramp}))
    assert state.volume_fraction == pytest.approx(1 - ramp.mean(), abs=0.005)


def test_a_picture_covers_the_bounding_box_of_a_patch():
    state = bi.analyze(plate(**COARSE, **RING, **{"design.picture": light_disc(200, 8, (3, 4.5), 1.5)}))
    assert distances(state, (3, 4.5)) == pytest.approx(1.5, abs=0.05)


def test_a_blank_picture_is_told():
    state = bi.analyze(plate(**COARSE, **{"design.picture": np.ones((4, 4))}))
    assert any("one shade" in warning for warning in state.warnings)


def test_ripples_are_faired_and_corners_stay():
    pixels = pixels_for(chart_of(plate().domain), (30, 30))
    x, y = pixels.centers.T
    rippled = (x > 3) & (y > 4 + 0.05 * np.sin(2 * np.pi * x / 0.8))
    levelset = LevelSet(fit_pixels(pixels, 1 * rippled, 2, (30, 30)), (10, 10))
    along = np.linspace(4.5, 9, 50)
    assert levelset.distances(np.c_[along, 0 * along + 4]).max() < 0.02
    assert levelset.distances(np.array([[3.0, 4.0]])) < 0.15


def test_a_hair_is_widened_along_all_its_length():
    pixels = pixels_for(chart_of(plate().domain), (20, 20))
    x, y = pixels.centers.T
    from_ring = abs(np.hypot(x - 5, y - 5) - 3)
    strips = pixels.strips(from_ring < 0.05, 0.6)
    assert strips[from_ring < 0.22].all()
    assert not strips[from_ring > 0.38].any()


def test_a_covered_contour_runs_on_under_the_covering_material():
    pixels = pixels_for(chart_of(plate().domain), (20, 20))
    x, y = pixels.centers.T
    first, second = fit_pixels(pixels, np.where(y > 6, 2, x < 4), 3, (20, 20))
    along = np.linspace(0, 10, 21)
    assert LevelSet(first, (10, 10)).distances(np.c_[0 * along + 4, along]).max() < 0.03
    assert LevelSet(second, (10, 10)).distances(np.c_[along, 0 * along + 6]).max() < 0.03

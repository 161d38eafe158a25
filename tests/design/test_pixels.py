"""Pictures as starts, and level sets from pixels."""

import struct

import numpy as np
import pytest
from cases import COARSE, RING, plate
from PIL import Image, PngImagePlugin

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


DARK_TOP_LEFT = np.kron([[1, 0, 0], [0, 0, 0]], np.ones((16, 16)))
ROTATE_CLOCKWISE = struct.pack("<HHLL", 0x0112, 3, 1, 6)
RESOLUTION_AS_TEXT = struct.pack("<HHL4s", 0x011A, 2, 3, b"72")


def exif_block(*entries):
    return b"Exif\0\0II*\0" + struct.pack("<LH", 8, len(entries)) + b"".join(entries) + bytes(4)


def densities_saved_with(path, **metadata):
    Image.fromarray(np.uint8(255 * (1 - DARK_TOP_LEFT))).save(path, **metadata)
    return bi.Design(picture=path).picture.densities


@pytest.mark.parametrize("name", ["sketch.jpg", "sketch.png"])
@pytest.mark.parametrize(
    ("exif", "quarter_turns"),
    [
        (exif_block(ROTATE_CLOCKWISE), -1),
        (exif_block(ROTATE_CLOCKWISE, RESOLUTION_AS_TEXT), -1),
        (exif_block(struct.pack("<HHL4s", 0x0112, 2, 3, b"up")), 0),
        (b"Exif\0\0no TIFF header", 0),
    ],
    ids=["valid", "odd entry", "odd orientation", "damaged"],
)
def test_a_picture_is_upright_whatever_else_its_exif_block_holds(tmp_path, name, exif, quarter_turns):
    densities = densities_saved_with(tmp_path / name, exif=exif)
    np.testing.assert_allclose(densities, np.rot90(DARK_TOP_LEFT, quarter_turns), atol=0.05)


@pytest.mark.parametrize("chunk", ["zTXt", "iTXt", "iCCP"])
def test_large_metadata_do_not_spoil_a_png(tmp_path, chunk):
    large, texts = "x" * 2**21, PngImagePlugin.PngInfo()
    add = texts.add_text if chunk == "zTXt" else texts.add_itxt
    add("XML:com.adobe.xmp", large, zip=True)
    metadata = {"icc_profile": large.encode()} if chunk == "iCCP" else {"pnginfo": texts}
    np.testing.assert_array_equal(densities_saved_with(tmp_path / "sketch.png", **metadata), DARK_TOP_LEFT)


def test_a_png_that_is_cut_short_is_damaged(tmp_path):
    path = tmp_path / "sketch.png"
    densities_saved_with(path)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(bi.InputError, match="is damaged"):
        bi.Design(picture=path)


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


def test_a_member_that_ends_on_the_outline_keeps_its_width_up_to_there():
    pixels = pixels_for(chart_of(plate().domain), (20, 20))
    x, y = pixels.centers.T
    strips = pixels.strips((abs(x - 5) < 1) & (y < 7), 0.6)
    assert strips[(abs(x - 5) < 0.15) & (y < 5)].all()
    assert not strips[y > 6.6].any()


def test_a_covered_contour_runs_on_under_the_covering_material():
    pixels = pixels_for(chart_of(plate().domain), (20, 20))
    x, y = pixels.centers.T
    first, second = fit_pixels(pixels, np.where(y > 6, 2, x < 4), 3, (20, 20))
    along = np.linspace(0, 10, 21)
    assert LevelSet(first, (10, 10)).distances(np.c_[0 * along + 4, along]).max() < 0.03
    assert LevelSet(second, (10, 10)).distances(np.c_[along, 0 * along + 6]).max() < 0.03

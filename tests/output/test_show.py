"""`show` and design.png. An SVG file keeps each text as a comment, so the tests can read the picture."""

import ezdxf
import numpy as np
import pytest
from cases import COARSE, circle, plate
from matplotlib.figure import Figure
from PIL import Image

import bimat_iga as bi
from bimat_iga.cli import main
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.output.pictures.conditions import draw_conditions
from bimat_iga.studies.registry import model_of


def call(*arguments):
    return main(list(map(str, arguments)))


@pytest.fixture
def bracket(tmp_path, monkeypatch):
    monkeypatch.delattr(Mesher, "__call__")  # Nothing may be meshed.
    assert call("init", "bracket", "-o", tmp_path / "part.toml") == 0
    return tmp_path / "part.toml"


def test_show_names_the_edges_and_the_conditions(bracket):
    assert call("show", bracket, "-o", bracket.with_suffix(".svg")) == 0
    picture = bracket.with_suffix(".svg").read_text()
    for text in ("bolts", "pin", "left", "edge-2", "S1", "L1", "P1", "aluminium", "kept by the optimizer"):
        assert f"<!-- {text} -->" in picture
    assert "pin force (0, -3000)" in picture


def test_a_wrong_name_is_refused_but_the_right_ones_are_drawn(bracket, capsys):
    assert call("show", bracket, "-o", bracket.with_suffix(".svg"), "--set", "loads.0.edge=axle") == 2
    assert "loads[0].edge" in capsys.readouterr().err
    assert "<!-- pin -->" in bracket.with_suffix(".svg").read_text()


def test_a_domain_alone_can_be_shown(bracket, capsys):
    bracket.write_text('[domain]\nfile = "bracket.dxf"\n')
    assert call("show", bracket, "-o", bracket.with_suffix(".png")) == 0
    assert "no supports or loads yet" in capsys.readouterr().err
    assert call("show", bracket, "-o", bracket.with_suffix(".doc")) == 2
    bracket.write_text('[domain]\nfile = "none.dxf"\n')
    assert call("show", bracket, "-o", bracket.with_suffix(".pdf")) == 2
    assert {path.suffix for path in bracket.parent.iterdir()} == {".toml", ".dxf", ".png"}


def test_a_domain_alone_is_told_what_is_wrong_with_its_drawing(tmp_path, capsys):
    (tmp_path / "part.toml").write_text('[domain]\nfile = "part.dxf"\n')
    for gap, status, told in ((5, 2, "open"), (0.02, 0, "miss each other")):
        drawing = ezdxf.new()
        drawing.modelspace().add_lwpolyline([(0, 0), (40, 0), (40, 20), (0, 20), (0, gap)])
        drawing.saveas(tmp_path / "part.dxf")
        assert call("show", tmp_path / "part.toml", "-o", tmp_path / "part.png") == status
        message = capsys.readouterr().err
        assert told in message
        assert "materials" not in message


def test_several_parts_are_drawn_with_the_keys_that_pick_them(bracket, capsys):
    drawing = ezdxf.new(units=4)
    for x, radius in ((0, 10), (40, 20)):
        drawing.modelspace().add_circle((x, 0), radius)
    drawing.saveas(bracket.with_name("bracket.dxf"))
    picture = bracket.with_suffix(".svg")
    assert call("analyze", bracket, "-o", bracket.with_name("out")) == 2
    assert "part = [40, 0] for the one of 40 × 40" in capsys.readouterr().err
    for settings, status in (((), 0), (("--set", "domain.part=[15, 0]"), 2)):
        assert call("show", bracket, "-o", picture, *settings) == status
        assert "part = [0, 0]" in capsys.readouterr().err
        assert "<!-- part = [40, 0] -->" in picture.read_text()
        picture.unlink()


def test_init_keeps_another_drawing(bracket):
    assert call("init", "bracket", "-o", bracket.with_stem("second")) == 0
    bracket.with_name("bracket.dxf").write_text("mine")
    assert call("init", "bracket", "-o", bracket.with_stem("third")) == 2
    assert bracket.with_name("bracket.dxf").read_text() == "mine"
    assert not bracket.with_stem("third").exists()


def test_each_kind_of_support_has_a_symbol_of_its_own():
    kinds = {
        "clamp": {"edge": "top", "fix": "xy"},
        "roller": {"edge": "top", "fix": "y"},
        "spring": {"edge": "top", "fix": "y", "stiffness": 1},
        "fixed point": {"point": [5, 10], "fix": "xy"},
    }
    strokes = set()
    for name, support in kinds.items():
        problem, ax = plate(supports=[{"edge": "left", "fix": "xy"}, support]), Figure().add_subplot()
        assert draw_conditions(ax, problem, model_of(problem).boundary)[1].text.startswith(name)
        strokes.add(
            frozenset(len(path) for lines in ax.collections[2:4] for path in getattr(lines, "get_segments", list)())
        )
    assert len(strokes) == len(kinds)


@pytest.mark.parametrize("size", [(10, 10), (200, 10), (10, 80)])
def test_the_part_fills_design_png(tmp_path, size):
    shape = circle(0.3 * min(size), np.divide(size, 2))
    bi.analyze(plate(shape, **COARSE, **{"domain.size": size})).save(tmp_path)
    drawn = np.asarray(Image.open(tmp_path / "design.png").convert("L")) < 250
    assert drawn.mean() > 0.2
    assert max(drawn.mean(axis=0).max(), drawn.mean(axis=1).max()) > 0.7

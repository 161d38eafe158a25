"""Pins that only push, against NGSolve, closed forms and statics."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from cases import assert_exact_gradients, needs_tigar
from launch import python, succeeds
from parts import circle

import bimat_iga as bi
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.contact.joints import joint_figures
from bimat_iga.studies.elasticity.statics import displacement_of

STEEL = {"young": 210000.0, "poisson": 0.3, "density": 7.85e-9, "expansion": 1.2e-5, "conductivity": 0.05}
AIR = {"void": True}
LUG_COMPLIANCE, LEVER_COMPLIANCE = 92.2438 / 5, 618.281 * 8
"""NGSolve's lug is 5 thick with five times the force, and its lever 8 thick. No thickness spares the lateral check."""
COARSE = {"cells": 8, "refine": 1}
LUG = {
    "domain": {
        "outline": [[20, 0], [100, 0], [100, 40], {"at": [20, 40], "through": [0, 20]}],
        "cutouts": [circle(20, 20, 10, edge="eye")],
    },
    "materials": {"steel": STEEL, "air": AIR},
    "supports": [{"edge": "eye", "pin": True}, {"edge": "right", "fix": "y"}],
    "loads": [{"edge": "right", "force": [1000, 0]}],
    "design": {"shapes": [circle(65, 20, 4)]},
}
LEVER = {
    "domain": {
        "outline": [[0, -15], {"at": [120, -15], "through": [135, 0]}, [120, 15], {"at": [0, 15], "through": [-15, 0]}],
        "cutouts": [circle(0, 0, 9, edge="link"), circle(45, 0, 7, edge="pivot"), circle(120, 0, 6, edge="rod")],
    },
    "materials": {"aluminium": {"young": 71700.0, "poisson": 0.33, "density": 2.8e-9}, "air": AIR},
    "supports": [{"edge": "pivot", "pin": True}, {"edge": "link", "pin": [0.6, 0.8]}],
    "loads": [{"edge": "rod", "bearing": [500, -1500]}],
    "design": {"shapes": [{"kind": "ellipse", "center": [85, 0], "radii": [12, 4]}]},
}
THREE_PINS = {
    "domain": {
        "size": [80, 50],
        "cutouts": [circle(12, 12, 6, edge="bolts"), circle(12, 38, 6, edge="bolts"), circle(40, 25, 6, edge="link")],
    },
    "materials": {"steel": STEEL, "insert": {"young": 70000.0, "poisson": 0.3, "density": 3e-9, "conductivity": 0.2}},
    "supports": [{"edge": "bolts", "pin": True}, {"edge": "link", "pin": [1, 2]}],
    "loads": [{"edge": "right", "force": [-300, -100]}, {"edge": "top", "force": [50, 200], "case": "up"}],
    "probes": [{"name": "tip", "point": [80, 10], "direction": [0, 1], "case": "up"}],
    "design": {"shapes": [circle(31, 26, 9)]},  # Its interface ends on a pin's rim, which then moves with the design.
    "mesh": COARSE,
}


def problem(tables, **changes):
    return bi.Problem(**tables | changes)


def peak(state):
    return state.value(bi.MaxStress())


@pytest.fixture(scope="module")
def lug():
    return bi.analyze(problem(LUG))


@pytest.fixture(scope="module")
def lever():
    return bi.analyze(problem(LEVER))


def test_the_lug_agrees_with_ngsolve(lug):
    assert lug.compliance == pytest.approx(LUG_COMPLIANCE, rel=5e-5)
    assert peak(lug) == pytest.approx(134, rel=0.01)
    assert {point["at"][0] for point in lug.summary["singular"]["points"]} == {100}  # Only the far corners are.


def test_the_lever_agrees_with_ngsolve(lever):
    assert lever.compliance == pytest.approx(LEVER_COMPLIANCE, rel=5e-5)
    assert peak(lever) == pytest.approx(8 * 136.31, rel=2e-3)  # It lies on the outer edge, above the pivot.
    around = 7 * np.exp(2j * np.pi * np.arange(720) / 720)
    xx, yy, xy = lever.stress_at(np.column_stack([45 + around.real, around.imag])).T
    assert np.sqrt(xx**2 + yy**2 - xx * yy + 3 * xy**2).max() == pytest.approx(8 * 125.09, rel=2e-3)


def test_the_levers_pins_carry_what_statics_gives(lever):
    pivot, link = lever.summary["joints"]["default"]
    assert (pivot["support"], link["support"]) == (0, 1)
    np.testing.assert_allclose([pivot["at"], link["at"]], [[45, 0], [0, 0]], atol=1e-9)
    np.testing.assert_allclose([pivot["force"], link["force"]], [[1375, 4000], [-1875, -2500]], rtol=1e-6)
    np.testing.assert_allclose([pivot["moment"], link["moment"]], 0, atol=1e-6)
    assert not [warning for warning in lever.warnings if "supports" in warning]


def ring(warming, **solid):
    outline = [{"at": [20, 0], "through": [0, 20]}, {"at": [-20, 0], "through": [0, -20]}]
    return bi.Problem(
        domain={"outline": outline, "cutouts": [circle(0, 0, 10, edge="bore")], "model": solid.pop("model")},
        materials={"ring": STEEL | solid, "air": AIR},
        supports=[{"edge": "bore", "pin": True}],
        loads=[{"temperature_change": warming}],
        mesh={"cells": 8},
    )


@pytest.mark.parametrize(("model", "nu"), [("plane_stress", 0.3), ("plane_strain", 0.4999)])
def test_a_cooled_ring_shrinks_onto_its_pin_as_lame_found(model, nu):
    (joint,) = joint_figures(bi.analyze(ring(-50, model=model, poisson=nu))._solution)["default"]
    young, strain = 210000, 50 * 1.2e-5
    if model == "plane_strain":
        young, strain, nu = young / (1 - nu**2), strain * (1 + nu), nu / (1 - nu)
    assert joint["pressure"] == pytest.approx(young * strain / (5 / 3 + nu), rel=5e-3)
    assert joint["arc"] == pytest.approx(360)


def test_a_warmed_ring_lets_go_of_its_pin():
    state = bi.analyze(ring(50, model="plane_stress"))
    assert peak(state) < 1e-6
    np.testing.assert_allclose(state.displacement_at([[20, 0]]), [[20 * 50 * 1.2e-5, 0]], atol=1e-8)


def test_cases_scale_but_do_not_add_up():
    forces = {"pull": 5000, "twice": 10000, "push": -5000}
    loads = [{"edge": "right", "force": [force, 0], "case": name} for name, force in forces.items()]
    state = bi.analyze(problem(LUG, loads=loads, mesh=COARSE))
    pull, twice, push = (state.displacement_at([[100, 20]], case=name)[0, 0] for name in forces)
    assert twice == pytest.approx(2 * pull, rel=1e-9)
    assert -push < 0.7 * pull  # A push does not go round the eye.


def test_a_pin_that_moves_does_what_the_force_on_it_would():
    clamp = {"edge": "right", "fix": "xy"}
    moved = problem(LUG, supports=[{"edge": "eye", "pin": [1, 0], "displacement": [-0.02, 0]}, clamp], loads=[])
    state = bi.analyze(replace(moved, mesh=COARSE))
    force = state.summary["reactions"]["default"][0][0]
    assert state.compliance == pytest.approx(0.02 * force, rel=1e-9)
    assert force == pytest.approx(-0.02 * 1000**2 / LUG_COMPLIANCE, rel=0.01)


def test_half_a_lug_on_its_plane_of_symmetry_is_the_whole_one():
    outline = [[100, 20], [100, 40], {"at": [20, 40], "through": [20 - 200**0.5, 20 + 200**0.5]}, [0, 20]]
    half = problem(
        LUG,
        domain=LUG["domain"] | {"outline": outline},
        supports=[*LUG["supports"], {"edge": "bottom", "fix": "y"}],
        loads=[{"edge": "right", "force": [500, 0]}],
        mesh={"refine": 1},
    )
    state = bi.analyze(half)
    assert 2 * state.compliance == pytest.approx(LUG_COMPLIANCE, rel=3e-4)
    np.testing.assert_allclose(np.sum(state.summary["reactions"]["default"], axis=0), [-500, 0], atol=1e-6)
    assert_exact_gradients(half, [bi.Reaction(2, (0, 1))])


PLY = {"young": [140000, 10000], "shear": 5000, "poisson": 0.3, "angle": 30, "density": 1.6e-9}


@pytest.mark.parametrize(
    "changes",
    [
        {"heat": [{"edge": "left", "temperature": -1}, {"edge": "right", "temperature": 2}]},
        {"materials": {"steel": STEEL, "ply": PLY}},
        {
            "domain": THREE_PINS["domain"] | {"model": "plane_strain"},
            "materials": {"steel": STEEL, "rubber": {"young": 5000, "poisson": 0.499}},
        },
    ],
    ids=["heat", "laminate", "rubber"],
)
def test_gradients_on_three_pins_are_exact(changes):
    responses = bi.Compliance(), bi.StressNorm("domain"), bi.Displacement("tip"), bi.Reaction(1, (1, 2), "up")
    assert_exact_gradients(problem(THREE_PINS, **changes), responses)


def test_many_adjoints_at_once_are_those_of_their_own_cases():
    """The system is symmetric, so the adjoint of a case's own loads is its displacement."""
    static = displacement_of(bi.analyze(problem(THREE_PINS))._solution)
    adjoints = static.solve_adjoints(static.loads[::-1], np.array([1, 0]))
    np.testing.assert_allclose(adjoints[::-1], static.values, atol=1e-9 * np.abs(static.values).max())


def test_gradients_of_modes_on_pins_are_exact():
    slender = problem(LEVER, mesh=COARSE, loads=[{"edge": "rod", "bearing": [-1500, -100]}])
    assert_exact_gradients(slender, [bi.Frequency(), bi.BucklingFactor()])


def test_a_strut_between_pins_buckles_and_vibrates_as_euler_found():
    """Its holes are large, so that forces which turned with them would lower the factor by several percent."""
    length, height = 300, 10
    outline = [[-5, -5], [length + 5, -5], [length + 5, 5], [-5, 5]]
    strut = bi.Problem(
        domain={"outline": outline, "cutouts": [circle(0, 0, 3, edge="foot"), circle(length, 0, 3, edge="head")]},
        materials={"steel": STEEL, "air": AIR},
        supports=[{"edge": "foot", "pin": True}, {"edge": "head", "pin": [1, 0], "displacement": [-0.01, 0]}],
        buckling={"modes": 1},
        mesh={"cells": 30, "refine": 1},
    )
    with pytest.raises(bi.InputError, match="would swing it round"):
        bi.analyze(strut).summary  # noqa: B018
    held = replace(strut, supports=[strut.supports[0], {"edge": "head", "pin": True, "displacement": [-0.01, 0]}])
    summary = bi.analyze(replace(held, vibration={"modes": 1})).summary
    bending = 210000 * height**3 / 12
    force = summary["reactions"]["default"][0][0]
    assert force * summary["buckling_factors"][0] == pytest.approx(np.pi**2 * bending / length**2, rel=0.01)
    frequency = np.pi / (2 * length**2) * (bending / (7.85e-9 * height)) ** 0.5
    assert summary["frequencies"][0] == pytest.approx(frequency, rel=0.01)


def test_the_ends_of_a_contact_arc_are_refined_and_not_singular():
    state = bi.analyze(problem(LUG, mesh={"refine": 1, "tolerance": 0.005}))
    assert peak(state) == pytest.approx(134, rel=0.005)
    assert {point["at"][0] for point in state.summary["singular"]["points"]} == {100}  # Only the far corners are.
    assert not state.warnings
    spots = np.array(state.summary["hot_spots"])[:, :2]
    for end in ([20, 10], [20, 30]):
        assert np.linalg.norm(spots - end, axis=1).min() < 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"supports": [{"edge": "right", "pin": True}]}, r"supports\[0\].pin needs a hole or a notch that is round"),
        ({"supports": [{"near": [0, 20], "pin": True}]}, "pin needs a hole"),
        ({"supports": [{"edge": "eye", "pin": True, "fix": "x"}]}, "exclude each other"),
        ({"supports": [{"edge": "eye", "pin": True, "stiffness": 5}]}, "stiffness does not go with pin"),
        ({"supports": [{"point": [50, 20], "pin": True}]}, "a point is none"),
        ({"supports": [{"edge": "eye", "pin": [0, 0]}]}, "a direction that is not zero"),
        ({"supports": [{"edge": "eye", "pin": "yes"}]}, "Give true, or the one direction"),
        ({"supports": [{"edge": "eye", "pin": False}]}, "fix is missing"),
        ({"supports": [{"edge": "eye", "pin": True}, {"edge": "eye", "fix": "y"}]}, "acts on the rim of the pin"),
        ({"supports": [{"edge": "eye", "pin": [0, 1]}]}, r"free to slide along x, .* a force of \(1000, 0\)"),
    ],
)
def test_a_pin_that_cannot_serve_is_refused(changes, message):
    with pytest.raises(bi.InputError, match=message):
        bi.analyze(problem(LUG, mesh=COARSE, **changes))


def test_an_open_seat_carries_a_push_and_no_pull():
    def pushed(force):
        domain = {"size": [60, 30], "cutouts": [circle(0, 15, 8, edge="seat")]}
        supports, loads = [{"edge": "seat", "pin": True}], [{"edge": "right", "force": [force, 0]}]
        return bi.analyze(problem(LUG, domain=domain, supports=supports, loads=loads, design={}, mesh=COARSE))

    np.testing.assert_allclose(pushed(-100).summary["reactions"]["default"], [[100, 0]], atol=1e-6)
    with pytest.raises(LoadPathError, match=r"add up to \(100, 0\): the part lifts off its pins"):
        pushed(100)


def test_bolts_report_their_own_forces_and_moments():
    supports = [{"edge": "bolts", "fix": "xy"}, {"edge": "link", "fix": "normal"}, {"point": [80, 0], "fix": "y"}]
    supports.append({"edge": "bottom", "range": [30, 50], "fix": "xy", "stiffness": 1e4})
    joints = bi.analyze(problem(THREE_PINS, supports=supports)).summary["joints"]["default"]
    assert [joint["support"] for joint in joints] == [0, 0, 1, 2, 3]
    at, forces = (np.array([joint[key] for joint in joints]) for key in ("at", "force"))
    np.testing.assert_allclose(at, [[12, 12], [12, 38], [40, 25], [80, 0], [40, 0]], atol=1e-9)
    np.testing.assert_allclose(forces.sum(axis=0), [300, 100], rtol=1e-9)
    moment = sum(joint["moment"] for joint in joints) + (at[:, 0] * forces[:, 1] - at[:, 1] * forces[:, 0]).sum()
    assert moment == pytest.approx(80 * 100 - 25 * 300, rel=1e-7)


def test_a_glued_eye_is_told_to_be_a_pin(tmp_path):
    glued = problem(LUG, supports=[{"edge": "eye", "fix": "normal"}], mesh=COARSE)
    state = bi.analyze(glued)
    (joint,) = state.summary["joints"]["default"]
    # The share is that of the normal stress on the half of the rim that faces the load.
    angles = np.pi * ((np.arange(200) + 0.5) / 200 - 0.5)
    c, s = np.cos(angles), np.sin(angles)
    xx, yy, xy = state.stress_at(np.column_stack([20 + 10 * c, 20 + 10 * s])).T
    pulling = 10 * np.pi * np.mean(np.maximum(xx * c * c + yy * s * s + 2 * xy * c * s, 0) * c)
    assert joint["tension"] == pytest.approx(pulling / 1000, abs=0.02)
    assert [warning for warning in state.warnings if "is tension" in warning and "pin = true" in warning]
    state.save(tmp_path)
    assert f"{joint['tension']:.0%} is tension on the glued rim" in (tmp_path / "report.html").read_text()


def test_the_picture_of_the_pressure_has_its_peak_and_its_force(lug):
    ax = lug.plot("contact_pressure")
    (joint, _) = lug.summary["joints"]["default"]
    (field,) = [drawn for drawn in ax.collections if drawn.get_array() is not None]
    assert field.norm.vmax == pytest.approx(joint["pressure"])
    assert joint["arc"] == pytest.approx(180, abs=5)
    # Between an even pressure on the half hole and a cosine, the force takes 50 to 64.
    assert 50 < joint["pressure"] < 70


ANALYSIS = """
import json, sys
import bimat_iga as bi
from bimat_iga.runtime import parallel
state = bi.analyze(bi.load_problem(sys.argv[1]))
figures = state.summary | {"gradient": state.gradient(bi.StressNorm()).tolist()}
if parallel.rank() == 0:
    print(json.dumps(figures))
"""


@pytest.mark.parametrize(("ranks", "engine"), [(2, "dolfin"), pytest.param(1, "tigar", marks=needs_tigar)])
def test_ranks_and_engines_agree_on_pins(tmp_path, ranks, engine):
    tables = LEVER | {"mesh": COARSE, "vibration": {"modes": 1}, "buckling": {"modes": 1}}
    one = bi.analyze(problem(tables))
    (tmp_path / "lever.toml").write_text(tomli_w.dumps(tables | {"solver": {"engine": engine}}))
    other = json.loads(succeeds(python("-c", ANALYSIS, tmp_path / "lever.toml", ranks=ranks)).splitlines()[-1])
    for name in ("compliance", "stress_norm", "frequencies", "buckling_factors"):
        assert other[name] == pytest.approx(one.summary[name], rel=1e-7)
    assert other["joints"]["default"][1]["force"] == pytest.approx(one.summary["joints"]["default"][1]["force"])
    gradient = one.gradient(bi.StressNorm())
    assert np.linalg.norm(other["gradient"] - gradient) < 1e-7 * np.linalg.norm(gradient)

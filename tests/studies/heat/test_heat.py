"""Steady heat, alone and driving stress, against closed forms, NAFEMS and NGSolve."""

import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from cases import COARSE, ROLLERS, TILTED, circle, ellipse, needs_tigar
from launch import command, succeeds

import bimat_iga as bi
from bimat_iga.problem.examples import example_file

CONDUCTORS = {"matrix": {"conductivity": 2}, "inclusion": {"conductivity": 9}}
PIERCED = {"matrix": {"conductivity": 2}, "inclusion": {"void": True}}
SOLIDS = {
    "matrix": {"young": 3e11, "poisson": 0.22, "expansion": 7e-6, "conductivity": 25},
    "inclusion": {"young": 1.2e11, "poisson": 0.34, "expansion": 1.7e-5, "conductivity": 390},
}
HOT_INSERT = {
    "domain": {"size": [0.06, 0.03], "thickness": 0.005, "stress_free_temperature": 20},
    "materials": SOLIDS,
    "supports": ROLLERS,
    "heat": [
        {"edge": "left", "temperature": 40},
        {"edge": "right", "film": 2000, "ambient": 15},
        {"source": 1e7, "material": "inclusion"},
    ],
    "design": {"shapes": [ellipse((0.013, 0.007), (0.033, 0.016), 20)]},
}
SMALL = {"cells": 6, "refine": 1}
COOLED_WALLS = [
    {"edge": "left", "range": [2, 7], "flux": 5},
    {"edge": "bottom", "temperature": -30},
    {"edge": "interface", "film": 0.7, "ambient": -40},
    {"source": 0.3},
]


def square(heat, materials=CONDUCTORS, shapes=(), **tables):
    tables = {"domain": {"size": [10, 10]}, "mesh": SMALL, "design": {"shapes": shapes}} | tables
    return bi.Problem(materials=materials, heat=heat, **tables)


def failed(checks):
    return [str(check) for check in checks if not check.passed]


def test_nafems_t4():
    heat = [{"edge": "bottom", "temperature": 100}, *({"edge": e, "film": 750, "ambient": 0} for e in ("right", "top"))]
    steel = {"conductivity": 52}
    state = bi.analyze(square(heat, {"matrix": steel, "inclusion": steel}, domain={"size": [0.6, 1]}, mesh={}))
    assert state.temperature_at([0.6, 0.2]) == pytest.approx([18.254], abs=1e-3)


def test_heat_alone_has_one_unknown_for_each_control_point():
    state = bi.analyze(square([{"edge": "left", "temperature": 0}, {"source": 1}], shapes=[circle(2)]))
    assert state.summary["unknowns"] == len(state.mesh.control_points)


def test_convection_on_a_holes_wall_converges():
    """A disc of radius 5 at 100 has a hole of radius 2 with a film of 3 to 20, so T = 100 + A ln(r / 5)."""
    disc = {
        "outline": [
            {"at": [5, 0], "through": [0, 5], "edge": "rim"},
            {"at": [-5, 0], "through": [0, -5], "edge": "rim"},
        ]
    }
    heat = [{"edge": "rim", "temperature": 100}, {"edge": "interface", "film": 3, "ambient": 20}]
    slope = 80 / (2 / (3 * 2) + np.log(5 / 2))

    def squared_error(at):
        return (at.temperature - 100 - slope * bi.ufl.ln(bi.ufl.dot(at.x, at.x) / 25) / 2) ** 2

    states = [bi.analyze(square(heat, PIERCED, [circle(2, (0, 0))], domain=disc, mesh={"refine": r})) for r in (1, 2)]
    coarse, fine = (np.sqrt(state.value(bi.Integral(squared_error)) / (21 * np.pi)) / 80 for state in states)
    assert fine < 4e-6
    assert np.log2(coarse / fine) > 2.3
    leaving = bi.Integral(lambda at: bi.ufl.dot(at.heat_flux, at.n), "interface")
    assert states[1].value(leaving) == pytest.approx(2 * np.pi * 2 * slope, rel=1e-4)
    mean = 100 + slope * (4 / 21 * np.log(5 / 2) - 1 / 2)
    assert states[1].summary["temperature"]["mean"] == pytest.approx(mean, rel=1e-6)


def test_a_wire_with_a_source():
    """On the axis it is s R / 2h + s R² / 4k above the air, and in the mean s R² / 8k less."""
    heat = [{"source": 3}, {"edge": "right", "film": 5, "ambient": -100}]
    found = bi.analyze(square(heat, domain={"size": [10, 4], "model": "axisymmetric"})).summary["temperature"]
    assert (found["max"], found["mean"]) == pytest.approx((-100 + 3 + 37.5, -100 + 3 + 18.75))


def test_conductivity_turns_with_the_materials_axes():
    """The field x + y has the flux −(6.5, 6.5) if axis 1, with a conductivity of 6.5, lies along the diagonal."""
    materials = CONDUCTORS | {"matrix": {"conductivity": [6.5, 1], "angle": 45}}
    fluxes = [{"edge": e, "flux": q} for e, q in (("left", -6.5), ("bottom", -6.5), ("right", 6.5), ("top", 6.5))]
    state = bi.analyze(square([*fluxes, {"edge": "top", "film": 1e-5, "ambient": 15}], materials))
    assert state.temperature_at([[1, 2], [9, 4]]) == pytest.approx([3, 13], abs=1e-3)


def test_the_hot_insert_agrees_with_ngsolve():
    state = bi.analyze(bi.Problem(**HOT_INSERT))
    assert (state.compliance, state.summary["temperature"]["mean"]) == pytest.approx((1.018985, 65.9524), rel=5e-6)
    stresses = [peaks["interface_max"] for peaks in state.summary["stress"].values()]
    assert stresses == pytest.approx([1.81295e8, 6.50578e7], rel=2e-4)


def test_gradients_pass_through_both_fields():
    loads = [{"edge": "right", "traction": [3e7, 0]}, {"case": "cold", "temperature_change": -30}]
    responses = {
        "compliance": bi.Compliance(),
        "stress": bi.StressNorm(),
        "largest stress": bi.MaxStress(),
        "reaction": bi.Reaction(0, (1, 0)) + 1e-3 * bi.Compliance(),
        "mean": bi.MeanTemperature("inclusion"),
        "largest": bi.MaxTemperature(),
        "norm": bi.MaxTemperature().smoothed(8),
    }
    assert failed(bi.check(bi.Problem(**HOT_INSERT, loads=loads, mesh=SMALL), responses)) == []


@pytest.mark.parametrize("wall", [COOLED_WALLS[2], {"edge": "interface", "temperature": -40}], ids=["film", "fixed"])
def test_gradients_with_cooled_walls(wall):
    problem = square([*COOLED_WALLS[:2], wall, COOLED_WALLS[3]], PIERCED, [TILTED], constraints={"max_temperature": 0})
    checks = bi.check(problem)
    assert {"mean_temperature", "max_temperature"} <= {check.name for check in checks}
    assert failed(checks) == []


def test_ceas_gradient_is_near_the_discrete_one():
    state = bi.analyze(square(COOLED_WALLS, PIERCED, [TILTED], mesh={"refine": 2}))
    exact, cea = (state.gradient(bi.MeanTemperature(), method) for method in ("discrete", "cea"))
    assert np.linalg.norm(cea - exact) < 1e-3 * np.linalg.norm(exact)


def test_heat_alone_writes_its_results(tmp_path):
    state = bi.analyze(square(COOLED_WALLS, PIERCED, [TILTED]))
    state.save(tmp_path, gradients=True)
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["compliance"] is result["max_displacement"] is result["stress"]["matrix"]["max"] is None
    assert result["gradients"]["mean_temperature"] == pytest.approx(state.gradient(bi.MeanTemperature()))
    fields = meshio.read(tmp_path / "solution.vtu").point_data
    assert set(fields) == {"temperature", "heat_flux"}
    assert fields["temperature"].max() == pytest.approx(result["temperature"]["max"], abs=0.05)
    report = (tmp_path / "report.html").read_text()
    assert "temperature" in report
    assert "Heat conduction is steady" in report
    assert "linear elastic" not in report
    assert bi.load_problem(tmp_path / "problem.toml").heat == state.problem.heat
    with pytest.raises(bi.InputError, match=r"does not solve for.*\[\[supports\]\]"):
        state.stress_at([1, 1])


def test_the_command_line_runs_heat_alone(tmp_path):
    changes = (
        "design.shapes=[{kind='circle', center=[12, 12], radius=4}]",
        "design.keep=[]",
        "optimizer.max_iterations=1",
    )
    run = command("optimize", example_file("heat-sink"), *(f"--set={change}" for change in changes), "-o", tmp_path)
    assert "largest temperature" in succeeds(run)
    assert "mean temperature" in run.stderr


def test_a_run_does_not_depend_on_the_scales_zero():
    def history(zero):
        heat = [{"edge": "left", "flux": 5}, {"edge": "right", "range": [3, 7], "film": 4, "ambient": zero}]
        tables = {"objective": {"minimize": "volume"}, "constraints": {"max_temperature": zero + 24}}
        result = bi.optimize(square(heat, shapes=[TILTED], optimizer={"max_iterations": 3}, **tables))
        return [(row["objective"], row["max_temperature"] - zero, row["violation"]) for row in result.history]

    assert np.array(history(-24.0)) == pytest.approx(np.array(history(293.15)), rel=1e-5, abs=1e-7)


def test_an_island_is_dropped_and_a_cut_off_flux_is_refused():
    def design(function):
        x, y = np.meshgrid(*[np.linspace(-1, 11, 13)] * 2)
        return np.clip(function(x, y), -1, 1)

    heat = [{"edge": "left", "flux": 5}, {"edge": "right", "temperature": 0}]
    moat = design(lambda x, y: abs(np.hypot(x - 5, y - 5) - 2.5) - 0.9)
    assert any("islands" in warning for warning in bi.analyze(square(heat, PIERCED), moat).warnings)
    with pytest.raises(bi.InputError, match="no way out of the solid at"):
        bi.analyze(square(heat, PIERCED), design(lambda x, y: abs(x - 5.2) - 1))


@needs_tigar
def test_the_engines_agree():
    problem = bi.Problem(**HOT_INSERT, mesh=SMALL)
    states = [bi.analyze(replace(problem, solver={"engine": engine})) for engine in ("dolfin", "tigar")]
    assert states[1].stress_norm == pytest.approx(states[0].stress_norm, rel=1e-9)


SINK = {"edge": "left", "temperature": 0}


@pytest.mark.parametrize(
    ("heat", "tables", "cause"),
    [
        ([{"source": 1}, {"edge": "top", "flux": -1}], {}, "heat has no way out"),
        ([{"edge": "top", "film": 1}], {}, r"heat\[0\].ambient is missing"),
        ([SINK | {"flux": 1}], {}, "flux has no effect"),
        ([SINK | {"source": 1}], {}, "does not go with source"),
        ([SINK, {"source": 1, "material": "inclsion"}], {}, "Did you mean inclusion"),
        ([SINK, {"edge": "interface", "flux": 1}], {}, "no material is a hole"),
        ([SINK, {"edge": "left", "range": [1, 2], "temperature": 5}], {}, "different temperatures"),
        ([SINK], {"domain": {"size": [1, 1], "model": "axisymmetric"}}, r"heat\[0\].edge lies on the axis"),
        ([SINK], {"materials": CONDUCTORS | {"matrix": {"young": 1, "poisson": 0}}}, "conductivity is missing"),
        ([SINK], {"supports": ROLLERS}, "materials.matrix.young is missing"),
        ([SINK], {"buckling": {"modes": 1}}, "buckling needs displacements"),
        ([SINK], {"constraints": {"max_stress": 1}}, "max_stress needs displacements"),
    ],
)
def test_what_cannot_be_solved_is_refused(heat, tables, cause):
    with pytest.raises(bi.InputError, match=cause):
        bi.analyze(square(heat, **tables))


def test_a_temperature_needs_heat():
    with pytest.raises(bi.InputError, match=r"objective.minimize needs a solved temperature"):
        bi.example("plate", {"objective.minimize": "max_temperature"})
    with pytest.raises(bi.InputError, match=r"temperatures need \[\[heat\]\]"):
        bi.analyze(bi.example("plate", COARSE)).temperature_at([1, 1])

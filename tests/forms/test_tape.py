"""Each rule of the tape against UFL's own evaluation and against finite differences."""

import numpy as np
import pytest
from cases import COARSE, TILTED, circle, plate

import bimat_iga as bi
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.operations import OPERATIONS
from bimat_iga.forms.quadrature import AREA, CENTERS, differentiate, integrate
from bimat_iga.forms.symbols import POSITION, field
from bimat_iga.forms.tape import tape_of
from bimat_iga.splines.bezier import NODES, square_grid


def choice(condition):
    return lambda a, b: ufl.conditional(condition(a, b), a * b, a - b)


ONE_ARGUMENT = ("Sqrt", "Exp", "Ln", "Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh", "Asin", "Acos", "Atan", "Erf")
EXAMPLES = {
    **{name: lambda a, b, name=name: getattr(ufl, name.lower())(a * b) for name in ONE_ARGUMENT},
    **{name: choice(getattr(ufl, name.lower())) for name in ("LT", "GT", "LE", "GE", "EQ", "NE")},
    "Sum": lambda a, b: a + b,
    "Product": lambda a, b: a * b,
    "Division": lambda a, b: a / b,
    "Power": lambda a, b: a**b,
    "Abs": lambda a, b: abs(a - b),
    "Atan2": lambda a, b: ufl.atan_2(a, b - 0.5),
    "MaxValue": ufl.max_value,
    "MinValue": ufl.min_value,
    "Conditional": lambda a, b: ufl.conditional(ufl.gt(a, 0.5), ufl.sqrt(a - 0.5), b),
    "AndCondition": choice(lambda a, b: ufl.And(ufl.gt(a, 0.5), ufl.gt(b, 0.1))),
    "OrCondition": choice(lambda a, b: ufl.Or(ufl.gt(a, 0.5), ufl.lt(b, 0.1))),
    "NotCondition": choice(lambda a, b: ufl.Not(ufl.gt(a, b))),
}
W = field("w", 2)


def element(values):
    fields = {"x": square_grid(NODES), "w": np.broadcast_to(values, (16, 2))}
    return ElementBatch(np.zeros(1, int), np.arange(16)[None], False, fields)


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name != "CellAvg"])
def test_each_rule(name):
    expression = EXAMPLES[name](W[0], W[1])
    assert name in {step.kind for step in tape_of(expression, "points", False).steps}

    def exact(values):
        return expression((0, 0), {W: tuple(values)})

    for values in np.array([[0.3, 0.8], [0.7, 0.2]]):
        assert integrate(expression, CENTERS, element(values))[0] == pytest.approx(exact(values), rel=1e-13)
        differences = [(exact(values + step) - exact(values - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
        found = differentiate(expression, CENTERS, element(values), ("w",))["w"].sum(axis=(0, 1))
        assert found == pytest.approx(differences, abs=1e-8)


def test_a_mean_over_a_distorted_element():
    """On a trapezoid of heights 1 and 2, the mean of x is 5/9, and so ∫ mean(x w)² = 1.5 (5/9)² w²."""
    x, y = square_grid(NODES).T
    batch = element([3.0, 0.0]).with_fields(x=np.column_stack([x, y * (1 + x)]))
    square = ufl.cell_avg(POSITION[0] * W[0]) ** 2
    assert integrate(square, AREA, batch)[0] == pytest.approx(1.5 * (5 / 9) ** 2 * 9)
    assert differentiate(square, AREA, batch, ("w",))["w"].sum() == pytest.approx(1.5 * (5 / 9) ** 2 * 6)


@pytest.mark.parametrize(
    ("expression", "slope"),
    [
        (W[0] ** 1.5, 0),
        (W[0] ** W[1], 1),
        (ufl.sqrt(W[0] ** 2), 0),
        (ufl.conditional(ufl.gt(W[0], 0), 1 / W[0], 2 * W[0]), 2),
        (ufl.max_value(ufl.ln(W[0]), 3 * W[0]), 3),
    ],
    ids=["power", "first power", "norm", "pole", "logarithm"],
)
def test_slopes_at_zero_are_finite(expression, slope):
    found = differentiate(expression, CENTERS, element([0.0, 1.0]), ("w",))["w"].sum(axis=(0, 1))
    assert found == pytest.approx([slope, 0])


@pytest.fixture(scope="module")
def state():
    return bi.analyze(plate(circle(2.2), **COARSE))


def test_a_branch_that_is_not_taken_may_be_undefined():
    def root(at):
        return ufl.conditional(ufl.gt(at.x[0], 5), ufl.sqrt(at.x[0] - 5), 0)

    def guarded_root(at):
        return ufl.conditional(ufl.gt(at.x[0], 5), ufl.sqrt(abs(at.x[0] - 5)), 0)

    state = bi.analyze(plate(TILTED, **COARSE))
    assert state.value(bi.Integral(root)) == pytest.approx(10 * 2 / 3 * 5**1.5, rel=1e-3)
    found, expected = (state.gradient(bi.Integral(function, "inclusion")) for function in (root, guarded_root))
    assert np.abs(expected).max() > 1
    np.testing.assert_allclose(found, expected, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize(
    "clamped",
    [
        lambda at: ufl.acos(ufl.min_value(at.x[0] / 5, 1)) ** 2,
        lambda at: ufl.exp(-1 / ufl.max_value(at.x[0] - 5, 0)),
    ],
)
def test_a_function_may_have_no_derivative_where_its_argument_is_clamped(clamped):
    state, response = bi.analyze(plate(TILTED, **COARSE)), bi.Integral(clamped, "inclusion")
    gradient = state.gradient(response)
    step = 1e-6 * gradient / np.abs(gradient).max()
    ahead, behind = (bi.analyze(state.problem, state.design + way).value(response) for way in (step, -step))
    assert np.vdot(gradient, step) == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_a_value_that_is_not_finite_is_refused(state):
    with pytest.raises(bi.ComputationError, match="not finite"):
        state.value(bi.Integral(lambda at: ufl.sqrt(at.x[0] - 5)))


@pytest.mark.parametrize(("material", "turns"), [("inclusion", 1), ("matrix", -1)])
def test_the_divergence_of_the_normal_is_the_curvature(state, material, turns):
    turning = bi.Integral(lambda at: ufl.div(at.n), "interface", material)
    assert state.value(turning) == pytest.approx(2 * np.pi * turns, rel=1e-9)
    assert np.abs(state.gradient(turning)).max() < 1e-7
    bending = bi.Integral(lambda at: ufl.div(at.n) ** 2, "interface", material)
    assert state.value(bending) == pytest.approx(2 * np.pi / 2.2, rel=1e-2)

"""The scalar operations of UFL in NumPy, each with its rules for reverse-mode differentiation.

For an operation y = f(a, b), let g be the derivative of the final result by y. The rule for the argument a returns g
∂f/∂a. `tape.py` applies these rules from the last operation back to the first.
"""

from typing import Any

import numpy as np
from scipy import special

from bimat_iga.splines.bezier import gauss


def _divide_or_zero(top: Any, bottom: Any) -> Any:
    """Divide, with zero where the divisor is zero. This keeps the derivative of a root finite at zero stress."""
    return top / np.where(bottom == 0, np.inf, bottom)


_GAUSS_WEIGHTS = np.outer(gauss(4)[1], gauss(4)[1]).ravel()
"""These are the weights of the points that the forms are assembled with, from which every element's mean is taken."""


def _mean_weights(values: Any) -> Any:
    """Return the weights of an element's mean of (points, elements) values. Its Gauss points come first."""
    return np.pad(_GAUSS_WEIGHTS, (0, len(values) - len(_GAUSS_WEIGHTS)))


# Each row holds the function, and then one rule for each argument. A condition has no derivative, and so no rule.
OPERATIONS: dict[str, tuple[Any, ...]] = {
    "Sum": (np.add, lambda g, y, a, b: g, lambda g, y, a, b: g),
    "Product": (np.multiply, lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "Division": (np.divide, lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b),
    "Power": (
        np.power,
        lambda g, y, a, b: g * (_divide_or_zero(b * y, a) + (b == 1) * (a == 0)),
        lambda g, y, a, b: g * special.xlogy(y, a),
    ),
    "Sqrt": (np.sqrt, lambda g, y, a: _divide_or_zero(g, 2 * y)),
    "Abs": (np.abs, lambda g, y, a: g * np.sign(a)),
    "Exp": (np.exp, lambda g, y, a: g * y),
    "Ln": (np.log, lambda g, y, a: g / a),
    "Sin": (np.sin, lambda g, y, a: g * np.cos(a)),
    "Cos": (np.cos, lambda g, y, a: -g * np.sin(a)),
    "Tan": (np.tan, lambda g, y, a: g * (1 + y * y)),
    "Sinh": (np.sinh, lambda g, y, a: g * np.cosh(a)),
    "Cosh": (np.cosh, lambda g, y, a: g * np.sinh(a)),
    "Tanh": (np.tanh, lambda g, y, a: g * (1 - y * y)),
    "Asin": (np.arcsin, lambda g, y, a: g / np.sqrt(1 - a * a)),
    "Acos": (np.arccos, lambda g, y, a: -g / np.sqrt(1 - a * a)),
    "Atan": (np.arctan, lambda g, y, a: g / (1 + a * a)),
    "Atan2": (np.arctan2, lambda g, y, a, b: g * b / (a * a + b * b), lambda g, y, a, b: -g * a / (a * a + b * b)),
    "Erf": (special.erf, lambda g, y, a: g * np.exp(-a * a) * 2 / np.sqrt(np.pi)),
    "MaxValue": (np.maximum, lambda g, y, a, b: np.where(a > b, g, 0), lambda g, y, a, b: np.where(a > b, 0, g)),
    "MinValue": (np.minimum, lambda g, y, a, b: np.where(a < b, g, 0), lambda g, y, a, b: np.where(a < b, 0, g)),
    "Conditional": (np.where, None, lambda g, y, c, a, b: np.where(c, g, 0), lambda g, y, c, a, b: np.where(c, 0, g)),
    "CellAvg": (lambda a: _mean_weights(a) @ a, lambda g, y, a: np.outer(_mean_weights(a), g.sum(axis=0))),
    "LT": (np.less,),
    "GT": (np.greater,),
    "LE": (np.less_equal,),
    "GE": (np.greater_equal,),
    "EQ": (np.equal,),
    "NE": (np.not_equal,),
    "AndCondition": (np.logical_and,),
    "OrCondition": (np.logical_or,),
    "NotCondition": (np.logical_not,),
}

SELECTIONS = {"Conditional", "MaxValue", "MinValue"}
"""These operations select one of their arguments at each point. The other may be undefined there."""

"""The import of UFL, the language of FEniCS's weak forms, and helpers that search and rewrite its expression trees."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from bimat_iga.runtime.errors import ComputationError

# Debian 13 pairs DOLFIN with ufl_legacy, and may hold DOLFINx's new ufl beside it.
NAME = "ufl_legacy" if find_spec("ufl_legacy") else "ufl"
try:
    ufl: Any = import_module(NAME)
except ImportError:
    raise ComputationError("FEniCS is not installed. Run `bimat-iga doctor` to see how to get it.") from None

Expr = Any
_lower = import_module(f"{NAME}.algorithms.apply_algebra_lowering").apply_algebra_lowering
_differentiate = import_module(f"{NAME}.algorithms.apply_derivatives").apply_derivatives


def expand(expression: Expr) -> Expr:
    """Rewrite an expression in index notation, with every derivative pushed down to the symbols."""
    return _differentiate(_lower(ufl.as_ufl(expression)))


def nodes_of(expression: Expr, kind: Any) -> list[Expr]:
    """List the distinct subexpressions that are instances of the class `kind`."""
    return [node for node in ufl.corealg.traversal.unique_pre_traversal(expression) if isinstance(node, kind)]


def substitute(expression: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Replace subexpressions, outermost first, without looking into the replacements."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            if node in replacements:
                done[id(node)] = replacements[node]
            elif node._ufl_is_terminal_:
                done[id(node)] = node
            else:
                done[id(node)] = node._ufl_expr_reconstruct_(*map(visit, node.ufl_operands))
        return done[id(node)]

    return visit(expression)


def weigh_means(expression: Expr, weight: Expr) -> Expr:
    """Replace each mean over an element, `ufl.cell_avg(f)`, by the weighted mean avg(f · weight) / avg(weight)."""
    weighted: dict[Expr, Expr] = {}
    for node in ufl.corealg.traversal.unique_post_traversal(expression):  # A mean may hold others, which come first.
        if isinstance(node, ufl.classes.CellAvg):
            operand = substitute(node.ufl_operands[0], weighted)
            weighted[node] = ufl.cell_avg(operand * weight) / ufl.cell_avg(weight)
    return substitute(expression, weighted) if weighted else expression

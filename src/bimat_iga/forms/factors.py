"""The factors of a bilinear integrand, from its tape.

At a point, such an integrand is a sum of terms C · Dv · D′u, where D and D′ each pick one component's value or first
derivative. Every step of the tape is a polynomial in those inputs, so the steps can be multiplied out one by one. That
gives a second tape, whose outputs are just the factors C that are not zero.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

from bimat_iga.forms.operations import OPERATIONS
from bimat_iga.forms.tape import Input, Recorder, Tape

Monomial = tuple[Input, ...]
"""A monomial lists the inputs of the unknown and of the test function that are multiplied."""
_Polynomial = dict[Monomial, int]
"""A polynomial has, for each of its monomials, the slot of the factor on the new tape."""


class FactorTape(NamedTuple):
    tape: Tape
    inputs: list[tuple[Input, Input]]
    """Each output of the tape multiplies this input of the test function, and this one of the unknown."""


def _collected(recorder: Recorder, terms: list[tuple[Monomial, int]]) -> _Polynomial:
    polynomial: _Polynomial = {}
    for monomial, slot in terms:
        polynomial[monomial] = recorder.emit("Sum", (polynomial[monomial], slot)) if monomial in polynomial else slot
    return polynomial


def _applied(recorder: Recorder, kind: str, operands: list[_Polynomial]) -> _Polynomial:
    """Apply one operation to polynomials. A bilinear integrand has the fields only where this multiplies them out."""
    if kind == "Sum":
        return _collected(recorder, [*operands[0].items(), *operands[1].items()])
    if kind == "Product":
        pairs = product(operands[0].items(), operands[1].items())
        return _collected(recorder, [(tuple(sorted(m + n)), recorder.emit(kind, (a, b))) for (m, a), (n, b) in pairs])
    if kind == "Division":
        return {monomial: recorder.emit(kind, (slot, operands[1][()])) for monomial, slot in operands[0].items()}
    if kind == "Conditional":
        condition, first, second = operands
        zero = recorder.emit("number", 0.0)
        return {
            monomial: recorder.emit(kind, (condition[()], first.get(monomial, zero), second.get(monomial, zero)))
            for monomial in first | second
        }
    return {(): recorder.emit(kind, tuple(operand[()] for operand in operands))}


@lru_cache(maxsize=64)
def factor_tape(tape: Tape, unknown: str) -> FactorTape:
    """Multiply out the tape of an integrand that is bilinear in the test function and the field of this name."""
    recorder, of_step = Recorder(), list[_Polynomial]()
    for kind, argument in tape.steps:
        if kind in OPERATIONS:
            of_step.append(_applied(recorder, kind, [of_step[slot] for slot in argument]))
        elif kind == "field" and argument.name in ("test", unknown):
            of_step.append({(argument,): recorder.emit("number", 1.0)})
        else:
            of_step.append({(): recorder.emit(kind, argument)})
    factors = {monomial: slot for monomial, slot in of_step[tape.outputs[0]].items() if len(monomial) == 2}
    inputs = [(first, second) if first.name == "test" else (second, first) for first, second in factors]
    return FactorTape(Tape(recorder.steps, list(factors.values())), inputs)

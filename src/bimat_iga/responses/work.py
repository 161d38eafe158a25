"""Virtual work as terms: the two sides of the weak form for given test functions, and the supports' own energy."""

from collections.abc import Iterator
from functools import lru_cache

from bimat_iga.analysis.loads import uniform, work_of_unit_tractions
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import Form
from bimat_iga.forms.language import Expr, expand, substitute
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.quadrature import LENGTH, assembly_rule
from bimat_iga.forms.symbols import FieldSymbol, test_function
from bimat_iga.physics.supports import SHIFT
from bimat_iga.responses.algebra import Term
from bimat_iga.runtime.arrays import Floats, Mask


def form_term(state: SolvedField, form: Form, case: int, test: Floats, weight: float) -> Term:
    """A form of a field's equation, with the field in one of its cases and this test function."""
    batch = form.batch.with_fields(**{state.name: state.at_nodes[case]}, test=test)
    return Term(form.integrand, assembly_rule(batch), batch, case, weight, is_work=True)


def internal_work(state: SolvedField, case: int, test: Floats, elements: Mask, weight: float) -> Iterator[Term]:
    """weight · a(u, v) on the marked (elements,), for v with these (nodes, components) coefficients."""
    for form in state.equation.bilinear:
        yield form_term(state, form.within(elements), case, test, weight)


def external_work(
    solution: Solution, state: SolvedField, case: int, test: Floats, elements: Mask, weight: float
) -> Iterator[Term]:
    """The terms whose change is that of weight · l(v). A force at a pin has none, since it stays with its node."""
    equation = state.equation
    for form in equation.linear[case]:
        yield form_term(state, form.within(elements), case, test, weight)

    # A total force's traction falls as its edge grows. That takes away its work on the mean of v.
    for _, own_case, condition, per_total in solution.statics.edge_loads if equation.physics.is_displacement else ():
        if own_case == case and per_total is not None:
            mean = per_total @ work_of_unit_tractions(equation.physics, solution.mesh, condition, test)
            batch = equation.edge_batch(equation.cases[case], condition)
            form = Form(equation.physics.edges[condition.kind].linear, batch).within(elements)
            yield form_term(state, form, case, uniform(mean, form.batch), -weight)


@lru_cache(maxsize=8)
def _twice_the_energy_at_rest(weak: WeakForm, unknown: FieldSymbol) -> Expr:
    """The energy is E(0) + ½ a(u, u) − l(u), and it is zero at u = ū."""
    assert weak.linear is not None and weak.bilinear is not None
    shifted = {unknown: SHIFT, test_function(unknown): SHIFT}
    return expand(substitute(2 * weak.linear - weak.bilinear, shifted))


def energy_at_rest(solution: Solution, weight: float) -> Iterator[Term]:
    """weight · twice the energy that the springs and sliding edges which move would hold if the part did not."""
    equation, problem = solution.displacement.equation, solution.problem
    for case, conditions in enumerate(solution.statics.weak_supports):
        for number, condition in conditions.items():
            if any(problem.supports[number].shift(problem.cases[case])):
                energy = _twice_the_energy_at_rest(equation.physics.edges[condition.kind], equation.physics.unknown)
                batch = solution.sides(condition.sides, case).with_constants(**condition.constants)
                yield Term(energy, LENGTH, batch, case, weight, is_work=True)

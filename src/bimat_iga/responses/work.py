"""The two sides of the weak form, a(u, v) and l(v), as integrals that can be differentiated.

Here u is a solved field, and v is a given test function, such as an adjoint state. The adjoint method needs the
derivatives of these integrals by the geometry, and so do the compliance and the reactions.
"""

from collections.abc import Iterator

from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import Form
from bimat_iga.forms.quadrature import assembly_rule
from bimat_iga.responses.algebra import Term
from bimat_iga.runtime.arrays import Floats, Mask


def form_term(state: SolvedField, form: Form, case: int, test: Floats, weight: float) -> Term:
    """Make the term of one form of a field's equation, with u from this load case and v from `test`.

    A term is a weighted integral over a batch of elements or sides. It is marked as work for Céa's method, which
    treats the work of loads and supports on edges apart from the other terms.
    """
    batch = form.batch.with_fields(**{state.name: state.at_nodes[case]}, test=test)
    return Term(form.integrand, assembly_rule(batch), batch, case, weight, is_work=True)


def internal_work(state: SolvedField, case: int, test: Floats, elements: Mask, weight: float) -> Iterator[Term]:
    """List the terms of weight · a(u, v) on the marked (elements,). `test` has v's (nodes, components) coefficients."""
    for form in state.equation.bilinear:
        yield form_term(state, form.within(elements), case, test, weight)


def external_work(state: SolvedField, case: int, test: Floats, elements: Mask, weight: float) -> Iterator[Term]:
    """List terms whose sum has the same derivative by the geometry as weight · l(v), on the marked (elements,).

    Their sum need not have the value of l(v), for two reasons. A point force at a fixed vertex has no term, since its
    work does not change with the geometry. And a load that is given as a total force has a second, negative term. That
    term stands for the fall of the traction as its edge grows, which the first term's derivative does not see.
    """
    for form in state.equation.linear[case]:
        yield form_term(state, form.within(elements), case, test, weight)
    for form in state.equation.load_corrections(case, test):
        part = form.within(elements)
        yield form_term(state, part, case, part.batch.fields["test"], -weight)

"""The words in which a user states an equation: `unknown`, `dx` and `ds`. The rest is plain UFL."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import SQUARE, QuantitySymbol, in_our_symbols, quantity
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.places import on_outline
from bimat_iga.problem.tables.equations import EquationEdge
from bimat_iga.runtime.errors import InputError

_MOST_COMPONENTS = 6
"""The compiled form has a factor for each pair of components, so its size grows as their square."""
_FIXED_QUADRATURE = "The quadrature is fixed, so leave out degree, scheme and metadata."


class TestSymbol(QuantitySymbol):
    """The test function that goes with one unknown."""

    def __init__(self, trial: QuantitySymbol) -> None:
        super().__init__(f"test function of {trial.name}", trial.ufl_shape)
        self.trial = trial

    def __reduce__(self) -> tuple[Any, ...]:
        return _test_symbol, (self.trial,)


@cache
def _test_symbol(trial: QuantitySymbol) -> TestSymbol:
    return TestSymbol(trial)


def unknown(name: str, components: int = 1) -> tuple[Expr, Expr]:
    """Make the field of this name, and its test function. With several components, both are vectors.

    The field stands for the trial function in its own equation. In a later equation or a response, it is the solution.
    """
    name = rules.argument("name", name, rules.identifier)
    components = rules.argument("components", components, rules.whole(1, _MOST_COMPONENTS))
    trial = quantity(name) if components == 1 else quantity(name, components)
    return trial, _test_symbol(trial)


class _AreaMeasure(ufl.Measure):  # type: ignore[name-defined]
    def __call__(self, material: str = ALL, **options: Any) -> Any:
        """Return the measure of one material's area."""
        if options or not isinstance(material, str):
            raise InputError(f'dx takes the name of a material, as in dx("matrix"). {_FIXED_QUADRATURE}')
        return _AreaMeasure("dx", domain=SQUARE, metadata={"material": material})


class _EdgeMeasure(ufl.Measure):  # type: ignore[name-defined]
    def __call__(self, edge: str | None = None, *, material: str = ALL, **place: Any) -> Any:
        """Return the measure of one edge, or of the "interface". `range`, `near` and `segment` serve as for a load.

        With `material`, only that material's side counts.
        """
        if not isinstance(edge, str | None) or place.keys() & {"degree", "scheme", "metadata"}:
            raise InputError(f'ds takes the name of an edge, as in ds("left"). {_FIXED_QUADRATURE}')
        with rules.under("ds: "):
            stated = EquationEdge.from_table({"edge": edge, **place})
        if stated.point or (stated.range and not on_outline(stated)):
            raise InputError('ds needs an edge of the outline for this, as in ds("top", range=(2, 3)).')
        return _EdgeMeasure("ds", domain=SQUARE, metadata={"material": material, "place": stated})


dx = _AreaMeasure("dx", domain=SQUARE)
"""The area of all solid."""
ds = _EdgeMeasure("ds", domain=SQUARE)
"""The whole boundary of the solid: the outline, and the walls of the designed holes."""


@dataclass(frozen=True)
class Region:
    """A region is the area or the edge over which one integral of a form is taken."""

    material: str
    edge: EquationEdge | None
    """The edge is None for an integral over the area."""


def region_of(measure: Any) -> Region:
    """Read the region of a UFL measure, or of an integral."""
    kind, metadata = measure.integral_type(), measure.metadata()
    if kind not in ("cell", "exterior_facet") or measure.subdomain_id() != "everywhere":
        raise InputError(
            'A form has a measure that this mesh lacks. Use bi.dx, bi.dx("matrix"), bi.ds("left") or '
            'bi.ds("interface"): regions have names and no numbers, and the fields are continuous, so there is no dS.'
        )
    if metadata.keys() - {"material", "place"}:
        raise InputError(f"A measure has options. {_FIXED_QUADRATURE}")
    edge = None if kind == "cell" else metadata.get("place", EquationEdge())
    return Region(metadata.get("material", ALL), edge)


def integrals_of(form: Any) -> list[tuple[Region, Expr]]:
    """List the regions and the integrands of a UFL form."""
    return [(region_of(integral), in_our_symbols(integral.integrand())) for integral in form.integrals()]

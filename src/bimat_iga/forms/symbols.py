"""The symbols that integrands are written in.

A symbol is a name and a shape. Its values come later, from the elements on which the integrand is evaluated, so no
new problem compiles a form again. `ufl.grad` of a symbol is its gradient in the plane of the part. UFL tells symbols
apart by a serial number, so each is made once in a process, and a pickle holds only its name.
"""

from functools import cache
from typing import Any

import numpy as np

from bimat_iga.forms.language import Expr, nodes_of, substitute, ufl

SQUARE = ufl.Mesh(ufl.VectorElement("Q", ufl.quadrilateral, 1))
"""As in tIGAr, each element is a unit square of its own, and the geometry is one more cubic field on it."""


def cubics(components: int) -> Expr:
    """Return the UFL space of bicubics on the square: of scalars for one component, and otherwise of vectors."""
    element = ufl.FiniteElement("DQ", ufl.quadrilateral, 3)
    return ufl.FunctionSpace(SQUARE, element if components == 1 else ufl.VectorElement(element, dim=components))


class FieldSymbol(ufl.Coefficient):  # type: ignore[name-defined]
    """A function of the spline space.

    It reads the first components of the values of its name. So the displacement in the plane is one symbol, whether or
    not a plate's deflection and slopes follow it.
    """

    def __init__(self, name: str, components: int) -> None:
        super().__init__(cubics(components))
        self.name, self.components = name, components

    def __reduce__(self) -> tuple[Any, ...]:
        return field, (self.name, self.components)


class ConstantSymbol(ufl.Coefficient):  # type: ignore[name-defined]
    """A number that may differ from element to element, such as a modulus."""

    def __init__(self, name: str) -> None:
        super().__init__(ufl.FunctionSpace(SQUARE, ufl.FiniteElement("DQ", ufl.quadrilateral, 0)))
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return constant, (self.name,)


class QuantitySymbol(ufl.Coefficient):  # type: ignore[name-defined]
    """A placeholder for a derived quantity, such as the stress. The physics that was solved supplies its formula."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        element = ufl.FiniteElement("DQ", ufl.quadrilateral, 3)
        super().__init__(ufl.FunctionSpace(SQUARE, ufl.TensorElement(element, shape=shape) if shape else element))
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return quantity, (self.name, *self.ufl_shape)

    @property
    def description(self) -> str:
        """The words by which an error names the quantity."""
        return f"the {self.name.removesuffix('_squared').replace('_', ' ')}"


@cache
def quantity(name: str, *shape: int) -> QuantitySymbol:
    return QuantitySymbol(name, shape)


_field = cache(FieldSymbol)


def field(name: str, components: int = 1) -> FieldSymbol:
    """Return the symbol of a field. The same name and number of components always give the same symbol."""
    return _field(name, components)


def test_function(unknown: FieldSymbol) -> FieldSymbol:
    """Return the test function v that goes with this unknown u in a weak form."""
    return field("test", unknown.components)


test_function.__test__ = False  # type: ignore[attr-defined]  # It is no test, whatever pytest makes of the name.


@cache
def constant(name: str) -> ConstantSymbol:
    return ConstantSymbol(name)


def constant_vector(name: str) -> Expr:
    """Return the vector of the constants NAME_x and NAME_y."""
    return ufl.as_vector([constant(f"{name}_x"), constant(f"{name}_y")])


def constant_tensor(name: str) -> Expr:
    """Return the symmetric tensor of the constants NAME_xx, NAME_yy and NAME_xy."""
    xx, yy, xy = (constant(f"{name}_{axes}") for axes in ("xx", "yy", "xy"))
    return ufl.as_matrix([[xx, xy], [xy, yy]])


def turned(name: str, along_axes: tuple[float, float], degrees: float) -> dict[str, float]:
    """Return the components of `constant_tensor(name)`, from its principal values and the angle of their axes."""
    first, second = along_axes
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return {
        f"{name}_xx": first * cosine**2 + second * sine**2,
        f"{name}_yy": first * sine**2 + second * cosine**2,
        f"{name}_xy": (first - second) * cosine * sine,
    }


def symbols_in(expression: Expr) -> list[FieldSymbol | ConstantSymbol]:
    return nodes_of(expression, FieldSymbol | ConstantSymbol)


def in_our_symbols(expression: Expr) -> Expr:
    """Rebuild a user's expression with our own position and normal, and with numbers for DOLFIN's constants."""
    replacements = dict.fromkeys(nodes_of(expression, ufl.SpatialCoordinate), POSITION)
    replacements |= dict.fromkeys(nodes_of(expression, ufl.FacetNormal), NORMAL)
    for node in nodes_of(expression, ufl.Coefficient):
        if hasattr(node, "values"):
            numbers = node.values().reshape(node.ufl_shape).tolist()
            replacements[node] = ufl.as_tensor(numbers) if node.ufl_shape else ufl.as_ufl(numbers)
    return substitute(expression, replacements)


POSITION = ufl.SpatialCoordinate(SQUARE)
THICKNESS = constant("thickness")
"""The element's thickness, which every batch supplies. The measure already puts it once on each integral."""
NORMAL = field("normal", 2)
"""On an edge, the unit normal out of the element. Its gradient is its change along the edge."""
ELEMENT_AREA = field("element area")
"""The Jacobian of the element's map, which is about its area."""
DEPTH = field("depth")
"""On an edge, the element's size across it."""

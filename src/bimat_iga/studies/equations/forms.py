"""A user's equation as physics of the chain, with the constants that those read.

Each integral is multiplied by a constant that is 1 in the materials of its region. In a mixture that constant is a
modulus in a(u, v) and an amount in l(v), which is the SIMP method for any equation. A part of l(v) that reads a
gradient, as a thermal load or Joule's heat does, takes the modulus too.

Dirichlet data that vary along an edge are lifted: a first field g takes their L² projection on the edges, and the
unknown is g plus a second field that vanishes there. Both are fields of the chain, so the gradient stays exact.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from bimat_iga.analysis.constants import ByMaterial, MaterialConstant, Mixing, mixing_of, stated_constants
from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.properties import TrialElement
from bimat_iga.forms.pull_back import in_plane_terms
from bimat_iga.forms.symbols import NORMAL, FieldSymbol, constant, field, symbols_in, test_function
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.studies.equations.language import Region
from bimat_iga.studies.equations.regions import indicator, is_on_walls
from bimat_iga.studies.equations.statement import Fixed, WeakStatement, with_plain_fields

_WALLS = constant("walls per area")
"""A mixture has no walls, so what acts on them acts in its holes, as if those contained this much wall."""
_WALL_STIFFNESS = constant("wall stiffness")
"""A value that is fixed on the walls is there enforced by this penalty."""


def _in_region(region: Region, side: str) -> Expr:
    """Return the constant that is 1 in a region's materials. `side` says how it mixes: as "modulus" or "amount"."""
    return constant(f"{side} in {region.material}")


def _is_like_modulus(linear: Expr | None) -> bool:
    return linear is not None and mixing_of(linear) is Mixing.MODULUS


def _sum(parts: Iterable[Expr | None]) -> Expr | None:
    present = [part for part in parts if part is not None]
    return sum(present[1:], present[0]) if present else None


def _added(forms: list[WeakForm]) -> WeakForm:
    return WeakForm(_sum(weak.bilinear for weak in forms), _sum(weak.linear for weak in forms))


def _times(weak: WeakForm, of_bilinear: Expr, of_linear: Expr) -> WeakForm:
    bilinear = None if weak.bilinear is None else of_bilinear * weak.bilinear
    linear = None if weak.linear is None else of_linear * weak.linear
    return WeakForm(bilinear, linear)


def _mismatch(unknown: FieldSymbol, fixed: Fixed) -> WeakForm:
    """Return the weak form of (u − value) v, in the component that a condition fixes."""
    u, v = unknown, test_function(unknown)
    if unknown.ufl_shape:
        u, v = u[fixed.component], v[fixed.component]
    return WeakForm(u * v, fixed.value * v)


def _written_out(weak: WeakForm, before: tuple[Physics, ...]) -> WeakForm:
    """Replace each quantity that a weak form reads by its formula in the fields that were solved before."""
    parts = weak.bilinear, weak.linear
    return WeakForm(*(None if part is None else in_plane_terms(part, before, None) for part in parts))


def lifting_field(statement: WeakStatement) -> FieldSymbol:
    return field(f"lifting of {statement.name}", statement.unknown.components)


@lru_cache(maxsize=32)
def lifting_physics(statement: WeakStatement, before: tuple[Physics, ...]) -> Physics:
    """Make the projection of the Dirichlet data. Each edge's condition is named by its number in `statement.fixed`."""
    lifting = lifting_field(statement)
    edges = {
        str(number): _written_out(_mismatch(lifting, fixed), before)
        for number, fixed in enumerate(statement.fixed)
        if fixed.varies
    }
    return Physics(lifting, WeakForm(), edges)


def _reads_normal(weak: WeakForm) -> bool:
    parts = [part for part in (weak.bilinear, weak.linear) if part is not None]
    return any(symbol is NORMAL for part in parts for symbol in symbols_in(part))


def _in_holes(statement: WeakStatement) -> Iterable[WeakForm]:
    """List what stands for the conditions on the walls in a mixture. A term that reads the normal has nothing."""
    for region, weak in statement.integrals:
        if region.edge and is_on_walls(region.edge) and not _reads_normal(weak):
            yield _times(weak, _WALLS, _WALLS)
    last_of_component = {fixed.component: fixed for fixed in statement.fixed if is_on_walls(fixed.place)}
    for fixed in last_of_component.values():
        mismatch = _mismatch(statement.unknown, fixed)
        if not _reads_normal(mismatch):
            yield _times(mismatch, _WALL_STIFFNESS, _WALL_STIFFNESS)


@lru_cache(maxsize=32)
def own_physics(statement: WeakStatement, before: tuple[Physics, ...], in_mixture: bool) -> Physics:
    """Make the physics of an equation. Each edge's condition is named by its number in `statement.integrals`."""
    unknown = statement.unknown
    lifting = lifting_field(statement) if any(fixed.varies for fixed in statement.fixed) else None

    def finished(weak: WeakForm) -> WeakForm:
        """Move a(g, v) of the lifting g to the right side, and write out the quantities."""
        if lifting is not None and weak.bilinear is not None:
            weak = WeakForm(weak.bilinear, _sum([weak.linear, -substitute(weak.bilinear, {unknown: lifting})]))
        return _written_out(weak, before)

    in_area = list(_in_holes(statement)) if in_mixture else []
    edges = {}
    for number, (region, weak) in enumerate(statement.integrals):
        of_linear = _in_region(region, "modulus" if _is_like_modulus(weak.linear) else "amount")
        confined = _times(weak, _in_region(region, "modulus"), of_linear)
        if region.edge is None:
            in_area.append(confined)
        else:
            edges[str(number)] = finished(confined)
    whole = unknown if lifting is None else unknown + lifting
    return Physics(unknown, finished(_added(in_area)), edges, {statement.name: whole}, definite=False)


def own_constants(statement: WeakStatement, materials: Materials) -> dict[str, MaterialConstant]:
    """Collect the constants of the regions, and the user's own. One that is in a(u, v) mixes as a modulus does."""
    stated = [fixed.value for fixed in statement.fixed if fixed.varies]
    linear = [weak.linear for _, weak in statement.integrals if weak.linear is not None]
    bilinear = [weak.bilinear for _, weak in statement.integrals if weak.bilinear is not None]
    penalized = [*bilinear, *filter(_is_like_modulus, linear)]
    constants: dict[str, MaterialConstant] = {}
    for expression in (*stated, *linear):
        constants |= stated_constants(expression, materials)
    for expression in penalized:
        constants |= stated_constants(expression, materials, Mixing.PENALIZED_RATIO)
    for region, _ in statement.integrals:
        for side, mixing in (("modulus", Mixing.MODULUS), ("amount", Mixing.AMOUNT)):
            constants[_in_region(region, side).name] = MaterialConstant(indicator(region, materials), mixing)
    return constants


@lru_cache(maxsize=32)
def stiffnesses(statement: WeakStatement, materials: Materials) -> list[float]:
    """Return for each material the mean factor of ∇u · ∇v in a(u, v), as a conductivity is in the equation of heat."""
    u, v = statement.unknown, test_function(statement.unknown)
    only_gradients = {ufl.grad(u): ufl.grad(u), ufl.grad(v): ufl.grad(v), u: 0 * u, v: 0 * v}
    in_area = [(region, weak) for region, weak in statement.integrals if not region.edge and weak.bilinear is not None]
    principal = _sum(
        _in_region(region, "modulus") * substitute(weak.bilinear, only_gradients) for region, weak in in_area
    )
    a = TrialElement(with_plain_fields(principal), False, u)
    laplacian = TrialElement(ufl.inner(ufl.grad(u), ufl.grad(v)), False, u)
    w, constants = a.functions[0], own_constants(statement, materials)
    found = np.zeros(len(materials.names))
    for number in materials.solids:
        own = {name: constant.values[number] for name, constant in constants.items()}
        found[number] = abs(a(w, w, **own)) / laplacian(w, w)
    return np.nan_to_num(found).tolist()  # A factor such as sqrt(1 − x²) may be undefined on the trial element.


def wall_constants(statement: WeakStatement, materials: Materials, depth: float) -> ByMaterial:
    """Return the constants with which a mixture's holes stand for their walls, within this depth."""
    in_hole = 1.0 * (np.arange(len(materials.names)) == materials.hole)
    penalty = (max(stiffnesses(statement, materials)) or 1.0) / depth
    return {
        _WALLS.name: MaterialConstant(in_hole / depth, Mixing.IN_HOLES),
        _WALL_STIFFNESS.name: MaterialConstant(penalty * in_hole / depth, Mixing.IN_HOLES),
    }

"""The elements and the sides of a mesh over which a user's integral is taken."""

import numpy as np

from bimat_iga.analysis.conditions import hole_walls, sides_under
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.places import on_outline
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.equations import EquationEdge
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.equations.language import Region


def is_on_walls(edge: EquationEdge) -> bool:
    """Tell whether a place includes the walls of the designed holes."""
    return edge.point is None and not on_outline(edge)


def sides_of(mesh: SplineMesh, edge: EquationEdge, ranges: Ranges, material: int | None = None) -> Ints:
    """List the sides on an edge, whose ranges of the outline are given.

    The interface has two sides between solids. It is taken from that of the `material`, or else from one of them.
    """
    connectivity = mesh.connectivity
    if edge.edge == INTERFACE:
        return connectivity.interface_once if material is None else connectivity.interface_sides(material)
    return sides_under(mesh, ranges) if on_outline(edge) else np.concatenate([connectivity.boundary, hole_walls(mesh)])


def material_number(region: Region, materials: Materials) -> int | None:
    """Return the number of the one material to which a region is confined, if it is."""
    if region.material == ALL:
        return None
    with rules.under("A measure's "):
        number = materials.number(region.material)
    if number == materials.hole:
        raise InputError(f"A measure names {region.material}, which is a hole and has no elements. Name a solid.")
    return number


def indicator(region: Region, materials: Materials) -> Floats:
    """Return (materials,) ones for the solids of a region, and zeros for the others."""
    number = material_number(region, materials)
    return 1.0 * np.isin(np.arange(len(materials.names)), materials.solids if number is None else number)

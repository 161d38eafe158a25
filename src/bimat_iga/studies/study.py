"""A study is one kind of physics, with all that the rest of the package needs to know of it.

The code above the studies never asks which physics is solved. It asks each study of the problem for its goals, its
figures and its views, through the methods of this class. All but `applies` have a default that adds nothing, so a new
study overrides only what it has. It joins the product through the list in `registry.py`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bimat_iga.analysis.chain import BaseStudy
from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.responses.algebra import Limit, Response
from bimat_iga.responses.geometric import VolumeFraction
from bimat_iga.responses.of_mixtures import Relaxation
from bimat_iga.responses.peaks import Peak
from bimat_iga.responses.sampling import InterfaceCurve
from bimat_iga.responses.singularities import Singularities, SingularPoint
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

Key = tuple[str, ...]
"""A key is the path to a figure in result.json, such as ("stress", "matrix", "max")."""


class Caption(NamedTuple):
    """A caption holds what the report calls a figure, and how it explains it."""

    name: str
    quantity: str
    """The quantity is the kind of the figure's unit, as `Units` knows it."""
    meaning: str


class Reading(NamedTuple):
    """A reading is one figure, as the error estimate compares it between two meshes."""

    value: float | None
    energy: Expr = None
    """This vector holds a flux and then the gradient that drives it. The mesh is refined where their product errs."""
    least_scale: float = 0.0
    """The error of a figure that may be zero counts against at least this size."""
    at: Point | None = None
    """A largest stress lies at this point."""
    converges: bool = True
    rounding: float = 0.0
    """A value below this size may be a zero that rounding has disturbed."""


class PeakSearch(Protocol):
    """A peak search finds the largest value of a field, outside some shapes."""

    def largest(self, solution: Solution, outside: Any = None) -> Peak | None: ...


class EdgeMark(NamedTuple):
    """An edge mark shows a boundary condition in the pictures, as a wavy band."""

    tag: str
    text: str
    ranges: Ranges
    on_walls: bool


class Study(BaseStudy):
    """A study answers the package's questions about one kind of physics. `BaseStudy` has `applies` and `solve`."""

    # ---- The goals of a run

    def standard_responses(self, problem: Problem) -> dict[str, Response]:
        """Name the responses that every result and every row of a history reports, in the order of the columns."""
        return {"volume_fraction": VolumeFraction()}

    def objectives(self, problem: Problem) -> dict[str, Response]:
        """Name the responses that `objective.minimize` may choose."""
        return {}

    def limits(self, problem: Problem) -> Iterable[Limit]:
        """List the study's limits that the problem states."""
        return ()

    def worst_figures(self, problem: Problem) -> Iterable[Limit]:
        """List the figures for which a travelling load's worst position is searched. Only a limit's sense counts."""
        return self.limits(problem)

    def require_sensible_run(self, solution: Solution, figure: Response) -> None:
        """Refuse, at its first analysis, a run for this figure that could find nothing."""

    def require_whole(self, solution: Solution, figure: Response) -> None:
        """Raise a LoadPathError for a design that can be solved, but that a run for this figure must not take."""

    def unused_supports(self, solution: Solution) -> dict[str, bool]:
        """Name the supports that holes have cut off, each with whether the design may do without it."""
        return {}

    # ---- What a design has to respect

    def needs_solid(self, problem: Problem, boundary: Boundary) -> Iterable[tuple[str, Ranges | Floats]]:
        """List the ranges and the (2,) points that no hole may reach, each with the key of its entry."""
        return ()

    def needs_ring(self, problem: Problem, boundary: Boundary) -> Iterable[tuple[str, Ranges, bool]]:
        """List the edges whose holes must stay closed, each with its key and whether a design may leave it unused."""
        return ()

    def supported_edges(self, problem: Problem, boundary: Boundary) -> Iterable[Ranges]:
        """List the edges on which the field is supported. The design may use any part of them, or none."""
        return ()

    # ---- The first stage, in which each element holds a mixture of the materials, given by densities

    load_path: ClassVar[Response | None] = None
    """This response grows without bound as a load is cut off. A little of it keeps a layout in one piece."""

    def drives_mixture(self, problem: Problem) -> bool:
        """Tell whether anything acts on a mixture, which has no walls of holes to act on."""
        return False

    def stiffnesses(self, problem: Problem) -> list[float] | None:
        """Return a number for each material, by which a mixture ranks them: the modulus, or what corresponds to it."""
        return None

    def surrogate(self, response: Response, relaxation: Relaxation) -> Response | None:
        """Return what stands for one of the study's responses in a mixture, or None if it needs nothing."""
        return None

    # ---- The figures of a result

    captions: ClassVar[Mapping[str, Caption]] = {}
    """The report's rows are listed by their keys in result.json. A dot leads into a table; a list gives many rows."""
    limited_figures: ClassVar[Mapping[str, str]] = {}
    """This table maps a key of [constraints] to the key of the figure that it bounds."""

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        """Return the study's entries of result.json for a problem that does not ask for it."""
        return {}

    def figures(self, solution: Solution) -> dict[str, Any]:
        """Return the study's entries of result.json. All ranks call this together."""
        return {}

    def own_captions(self, problem: Problem, summary: Mapping[str, Any]) -> Iterable[tuple[Key, Caption]]:
        """List the report's rows whose keys depend on the problem, such as one for each probe."""
        return ()

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        """Pick from result.json the figures that the console prints, under their names in words."""
        return {}

    def further_gradients(self, solution: Solution) -> dict[str, Response]:
        """Name the responses whose gradients are saved beside those of the standard ones."""
        return {}

    def checked_responses(self, problem: Problem) -> dict[str, Response]:
        """Name the responses whose gradients `check` verifies by default, beside the standard ones and the goals."""
        return {}

    def cautions(self, solution: Solution) -> Iterable[str]:
        """List the warnings that a reader of the result must be given."""
        return ()

    def alarms(self, solution: Solution) -> Iterable[tuple[str, str]]:
        """List the failures that no limit need state, each as a sentence for the report's verdict and as a warning."""
        return ()

    def notes(self, problem: Problem) -> Iterable[str]:
        """List the sentences in which the report says what the study assumes. They need no action, unlike warnings."""
        return ()

    # ---- The accuracy of those figures

    def singular_points(self, solution: Solution) -> list[SingularPoint]:
        """List the points at which the exact solution is singular, so that no mesh converges there."""
        return []

    def rough_points(self, solution: Solution) -> Floats:
        """Return (n, 2) points at which the solution is bounded but not smooth. Local refinement includes them."""
        return np.empty((0, 2))

    def peaks(self, solution: Solution) -> Mapping[Key, PeakSearch]:
        """Name the figures that are largest values, and that a singular point would therefore spoil."""
        return {}

    def blank_estimates(self, problem: Problem) -> Iterable[Key]:
        """List the figures that the error estimate shows as null, unless they are read."""
        return ()

    def readings(self, solution: Solution, singular: Singularities) -> Iterable[tuple[Key, Reading]]:
        """List the figures whose error is estimated. Largest values are taken away from the singular points."""
        return ()

    # ---- Pictures and files

    def edge_marks(self, problem: Problem, boundary: Boundary) -> Iterable[EdgeMark]:
        """List the study's boundary conditions that the pictures mark."""
        return ()

    def views(self, solution: Solution) -> Iterable[View]:
        """List the fields that design.png and the report show. All ranks call this together."""
        return ()

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        """Name the kinds of `State.plot`. Each function takes the solution, and the user's options."""
        return {}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        """Return the fields for ParaView, at the points of `at_element_nodes`."""
        return {}

    def blank_interface_columns(self, problem: Problem) -> Iterable[str]:
        """List the columns that interface.csv has even where no curve fills them."""
        return ()

    def interface_columns(self, curve: InterfaceCurve) -> dict[str, Floats]:
        """Return the study's (points,) columns of interface.csv along one curve."""
        return {}

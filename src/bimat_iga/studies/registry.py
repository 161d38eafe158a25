"""The list of all studies, and the questions that are put to them together.

A study is one kind of physics, such as elasticity or heat conduction. A problem may ask for several.
"""

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Response
from bimat_iga.responses.singularities import Singularities, singularities_at
from bimat_iga.responses.views import View
from bimat_iga.studies.contact.study import Joints
from bimat_iga.studies.elasticity.study import Elasticity
from bimat_iga.studies.equations.study import OwnEquations
from bimat_iga.studies.heat.study import Conduction
from bimat_iga.studies.modes.study import Modes
from bimat_iga.studies.plate.lateral_study import LateralBuckling
from bimat_iga.studies.plate.study import Plate
from bimat_iga.studies.rubber.study import Rubber
from bimat_iga.studies.study import Key, PeakSearch, Study

STUDIES: tuple[Study, ...] = (
    Elasticity(),
    Rubber(),
    Plate(),
    Modes(),
    LateralBuckling(),
    Joints(),
    Conduction(),
    OwnEquations(),
)
"""Results list their figures in this order. A problem's first study decides which pieces of solid belong to the part:
for elasticity those that a support holds. Any other piece is an island, and is left out of the analysis."""


def studies_of(problem: Problem) -> list[Study]:
    """List the studies that a problem asks for. A subclass takes its base's place, as Rubber takes Elasticity's."""
    asked = [study for study in STUDIES if study.applies(problem)]
    base_classes = {base for study in asked for base in type(study).__mro__[1:]}
    return [study for study in asked if type(study) not in base_classes]


def model_of(problem: Problem, hot_spots: tuple[HotSpots, ...] = (), splits: int = 0) -> Model:
    """Make a problem ready for the analysis of many designs.

    Its meshes are finer around the hot spots, and each of their elements is split into four `splits` times.
    """
    return Model(problem, studies_of(problem), hot_spots, splits)


def standard_responses(problem: Problem) -> dict[str, Response]:
    """Name the responses that every result and every row of a history reports."""
    return {name: own for study in studies_of(problem) for name, own in study.standard_responses(problem).items()}


def find_singularities(solution: Solution) -> Singularities:
    """Collect the points at which any study's exact solution is singular."""
    points = [point for study in studies_of(solution.problem) for point in study.singular_points(solution)]
    return singularities_at(solution, points)


def peak_searches(solution: Solution) -> dict[Key, PeakSearch]:
    """Name the search behind each figure of result.json that is a largest stress."""
    return {key: search for study in studies_of(solution.problem) for key, search in study.peaks(solution).items()}


def views_of(solution: Solution) -> list[View]:
    """List the views, which are the fields that can be drawn. All MPI processes call this together.

    A study's `position` is its place in the order of solving. Listing a view solves its field, so one process can then
    draw it alone.
    """
    studies = sorted(studies_of(solution.problem), key=lambda study: study.position)
    return [view for study in studies for view in study.views(solution)]

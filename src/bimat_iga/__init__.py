"""Shape and topology optimization of several materials, with an exact spline interface.

Only the names in `__all__` are public. Each is imported when first used, so that reading a problem
or asking for help does not load FEniCS.
"""

# Nothing is imported at the top, so that the command line can take charge of Ctrl-C at once.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HOMES = {
    "api": "analyze check optimize show",
    "runtime.errors": "BimatError ComputationError InputError",
    "forms.language": "ufl",
    "output.igakit_splines": "design_from_igakit",
    "problem.tables.domain": "Corner Cutout Domain Patch",
    "problem.tables.materials": "Material Materials",
    "problem.tables.supports": "Support",
    "problem.tables.loads": "Load",
    "problem.tables.heat": "Heat",
    "problem.tables.probes": "Probe",
    "problem.tables.modes": "Buckling CarriedMass Vibration",
    "problem.shapes": "Shape",
    "problem.tables.design": "Design Keep Reshape",
    "problem.tables.mesh": "Mesh",
    "problem.tables.stress": "Stress",
    "problem.tables.objective": "Objective",
    "problem.tables.constraints": "Constraints StressLimits",
    "problem.tables.optimizer": "Optimizer",
    "problem.tables.solver": "Solver",
    "problem.problem": "Problem",
    "problem.problem_file": "load_problem",
    "problem.examples": "example",
    "responses.algebra": "Response",
    "responses.geometric": "InterfaceLength Mass VolumeFraction",
    "responses.integral": "Integral",
    "responses.fields": "at",
    "forms.by_material": "by_material",
    "studies.equations.language": "ds dx unknown",
    "studies.equations.statement": "Equation",
    "studies.elasticity.responses.compliance": "Compliance",
    "reduced": "Reduced",
    "studies.elasticity.responses.displacement": "Displacement MaxDisplacement",
    "studies.modes.responses": "BucklingFactor Frequency",
    "studies.plate.lateral": "LateralBucklingFactor",
    "studies.elasticity.responses.reactions": "Reaction",
    "studies.elasticity.responses.stress": "MaxStress StressNorm",
    "responses.width": "MinWidth",
    "studies.heat.responses": "MaxTemperature MeanTemperature",
    "state": "Result State",
}
"""Each module is listed with the public names that it defines."""
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)  # noqa: PLE0605


def __getattr__(name: str) -> "Any":
    """Import a public name from its module."""
    from importlib import import_module

    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

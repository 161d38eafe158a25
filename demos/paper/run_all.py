"""Every study of the paper, in its order. Add --quick for a small size."""

from importlib import import_module

from study import from_command_line

STUDIES = (
    "meshing finite_differences control_points cea_accuracy cea_radius layers comparison "
    "compliance_design interface_stress_design domain_stress_design"
)

study = from_command_line()
for name in STUDIES.split():
    import_module(name).run(study)

"""What does it cost to double a post's buckling factor?

The stiffest post under a force on its top is a straight bar, and a slender one sways at a low load. With a limit on
the factor, the same amount of solid parts into two legs, and is hardly softer.
"""

from dataclasses import replace

from lesson import LONGER, OPTIONS, panels, save

import bimat_iga as bi

# For a quick look, a given start skips the search for a layout.
sides = [{"kind": "rectangle", "center": [x, 100], "size": [60, 220]} for x in (5, 95)]
limited = bi.example("post", LONGER | ({"design.shapes": sides, "design.spans": [8, 8]} if OPTIONS.quick else {}))
free = replace(limited, constraints=replace(limited.constraints, min_buckling_factor=None))

figure, axes = panels(4, height=5.0)
for title, problem, (layout, mode) in (("without the limit", free, axes[:2]), ("with the limit", limited, axes[2:])):
    result = bi.optimize(problem)
    factor = result.value(bi.BucklingFactor())
    print(f"{title}: compliance {result.compliance:.4g}, buckling factor {factor:.3g}, converged: {result.converged}")
    result.plot("design", layout).set_title(f"{title}: compliance {result.compliance:.0f}")
    result.plot("buckling", mode)
save(figure, "buckling")

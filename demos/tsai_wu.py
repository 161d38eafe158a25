"""Which hole does a ply tolerate? A failure criterion of your own, as a limit.

A ply is thirty times as strong along its fibres as across them, so the von Mises stress does not tell when it breaks.
Tsai and Wu's criterion does. We make a hole of a given area, with and without a limit on it.
"""

import numpy as np
from lesson import SIZE, panels, save

import bimat_iga as bi

ANGLE = 15  # degrees from x to the fibres
ALONG, ACROSS, SHEAR = (1500, 1200), (50, 250), 70  # strengths in MPa: in tension, and in compression


def exposure(at):
    """The factor by which the stress is too high. At 1 the ply fails."""
    c, s = np.cos(np.radians(ANGLE)), np.sin(np.radians(ANGLE))
    axes = bi.ufl.as_matrix([[c, s], [-s, c]])
    stress = axes * at.stress * axes.T
    along, across = stress[0, 0] / np.sqrt(np.prod(ALONG)), stress[1, 1] / np.sqrt(np.prod(ACROSS))
    quadratic = along**2 - along * across + across**2 + (stress[0, 1] / SHEAR) ** 2
    linear = stress[0, 0] * (1 / ALONG[0] - 1 / ALONG[1]) + stress[1, 1] * (1 / ACROSS[0] - 1 / ACROSS[1])
    return linear / 2 + bi.ufl.sqrt(linear**2 / 4 + quadratic)


# A high mean power along the hole's wall stands for the largest value there.
worst = (bi.Integral(lambda at: exposure(at) ** 32, over="interface") / bi.InterfaceLength()) ** (1 / 32)

ply = {"young": [140e3, 10e3], "shear": 5e3, "poisson": 0.3, "angle": ANGLE}
changes = {
    "materials.matrix": ply,
    "loads.0.traction": [45, 0],
    "loads.1.traction": [0, 12],
    "design.shapes.0.radius": 1.2,
    "constraints.min_volume_fraction": 0.045,
    "objective.stress_weight": 0,
}
problem = bi.example("hole", SIZE | changes)
stiffest = bi.optimize(problem)
safe = bi.optimize(problem, constraints=[worst <= 1])

figure, axes = panels(2)
for ax, result in zip(axes, (stiffest, safe), strict=True):
    title = f"compliance {result.compliance:.4g}, Tsai-Wu {result.value(worst):.3f}"
    print(title)
    result.plot("design", ax).set_title(title)
save(figure, "tsai_wu")

"""How large a hole does a ply tolerate? A failure criterion of your own, as a limit.

A ply is thirty times as strong along its fibres as across them, so the von Mises stress does not tell when it breaks.
Tsai and Wu's criterion does. We remove as much as we can, while the hole's wall stays safe by it.
"""

import numpy as np
from lesson import LONGER, panels, save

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
    "loads.0.traction": [70, 0],
    "loads.1.traction": [0, 18],
    "objective": {"minimize": "volume"},
    "optimizer.tolerance": 1e-3,
}
problem = bi.example("hole", changes | LONGER)
start, result = bi.analyze(problem), bi.optimize(problem, constraints=[worst <= 1])

figure, axes = panels(2)
for ax, state in zip(axes, (start, result), strict=True):
    title = f"hole {state.volume_fraction:.1%}, Tsai-Wu {state.value(worst):.3f}"
    print(title)
    state.plot("design", ax).set_title(title)
save(figure, "tsai_wu")

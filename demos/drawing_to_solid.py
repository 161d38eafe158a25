"""How does a drawing become a part?

The tutorial's bracket from Python: read the DXF, optimize, export a solid, and draw the exported file.
"""

import meshio
import numpy as np
from lesson import OPTIONS, SIZE, panels, save
from matplotlib.collections import PolyCollection
from scipy.spatial.transform import Rotation

import bimat_iga as bi

VIEW = Rotation.from_euler("yx", [-30, -25], degrees=True)
LIGHT = np.array([-0.3, 0.5, 0.8])
ALUMINIUM = np.array([0.72, 0.78, 0.85])


def draw_solid(path, ax):
    """The triangles that face the viewer: the walls from far to near, and then the plate's front."""
    solid = meshio.read(path)
    triangles = solid.points[solid.cells[0].data]
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    seen, facing = VIEW.apply(triangles.reshape(-1, 3)).reshape(-1, 3, 3), VIEW.apply(normals)
    order = np.lexsort((seen[..., 2].mean(axis=1), normals[:, 2] > 0.5))
    order = order[facing[order, 2] > 0]
    colors = ALUMINIUM * (0.55 + 0.45 * facing[order] @ LIGHT).clip(0, 1)[:, None]
    ax.add_collection(PolyCollection(seen[order, :, :2], facecolors=colors, edgecolors=colors, linewidths=0.4))
    ax.autoscale()
    ax.set_aspect("equal")


problem = bi.example("bracket", SIZE | ({"mesh.tolerance": 0.5, "design.spans": [12, 9]} if OPTIONS.quick else {}))
blank = bi.analyze(problem)
result = bi.optimize(problem, folder=OPTIONS.output / "bracket", resume=True)
(body,) = result.export(OPTIONS.output / "bracket.stl")
before, after = (1e6 * state.summary["mass"] for state in (blank, result))
print(f"The blank weighs {before:.0f} g, and the part {after:.0f} g.")

figure, (drawing, stress, solid) = panels(3, height=4.4)
blank.plot("problem", drawing).set_title(f"The drawing and its loads: {before:.0f} g")
drawing.get_legend().remove()
result.plot("stress", stress).set_title("The lightest part under 160 MPa")
draw_solid(body, solid)
solid.set_title(f"The exported solid: {after:.0f} g")
for ax in (drawing, stress, solid):
    ax.set_axis_off()
save(figure, "drawing_to_solid")

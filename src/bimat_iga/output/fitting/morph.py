"""This module moves the design's mesh onto a fit, so that the fit can be analysed like the design.

The mesh keeps its connectivity, and with it the supports, the loads and any refinement. So the figures before and after
differ by the change of shape, and hardly by the mesh. The interface's control points follow the fit in least squares.
The outline stays, and the other control points move by a harmonic extension. Points are complex numbers x + iy.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bimat_iga.forms.batch import per_component
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.output.fitting.fit import Fit
from bimat_iga.output.fitting.samples import InterfaceSamples
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import bernstein
from bimat_iga.splines.mesh import SplineMesh


class Morph:
    """A morph maps the offsets at the interface's samples to the motion of the mesh. It is a `MeshMotion`."""

    def __init__(self, samples: InterfaceSamples) -> None:
        self._samples, connectivity = samples, samples.design.mesh.connectivity
        sides = connectivity.curve_nodes(connectivity.interface_once)
        on_outline = connectivity.functions_on(connectivity.curve_nodes(connectivity.boundary))
        self.moving = np.setdiff1d(connectivity.functions_on(sides), on_outline)
        """These control points lie on the interface, and not on the outline."""
        self.to_nodes = per_component(connectivity.to_nodes[:, self.moving], 2)

        along_sides = sparse.kron(sparse.eye_array(len(sides)), bernstein(samples.t))
        self._to_samples = sparse.csr_array(along_sides @ connectivity.to_nodes[sides.ravel()])
        self._of_moving = self._to_samples[:, self.moving]
        self._normal_equations = splu(sparse.csc_array(self._of_moving.T @ self._of_moving))

        # The extension minimizes the squared changes of the legs of all Bézier nets, so small elements are stiff.
        grid = connectivity.nodes.reshape(-1, 4, 4)
        starts = np.r_[grid[:, :, :-1].ravel(), grid[:, :-1].ravel()]
        ends = np.r_[grid[:, :, 1:].ravel(), grid[:, 1:].ravel()]
        legs = connectivity.to_nodes[ends] - connectivity.to_nodes[starts]
        hard_points = connectivity.hard_points[connectivity.hard_points >= 0]
        driven = np.r_[self.moving, on_outline, connectivity.functions_on(hard_points)]
        self._inner = np.setdiff1d(np.arange(legs.shape[1]), driven)
        self._laplacian = sparse.csr_array(legs.T @ legs)[self._inner]
        inner_block = sparse.csc_array(self._laplacian[:, self._inner])
        self._extension = splu(inner_block, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def pull_back(self, gradients: Floats) -> Floats:
        """Turn (sums, moving control points × 2) gradients into (sums, samples) gradients by the offsets."""
        normals = self._samples.normals
        by_x, by_y = (self._of_moving @ self._normal_equations.solve(gradients[:, axis::2].T) for axis in (0, 1))
        return by_x.T * normals.real + by_y.T * normals.imag

    def with_junctions_shifted(self) -> SplineMesh:
        """Return the design's mesh with its junctions where every fit has them."""
        mesh = self._samples.design.mesh
        motion = self._samples.strokes.carried(as_complex(mesh.control_points))
        return replace(mesh, control_points=mesh.control_points + as_pairs(motion))

    def onto(self, fit: Fit) -> Meshing:
        """Return the design's meshing with its interface on the fit."""
        design = self._samples.design
        motion = self._samples.strokes.carried(as_complex(design.mesh.control_points))
        points = self._samples.points + self._to_samples @ motion
        feet = fit.sketch.frames(fit.values, fit.sketch.feet(fit.values, points, fit.feet)).points
        motions = as_pairs(motion)
        motions[self.moving] += self._normal_equations.solve(self._of_moving.T @ as_pairs(feet - points))
        motions[self._inner] -= self._extension.solve(self._laplacian @ motions)

        fitted = design.meshing.fitted
        control_points = fitted.mesh.control_points.copy()
        control_points[design.body.functions] += motions
        return replace(design.meshing, fitted=replace(fitted, mesh=replace(fitted.mesh, control_points=control_points)))

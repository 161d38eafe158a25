"""The points of the design's interface at which a fit is measured, and how far the fit may lie from each.

A fit's offset at a sample is its distance from that sample, positive to the left of the stroke. It stays within the
tolerance. It has less room where a wall is near, which it must not reach, and where a region is kept for one material.
Points are complex numbers x + iy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.kept import MARGIN, kept_regions
from bimat_iga.geometry.curve_set import CurveSet, least_of_each
from bimat_iga.geometry.outline import place_text
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.output.fitting.strokes import Strokes
from bimat_iga.runtime.arrays import Complexes, Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import bernstein, bernstein_slopes

_LEAST_PER_SIDE = 3  # A side of an element has two control points of its own, so three samples determine its motion.
_SPACING = 1 / 600  # On average, the samples lie no farther apart than this share of the part's size.
_USED = 0.95  # The offsets take this share of the tolerance, since they may be larger between two samples.
_SHARE_OF_GAP = 1 / 3  # A fit may cross this share of the way to the nearest wall.
_FACING = 0.97  # Two walls face each other if the cosine of the angle between them exceeds this.
_CHORD_ERROR = 0.01  # Chords stand for the outline within this share of the tolerance.
LEFT, RIGHT = range(2)


@dataclass(frozen=True, eq=False)
class InterfaceSamples:
    """These n samples lie on the interface's sides, equally many on each. Arrays of (2, n) are for left and right."""

    design: Solution
    strokes: Strokes

    @property
    def _knot_span(self) -> float:
        return self.design.meshing.fitted.span

    @cached_property
    def t(self) -> Floats:
        """The samples lie at these parameters of each side."""
        sides = len(self.design.mesh.connectivity.interface)
        wanted = self.strokes.curves.lengths.sum() / (_SPACING * self.design.outline.size)
        count = max(_LEAST_PER_SIDE, int(np.ceil(wanted / sides)))
        return (np.arange(count) + 0.5) / count

    @cached_property
    def _sides(self) -> Complexes:
        mesh = self.design.mesh
        return as_complex(mesh.curves(mesh.connectivity.interface_once))

    @cached_property
    def points(self) -> Complexes:
        return (self._sides @ bernstein(self.t).T).ravel()

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(as_pairs(self.points))

    @cached_property
    def on_strokes(self) -> tuple[Ints, Floats]:
        """Each sample lies on this stroke, at this arc length."""
        return self.strokes.curves.nearest(self.points)

    @cached_property
    def normals(self) -> Complexes:
        """These unit normals point to the left of the strokes."""
        return 1j * self.strokes.curves.at(*self.on_strokes).tangents

    @cached_property
    def materials(self) -> Ints:
        """These (2, n) materials lie on the two sides."""
        connectivity = self.design.mesh.connectivity
        pairs = connectivity.between.repeat(len(self.t), axis=0).T
        # A side has its own element on its left. That is of the lower material, unless that one is a hole.
        has_lower = (connectivity.interface[:, 0] >= 0).repeat(len(self.t))
        along_side = (self._sides @ bernstein_slopes(self.t).T).ravel()
        follows_stroke = (along_side / self.normals).imag < 0
        return np.where(has_lower == follows_stroke, pairs, pairs[::-1])

    @cached_property
    def following(self) -> Ints:
        """Each sample is followed along its stroke by this one. The last of an open stroke has itself."""
        strokes, places = self.on_strokes
        following = np.arange(len(places))
        for stroke, closed in enumerate(self.strokes.closed):
            own = np.flatnonzero(strokes == stroke)
            own = own[np.argsort(places[own])]
            following[own] = np.r_[own[1:], own[0] if closed else own[-1]]
        return following

    @cached_property
    def _walls(self) -> tuple[Complexes, Complexes]:
        """The chords of the interface, and after them those of the outline, run between these points."""
        drawn = self.design.outline.curve_set
        if self.design.problem.design.reshape:  # The edges that moved have left their place in the drawing.
            drawn = CurveSet([edge.curve for edge in self.strokes.graph.edges if not edge.on_interface])
        starts, curves = drawn.polylines(_CHORD_ERROR * self.strokes.tolerance)
        is_last = np.r_[np.diff(curves) > 0, True]
        ends = np.where(is_last, drawn.ends[curves, 1], np.roll(starts, -1))
        return np.r_[self.points, starts], np.r_[self.points[self.following], ends]

    @cached_property
    def _gaps(self) -> tuple[Floats, Ints]:
        """Along its normal, each sample is this far from a wall, which is this chord. Far walls do not count."""
        starts, ends = self._walls
        chords = shapely.STRtree(shapely.linestrings(as_pairs(np.c_[starts, ends])))
        points, directions = np.tile(self.points, 2), np.r_[self.normals, -self.normals]
        reach = self.strokes.tolerance / _SHARE_OF_GAP * np.array([1e-6, 1])
        ray_ends = points[:, None] + directions[:, None] * reach  # A ray starts just off its own wall.
        rays, walls = chords.query(shapely.linestrings(as_pairs(ray_ends)), "intersects")
        along = ends[walls] - starts[walls]
        distances = ((starts[walls] - points[rays]) / along).imag / (directions[rays] / along).imag
        gaps, hit = np.full(len(points), np.inf), np.zeros(len(points), int)
        nearest = least_of_each(rays, distances)
        gaps[rays[nearest]], hit[rays[nearest]] = distances[nearest], walls[nearest]
        return gaps.reshape(2, -1), hit.reshape(2, -1)

    def require_open_features(self) -> None:
        """Refuse a tolerance within which the two walls of a member, a slot or a hole could meet."""
        (gaps, hit), (starts, ends), materials = self._gaps, self._walls, self.design.problem.materials
        preceding = np.arange(len(self.points))
        preceding[self.following] = np.arange(len(self.points))
        # A wedge that runs out into a junction is meant to close. It has no narrowest place away from its tip.
        before, after = gaps[:, preceding], gaps[:, self.following]
        to_junctions, _ = KDTree(as_pairs(list(self.strokes.junctions))).query(as_pairs(self.points))
        is_narrowest = (gaps <= np.minimum(before, after)) & np.isfinite(before + after)
        is_narrowest &= to_junctions > self._knot_span
        faces_wall = abs(np.sin(np.angle((ends - starts)[hit] / self.normals))) > _FACING
        # The outline does not move, and a hole between it and the solid is no feature of the part.
        on_outline = hit >= len(self.points)
        counts = is_narrowest & faces_wall & ~(on_outline & (self.materials == materials.hole))
        allowed = np.where(counts, np.where(on_outline, gaps, gaps / 2), np.inf)
        side, sample = np.unravel_index(allowed.argmin(), allowed.shape)
        if self.strokes.tolerance >= allowed[side, sample]:
            name = materials.names[self.materials[side, sample]]
            place = place_text(self.points[sample], 100 * self.design.outline.size)  # The factor drops two digits.
            raise InputError(
                f"tolerance = {self.strokes.tolerance:g} could close the {name} at {place}, which is "
                f"{gaps[side, sample]:.3g} wide. Give less than {allowed[side, sample]:.3g}."
            )

    def _to_kept_regions(self) -> Floats:
        """Return how far the fit may go to each side before it takes what is kept for the material there."""
        problem, span = self.design.problem, self._knot_span
        room, points = np.full(self.materials.shape, np.inf), shapely.points(as_pairs(self.points))
        for region in kept_regions(problem, self.design.model.boundary, np.empty((0, 2)), span):
            if region.shape.is_empty:
                continue
            if region.material is None:  # Any solid will do, so only a hole must stay out.
                is_kept = self.materials[::-1] == problem.materials.hole
            else:
                is_kept = self.materials == region.material
            shapely.prepare(region.shape)
            near = shapely.dwithin(region.shape, points, self.strokes.tolerance)
            distances = np.full(len(points), np.inf)
            distances[near] = shapely.distance(region.shape.boundary, points[near])
            distances[shapely.contains(region.shape, points)] *= -1
            # The regions were widened by a margin, most of which the fit may use.
            room = np.where(is_kept, np.minimum(room, np.maximum(distances + 0.8 * MARGIN * span, 0)), room)
        return room

    @cached_property
    def room(self) -> Floats:
        """The fit may lie this far to each side of the samples, as (2, n)."""
        gaps, _ = self._gaps
        to_left = (self.strokes.carried(self.points) / self.normals).real  # The tip of a wedge moves with its junction.
        room = np.minimum(_SHARE_OF_GAP * gaps, self._to_kept_regions()) + np.maximum([to_left, -to_left], 0)
        return np.minimum(room, _USED * self.strokes.tolerance)

"""The picture of a drawing that holds several parts, each with the key that picks it."""

from collections.abc import Sequence

import shapely
from matplotlib.figure import Figure
from shapely.plotting import patch_from_polygon

from bimat_iga.geometry.drawings.parts import ListedPart
from bimat_iga.output.pictures.canvas import INK, encoded, label_coordinates, padded, set_frame, write_at
from bimat_iga.problem.wording import Units


def parts_picture(parts: Sequence[ListedPart], units: Units, format: str) -> bytes:
    """Draw each part in a colour of its own, and return the file's content in this format."""
    figure = Figure(figsize=(12, 9))
    ax = figure.add_subplot()
    for number, part in enumerate(parts):
        shape = shapely.orient_polygons(part.shape)
        ax.add_patch(patch_from_polygon(shape, facecolor=(f"C{number}", 0.35), edgecolor=INK))
        write_at(ax, part.point, part.key)
    set_frame(ax, padded(shapely.total_bounds([part.shape for part in parts]).reshape(2, 2), 0.02))
    label_coordinates(ax, units)
    ax.set_title("Pick one part in [domain]")
    return encoded(figure, format, dpi=130, bbox_inches="tight")

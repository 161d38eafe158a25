"""The colours that pictures and exported files share."""

from collections.abc import Sequence
from itertools import cycle

COLORS = {"matrix": "#cfe0f0", "inclusion": "#d9694f", "interface": "#222222"}
_FURTHER_COLORS = ("#e8c35a", "#4f9d8b", "#7d6bb0", "#8a6a4f", "#e6a8c8", "#5d7f3a")


def material_colors(names: Sequence[str]) -> dict[str, str]:
    """Give each named material a colour "#rrggbb", which follows from its place among the names."""
    palette = cycle((COLORS["matrix"], COLORS["inclusion"], *_FURTHER_COLORS))
    return dict(zip(names, palette, strict=False))

"""The problem on which the tests state their own equations."""

from cases import circle

import bimat_iga as bi

WITH_HOLE = {"matrix": {}, "inclusion": {"void": True}}


def strip(*equations, **tables):
    """A strip of 2 by 1 with a round inclusion."""
    usual = {
        "domain": {"size": (2, 1)},
        "materials": {"matrix": {}, "inclusion": {}},
        "design": {"shapes": [circle(0.3, (0.9, 0.45))]},
        "mesh": {"refine": 1},
    }
    return bi.Problem(**usual | tables, equations=equations)

"""Seeded random outlines and designs, with what breaks meshers mixed in."""

import numpy as np
from scipy.ndimage import gaussian_filter

import bimat_iga as bi
from bimat_iga.geometry.chart import chart_of
from bimat_iga.splines.levelset import basis

SPANS = 10
_SHARPEST = np.radians(15)


def _star(rng):
    """Corners about the origin, as complex numbers."""
    count = rng.integers(3, 9)
    turns = (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 2 * np.pi / count
    corners = rng.uniform(25, 60, count) * np.exp(1j * (turns + rng.uniform(0, 7)))
    return list(corners.real + 1j * rng.uniform(0.4, 1) * corners.imag)


def _stairs(rng):
    """Corners of an L, a T or a U, with edges along the axes."""
    x, y = np.sort(rng.uniform(15, 85, 2)) + [-5, 5], rng.uniform(15, 45)
    shapes = [
        [0, 100, 100 + 1j * y, x[0] + 1j * y, x[0] + 70j, 70j],
        [x[0], x[1], x[1] + 1j * y, 100 + 1j * y, 100 + 70j, 70j, 1j * y, x[0] + 1j * y],
        [0, 100, 100 + 70j, x[1] + 70j, x[1] + 1j * y, x[0] + 1j * y, x[0] + 70j, 70j],
    ]
    return [complex(corner) for corner in shapes[rng.integers(3)]]


def _with_details(rng, corners):
    """Some edges get a spike or a notch as sharp as 15°, or a step a thousandth of the part long."""
    found = []
    for start, end in zip(corners, np.roll(corners, -1), strict=True):
        found.append(start)
        middle, along = start + rng.uniform(0.35, 0.65) * (end - start), (end - start) / abs(end - start)
        detail = rng.integers(7)
        if detail < 2:
            depth = rng.uniform(3, 15) * (-1) ** detail
            half = abs(depth) * np.tan(rng.choice([_SHARPEST, rng.uniform(_SHARPEST, 1.5)]) / 2)
            found += [middle - half * along, middle + 1j * depth * along, middle + half * along]
        elif detail == 2:
            found += [middle, middle + 0.1 * along * np.exp(1j * rng.uniform(-2, 2))]
    return found


def _corner_tables(rng, corners):
    tables = []
    for start, end in zip(corners, np.roll(corners, -1), strict=True):
        tables.append({"at": [start.real, start.imag]})
        kind, length = rng.integers(6), abs(end - start)
        if kind == 0 and length > 10:
            through = (start + end) / 2 + 1j * (end - start) * rng.uniform(-0.3, 0.3)
            tables[-1]["through"] = [through.real, through.imag]
        elif kind == 1 and length > 10:
            tables[-1]["fillet"] = 10 ** rng.uniform(-0.5, 0.9)
    return tables


def _cutout(rng, corners):
    center = np.mean(rng.choice(corners, 3)) + complex(*rng.normal(0, 5, 2))
    sizes = 10 ** rng.uniform(-0.3, 1.2, 2)
    keys = [
        {"kind": "circle", "radius": sizes[0]},
        {"kind": "ellipse", "radii": [sizes[0], sizes[0] * rng.uniform(0.25, 1)], "angle": rng.uniform(0, 180)},
        {"kind": "rectangle", "size": list(sizes), "angle": rng.choice([0, rng.uniform(0, 90)])},
    ]
    return {"center": [center.real, center.imag], **keys[rng.choice([0, 0, 1, 2])]}


def random_domain(rng):
    """About 100 across. Draws that cross themselves, or have a corner sharper than 15°, are drawn again."""
    while True:
        corners = _with_details(rng, (_star if rng.random() < 0.6 else _stairs)(rng))
        cutouts = [_cutout(rng, corners) for _ in range(rng.integers(4))]
        try:
            domain = bi.Domain(outline=_corner_tables(rng, corners), cutouts=cutouts)
            angles = chart_of(domain).outline.angles
        except bi.InputError:
            continue
        if abs(angles - np.pi).max() <= np.pi - _SHARPEST + 1e-9:
            return domain


def _fitted(function, chart):
    """Coefficients of a function of complex points of the domain; exact for a bicubic."""
    t = np.linspace(0, 1, 4 * SPANS + 1)
    x, y = np.meshgrid(*(start + length * t for start, length in zip(chart.origin, chart.size, strict=True)))
    to_coefficients = np.linalg.pinv(basis(SPANS, t))
    return to_coefficients @ function(x + 1j * y) @ to_coefficients.T


def _noise(rng, smooth):
    noise = gaussian_filter(rng.uniform(-1, 1, (SPANS + 3, SPANS + 3)), 1.2 * smooth)
    return noise / abs(noise).max()


def _through_corner(rng, chart):
    corner = rng.choice([curve.start for curve in chart.outline.curves])
    center = corner + rng.uniform(0.05, 0.4) * max(chart.size) * np.exp(1j * rng.uniform(0, 7))
    return _fitted(lambda z: abs(z - center) ** 2 - abs(corner - center) ** 2, chart)


def _along_edge(rng, chart):
    """The line or the circle of an edge, on it or a little off."""
    curves = [curve for curve in chart.outline.curves if curve.sweep is not None]
    curve = curves[rng.integers(len(curves))]
    offset = rng.choice([0, 0, 1e-4, 1e-3, 1e-2]) * rng.uniform(-1, 1) * max(chart.size)
    if curve.straight:
        return _fitted(lambda z: ((z - curve.start) / curve.tangents[0]).imag - offset, chart)
    return _fitted(lambda z: abs(z - complex(*curve.center)) ** 2 - (curve.radius + offset) ** 2, chart)


def random_levelset(rng, chart):
    """Rough, smooth, through a corner, or along an edge."""
    kind = rng.integers(4)
    if kind < 2:
        return _noise(rng, smooth=kind)
    coefficients = (_through_corner, _along_edge)[kind - 2](rng, chart)
    return rng.choice([-1, 1]) * coefficients / abs(coefficients).max()


def _touching(rng, chart):
    """Two circles that touch from outside or from inside, exactly or nearly."""
    center = complex(*(chart.origin + rng.uniform(0.3, 0.7, 2) * chart.size))
    radii = rng.uniform(0.1, 0.3, 2) * max(chart.size)
    gap = rng.choice([0, 1e-4, 1e-3]) * rng.uniform(-1, 1) * max(chart.size)
    other = center + (radii[0] + rng.choice([-1, 1]) * radii[1] + gap) * np.exp(1j * rng.uniform(0, 7))
    return [
        _fitted(lambda z, c=c, r=r: abs(z - c) ** 2 - r**2, chart) for c, r in zip((center, other), radii, strict=True)
    ]


def random_levelsets(rng, chart, materials):
    """(materials - 1, rows, columns), of which two may nearly coincide or touch."""
    levelsets = [_noise(rng, smooth=rng.random() < 0.85) + rng.uniform(0, 0.3) for _ in range(materials - 1)]
    one, other = rng.choice(materials - 1, 2, replace=False)
    kind = rng.integers(3)
    if kind == 1:
        difference = rng.choice([0, 1e-4, 1e-3, 1e-2, 1e-1]) * _noise(rng, smooth=True)
        levelsets[other] = rng.choice([-1, 1]) * levelsets[one] + difference
    elif kind == 2:
        levelsets[one], levelsets[other] = _touching(rng, chart)
    return np.array([levelset / abs(levelset).max() for levelset in levelsets])

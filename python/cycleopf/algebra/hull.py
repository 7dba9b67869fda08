"""Straight lines that stay below a polynomial over a range."""

import numpy as np
from numpy.polynomial import Polynomial

# Lines fall short of a convex polynomial by at most its greatest curvature · range² / (8 · 256²).
SAMPLES = 257


def lines_below(curve: Polynomial, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and intercepts of lines whose greatest follows the curve's convex hull."""
    at = np.unique(np.linspace(low, high, SAMPLES))
    slope_of = curve.deriv()
    bends = _within(curve.deriv(3), low, high)
    if len(at) == 1 or curve.deriv(2)(bends).min() >= 0:
        slope = slope_of(at)
        return slope, curve(at) - slope * at
    slope = _hull_slopes(at, curve(at))
    # Each line is pushed down until it touches, which is at an end or where the slopes agree.
    touching = (_within(slope_of - own, low, high) for own in slope)
    intercept = [(curve(x) - own * x).min() for own, x in zip(slope, touching, strict=True)]
    return slope, np.array(intercept)


def _within(polynomial: Polynomial, low: float, high: float) -> np.ndarray:
    """The ends of the range, and points in it among which are all the polynomial's roots there."""
    return np.clip([low, high, *polynomial.trim().roots().real], low, high)


def _hull_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    slopes, corner = [], 0
    while corner < len(x) - 1:
        ahead = (y[corner + 1 :] - y[corner]) / (x[corner + 1 :] - x[corner])
        slopes.append(ahead.min())
        corner += 1 + int(ahead.argmin())
    return np.array(slopes)

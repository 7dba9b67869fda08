"""What the points of a piecewise-linear cost must be like."""

import math
from collections.abc import Sequence
from itertools import pairwise

Points = tuple[tuple[float, float], ...]

# Files round their points, so the slopes of a straight line can dip by this fraction.
_SLOPE_NOISE = 1e-4


def without_repeats(pairs: Sequence[tuple[float, float]]) -> Points:
    """A repeated point, as some programs pad their rows with, says nothing new."""
    return (*pairs[:1], *(pair for before, pair in pairwise(pairs) if pair != before))


def piecewise_problem(points: Points) -> str | None:
    if len(points) < 2:
        return "a piecewise-linear cost needs two different points or more"
    steepest = -math.inf
    for (power, cost), (next_power, next_cost) in pairwise(points):
        if next_power <= power:
            return f"the powers of its points must rise, but {next_power:g} follows {power:g}"
        slope = (next_cost - cost) / (next_power - power)
        if not math.isfinite(slope):
            return f"its slope at {power:g} is infinite"
        if slope < steepest - _SLOPE_NOISE * abs(steepest):
            return (
                f"its slope falls from {steepest:g} to {slope:g} at {power:g}, so it is not convex"
            )
        steepest = max(steepest, slope)
    return None

"""The bound of a DC problem with integer choices: its optimum without them."""

from math import inf

from cycleopf.network.objective import Objective
from cycleopf.search.outcome import Bound, Solution


def dc_bound(continuous: Solution, objective: Objective) -> Bound:
    """The DC problem is convex, so this rests on the solver's own proof of optimality."""
    if not ((found := continuous.dispatch) and found.converged):
        is_empty = continuous.status == "infeasible"
        return Bound(inf, "dc", is_dc=True) if is_empty else Bound(is_dc=True)
    # What was minimised may lie below the true cost.
    exact, unit = objective.of_active_power(), found.network.unit
    convex = exact.conic(unit.lower, unit.upper)
    above = exact.value(found.point, found.flows) - convex.value(found.point, found.flows)
    return Bound(found.objective - max(above, 0.0), "dc", is_dc=True)

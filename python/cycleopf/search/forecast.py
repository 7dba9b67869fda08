"""How the generators will move once all their ramps hold, by a model without a network."""

from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import OPTIMAL, ConicProgram
from cycleopf.engines.clarabel import Solver
from cycleopf.network.links import Link
from cycleopf.network.transport import cheapest_transport, quadratic_costs
from cycleopf.run import Run
from cycleopf.search.starts import Problem


class Forecast(NamedTuple):
    output: np.ndarray
    worth: np.ndarray  # of each ramp: its multiplier times its limit, as a share of the whole cost


def forecast(problem: Problem, ramps: Link) -> Forecast | None:
    """The active outputs of the cheapest transport in each period, moved until the ramps hold.

    Each island keeps its total. A unit pays for its moves at the price of its bus, and a little
    for their square, which stands in for the network. The ramps are narrowed, to err on the side
    of too many units that move.
    """
    network, objective = problem
    _, output, price = cheapest_transport(network, objective)
    unit, program = network.unit, ConicProgram()
    low, high = unit.lower[: len(unit)], unit.pmax
    size = (high - low).clip(1e-6, np.abs(network.bus.load).sum() + 1.0)
    move = program.variables(len(unit))
    linear, quadratic = quadratic_costs(
        objective, *np.clip([low, high], output - size, output + size)
    )
    program.minimise((linear + 2 * quadratic * output - price[unit.bus]) * size * move)
    program.minimise_squares((quadratic * size + tuning.FORECAST_STIFFNESS) * size, move)
    island = network.bus.island
    program.zero("total", (size * move).sum_into(island[unit.bus], island.max() + 1))
    program.between("output limit", (low - output) / size, move, (high - output) / size)
    moved, (after, before) = output + size * move, ramps.positions("p").reshape(2, -1)
    lower, upper = tuning.FORECAST_RAMPS * np.array([ramps.lower, ramps.upper]) / size[after]
    limits = program.between("ramp", lower, (moved[after] - moved[before]) / size[after], upper)
    solved = Solver(program, Run(), tuning.TRIAL_TOLERANCE).solve()
    if solved.status not in OPTIMAL:
        return None
    multipliers = limits.multipliers(solved.multipliers)
    limit = np.nan_to_num(np.where(multipliers > 0, upper, -lower), posinf=0.0)
    cost = abs(((linear + quadratic * output) * output).sum())
    return Forecast(moved.at(solved.x), np.abs(multipliers * limit) / max(cost, 1e-9))

"""The generators' ramps, as links: between periods, and from the output before the first."""

import numpy as np

from cycleopf import tuning
from cycleopf.case import Case
from cycleopf.formats.tables import optional_column
from cycleopf.network.links import LimitNames, Link, term
from cycleopf.network.network import Network
from cycleopf.study.states import generators

RAMP = LimitNames("gen", "ramp", "ramp", "MW")


def ramp_limits(case: Case, ramp: float | None) -> np.ndarray:
    """How far each generator may move up, and down, in an hour, per unit."""
    if ramp is None:
        half_hour = case.gen["ramp_30"].to_numpy()
        both = np.where(half_hour > 0, 2 * half_hour, np.inf)
    else:
        span = (case.gen["pmax"] - case.gen["pmin"]).to_numpy()
        both = np.where(np.isinf(span), np.inf, ramp * np.where(np.isinf(span), 0.0, span))
    own = np.array([optional_column(case.gen, f"ramp_{way}") for way in ("up", "down")])
    return np.where(np.isnan(own), both, own) / case.base_mva


def initial_hours(case: Case) -> np.ndarray:
    """Above 0 for a generator that was on. Unless it says so, one in service has been for long."""
    given = optional_column(case.gen, "initial_hours")
    return np.where(np.isnan(given), np.where(case.gen["status"] > 0, np.inf, -np.inf), given)


def initial_outputs(case: Case) -> np.ndarray:
    """Per unit, of the generators that ran before the first period; NaN where there is none."""
    given = optional_column(case.gen, "initial_pg") / case.base_mva
    return np.where(initial_hours(case) > 0, given, np.nan)


def with_ramps(network: Network, case: Case, ramp: float | None) -> Network:
    """A generator that is out in one of two periods has no ramp between them."""
    unit, place, limits = network.unit, generators(network, case), ramp_limits(case, ramp)
    earlier, row = np.nonzero((place[:-1] >= 0) & (place[1:] >= 0))
    before, after, state = place[earlier, row], place[earlier + 1, row], earlier + 1
    up, down = network.hours[state] * limits[:, row]
    move = term("p", after) - term("p", before)
    link = Link("ramp", -down, move, up, after, state, tuning.TIME_PENALTY, RAMP)
    may_bind = unit.pmax[after] - unit.pmin[before] > up
    may_bind |= unit.pmax[before] - unit.pmin[after] > down
    network = network.with_link(link[np.flatnonzero(may_bind)])

    initial = initial_outputs(case)
    row = np.flatnonzero((place[0] >= 0) & ~np.isnan(initial))
    at, (up, down) = place[0, row], network.hours[0] * limits[:, row]
    move = term("p", at) - initial[row]
    link = Link("initial ramp", -down, move, up, at, 0 * at, tuning.TIME_PENALTY, RAMP)
    may_bind = (unit.pmax[at] - initial[row] > up) | (initial[row] - unit.pmin[at] > down)
    return network.with_link(link[np.flatnonzero(may_bind)])

"""What limits the switching of generators over time, and what a start or a stop costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.case import Case
from cycleopf.formats.tables import optional_column
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.links import LimitNames, Link, term
from cycleopf.network.network import Network
from cycleopf.study.ramps import initial_hours, initial_outputs, ramp_limits
from cycleopf.study.states import generators

HOURS_ROUNDING = 1e-9
INITIAL_ROUNDING = FEASIBILITY_TOLERANCE  # an initial output may come from a solution


class BrokenRule(NamedTuple):
    column: str
    period: int
    row: int
    allowed: float  # the value of the column that would do


@dataclass(frozen=True)
class UnitRules:
    """Arrays are periods × the case's generators, or by generator alone. Powers are per unit.

    An outage of a generator overrules its minimum up time and its `ramp_stop`.
    """

    case: Case
    cases: Sequence[Case]  # of the periods
    hours: np.ndarray
    is_available: np.ndarray
    ramp: float | None
    cost_weight: float
    is_schedule: bool  # a single solve has no starts, stops or times

    def column(self, name: str, blank: float = np.nan) -> np.ndarray:
        return np.array([optional_column(case.gen, name, blank) for case in self.cases])

    @cached_property
    def pmin(self) -> np.ndarray:
        return self.column("pmin") / self.case.base_mva

    @cached_property
    def has_choice(self) -> np.ndarray:
        """The generators that are committed at all. One that never generates stays on."""
        return (self.is_available & (self.column("pmax") > 0)).any(axis=0)

    @cached_property
    def must_run(self) -> np.ndarray:
        return self.is_available & ((self.column("must_run", 0.0) > 0) | ~self.has_choice)

    @cached_property
    def ramps(self) -> np.ndarray:
        """The most that a running unit may move into each period: up, and down."""
        return ramp_limits(self.case, self.ramp)[:, None] * self.hours[:, None]

    @cached_property
    def start_limit(self) -> np.ndarray:
        """The most output in a period that begins with a start."""
        given = optional_column(self.case.gen, "ramp_start") / self.case.base_mva
        return np.where(np.isnan(given), np.maximum(self.pmin, self.ramps[0]), given)

    @cached_property
    def stop_limit(self) -> np.ndarray:
        """The most output before a period that begins with a stop."""
        given = optional_column(self.case.gen, "ramp_stop") / self.case.base_mva
        pmin = np.vstack([self.pmin[:1], self.pmin[:-1]])
        limit = np.where(np.isnan(given), np.maximum(pmin, self.ramps[1]), given)
        return np.where(self.is_available, limit, np.inf)

    @cached_property
    def switching_costs(self) -> np.ndarray:
        """Of a start, and of a stop, at the beginning of each period."""
        if not (self.is_schedule and self.cost_weight) or self.case.gencost is None:
            return np.zeros((2, *self.is_available.shape))
        tables = [case.gencost for case in self.cases if case.gencost is not None]
        names = "startup", "shutdown"
        costs = [[optional_column(table, name, 0.0) for table in tables] for name in names]
        return self.cost_weight * np.array(costs) * self.has_choice

    def switches(self, on: np.ndarray) -> np.ndarray:
        """Masks of the starts and of the stops."""
        before = np.vstack([initial_hours(self.case) > 0, on[:-1]])
        return np.array([on & ~before, before & ~on]) & self.has_choice & self.is_schedule

    def are_kept_by(self, on: np.ndarray) -> bool:
        is_allowed = not ((on & ~self.is_available) | (self.must_run & ~on)).any()
        return is_allowed and not self.broken_by(on)

    def broken_by(self, on: np.ndarray) -> list[BrokenRule]:
        """It goes through the periods one by one, and so is independent of the links."""
        (starts, stops), initial = self.switches(on), initial_outputs(self.case)
        is_abrupt = stops[0] & (initial > self.stop_limit[0] + INITIAL_ROUNDING)
        found = [
            BrokenRule("ramp_stop", 0, row, initial[row] * self.case.base_mva)
            for row in np.flatnonzero(is_abrupt).tolist()
        ]
        lasted = np.abs(initial_hours(self.case))
        for period, hours in enumerate(self.hours):
            for column, is_early in (
                ("min_up", stops[period] & self.is_available[period]),
                ("min_down", starts[period] & ~self.must_run[period]),
            ):
                is_early &= lasted < optional_column(self.case.gen, column, 0.0) - HOURS_ROUNDING
                rows = np.flatnonzero(is_early).tolist()
                found += [BrokenRule(column, period, row, float(lasted[row])) for row in rows]
            lasted = np.where(starts[period] | stops[period], 0.0, lasted) + hours
        return found

    def with_switches(self, network: Network, on: np.ndarray) -> Network:
        """A network that has just the units of `on`, with their start and stop limits and costs."""
        place, is_switched = generators(network, self.case), self.switches(on)
        for name, switches, limit, earlier in (
            ("ramp_start", is_switched[0], self.start_limit, 0),
            ("ramp_stop", is_switched[1], self.stop_limit, 1),
        ):
            period, row = np.nonzero(switches[earlier:])
            at, most = place[period, row], limit[period + earlier, row]
            none, names = np.full(len(at), -np.inf), LimitNames("gen", name, name, "MW")
            link = Link(name, none, term("p", at), most, at, period, tuning.TIME_PENALTY, names)
            may_bind = (at >= 0) & (most < network.unit.pmax[at])
            network = network.with_link(link[np.flatnonzero(may_bind)])
        # A period's starts and stops are charged as an extra variable that is fixed at 1.
        cost = (self.switching_costs * is_switched).sum(axis=(0, 2))
        at = np.flatnonzero(cost)
        bus = network.first_buses[at]
        price = cost[at] / self.hours[at]
        extra = network.extra.extended("switching", at, bus, 1.0, 1.0, price=price)
        return replace(network, extra=extra)


def unused_rules(case: Case, commit: bool, is_schedule: bool) -> list[str]:
    """A note on those that the case gives, if this study has no use for them."""
    names = ["min_up", "min_down", "ramp_start", "ramp_stop", *["must_run"] * (not commit)]
    if (commit and is_schedule) or set(names).isdisjoint(case.gen.columns.tolist()):
        return []
    given = ", ".join(name for name in names if optional_column(case.gen, name, 0.0).any())
    reason = "One period has no starts or stops" if commit else "Without commit no unit switches"
    return [f"{reason}, so these columns of gen are not used: {given}."] if given else []

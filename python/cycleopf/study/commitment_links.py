"""The rules of unit commitment as links, over variables for on, start and stop.

The minimum times are those of Rajan and Takriti (2005), and the ramps those of Damcı-Kurt,
Küçükyavuz, Rajan and Atamtürk (2016).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.formats.tables import optional_column
from cycleopf.network.links import Link, term
from cycleopf.study.ramps import initial_hours, initial_outputs
from cycleopf.study.unit_rules import HOURS_ROUNDING, INITIAL_ROUNDING, UnitRules

RAMP_LINKS = ("ramp up", "ramp down")


@dataclass(frozen=True)
class TimeLinks:
    """Everything is periods × the case's generators; the expressions have those end to end."""

    rules: UnitRules
    place: np.ndarray  # among the units, or -1
    limits: np.ndarray  # finite: pmin and pmax
    on: Affine
    start: Affine
    stop: Affine

    def __iter__(self) -> Iterator[Link]:
        rules, on = self.rules, self.on
        was_on = self._before(on, initial_hours(rules.case) > 0)
        balance = on - was_on - self.start + self.stop
        yield self._link("start and stop", balance, rules.has_choice, is_equation=True)
        can_switch = rules.has_choice & rules.is_available
        lately = self._lately(self.start, "min_up", ~rules.is_available, 1)
        yield self._link("min_up", on - lately, can_switch, tuning.MINIMUM_TIME_PENALTY)
        lately = self._lately(self.stop, "min_down", rules.must_run, -1)
        yield self._link("min_down", 1.0 - on - lately, can_switch, tuning.MINIMUM_TIME_PENALTY)
        yield from self._ramps(was_on)

    def _link(
        self,
        name: str,
        rows: Affine,
        mask: np.ndarray,
        penalty: float = 0.0,
        is_equation: bool = False,
    ) -> Link:
        """Those rows are 0 or more. Their elements are rows of the case's generators."""
        period, row = np.nonzero(np.broadcast_to(mask, self.place.shape))
        zero, at = np.zeros(len(row)), period * self.place.shape[1] + row
        return Link(
            name, zero, rows[at], zero + (0 if is_equation else np.inf), row, period, penalty
        )

    def _before(self, values: Affine, initial: np.ndarray) -> Affine:
        return Affine.stack([Affine.fixed(1.0 * initial), values])[np.arange(len(values))]

    def _lately(self, switches: Affine, column: str, overruled: np.ndarray, sign: int) -> Affine:
        """The switches less than the column's hours ago that nothing has overruled since."""
        rules, (periods, count) = self.rules, self.place.shape
        least = optional_column(rules.case.gen, column, 0.0) - HOURS_ROUNDING
        time, now = np.cumsum(rules.hours) - rules.hours, np.arange(periods)[:, None]
        # The row of each period sums the periods from `first` to itself; `back` counts them off.
        since = np.maximum.accumulate(np.where(overruled, now + 1, 0))
        first = np.maximum(time.searchsorted(time[:, None] - least, "right"), since).clip(max=now)
        length = (now + 1 - first).ravel()
        owner = np.arange(periods * count).repeat(length)
        back = np.arange(len(owner)) - (length.cumsum() - length)[owner]
        hours = sign * initial_hours(rules.case)
        is_initial = (hours > 0) & (hours + time[:, None] < least) & (since == 0)
        return (
            switches[owner - back * count].sum_into(owner, len(length)) + 1.0 * is_initial.ravel()
        )

    def _ramps(self, was_on: Affine) -> Iterator[Link]:
        rules, (pmin, pmax), penalty = self.rules, self.limits, tuning.TIME_PENALTY
        at, initial = np.flatnonzero(self.place >= 0), initial_outputs(rules.case)
        output = term("p", self.place.ravel()[at]).sum_into(at, self.place.size)
        follows = rules.is_available & np.vstack([~np.isnan(initial), rules.is_available[:-1]])
        initial = np.nan_to_num(initial)
        earlier = self._before(output, initial)
        low, high = (np.vstack([initial, own[:-1]]) for own in (pmin, pmax))
        stop_limit = rules.stop_limit.copy()
        stop_limit[0] += INITIAL_ROUNDING
        first, last = np.minimum(rules.start_limit, pmax), np.minimum(stop_limit, high)

        # A unit makes at most `first` just after a start, and at most `last` just before a stop.
        rows = pmax.ravel() * self.on - (pmax - first).ravel() * self.start - output
        yield self._link("ramp_start", rows, rules.has_choice & (first < pmax), penalty)
        rows = high.ravel() * was_on - (high - last).ravel() * self.stop - earlier
        yield self._link("ramp_stop", rows, rules.has_choice & follows & (last < high), penalty)

        # A ramp holds while it runs on. At a start or a stop, the move may be whatever those allow.
        running, rise = self.on - self.start, output - earlier
        for name, limit, widest, move, at_start, at_stop in (
            (RAMP_LINKS[0], rules.ramps[0], pmax - low, rise, first, -low),
            (RAMP_LINKS[1], rules.ramps[1], high - pmin, -rise, -pmin, last),
        ):
            allowed = np.minimum(limit, widest).ravel() * running
            allowed += at_start.ravel() * self.start + at_stop.ravel() * self.stop
            yield self._link(name, allowed - move, follows & (limit < widest), penalty)

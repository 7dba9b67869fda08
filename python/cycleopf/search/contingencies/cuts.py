"""Benders cuts: what stands in for the charges of an outage that is not active."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.network.links import Link, term
from cycleopf.network.network import Network
from cycleopf.search.contingencies.results import ContingencyResult, Operation, State
from cycleopf.search.outcome import Dispatch
from cycleopf.search.starts import Start
from cycleopf.study.contingencies import Contingencies


class Cut(NamedTuple):
    """A tangent to an outage's least charges, over its period's settings. It proves nothing."""

    intercept: float
    slope: np.ndarray
    state: State  # at which it touches

    def at(self, settings: np.ndarray) -> float:
        return self.intercept + float(self.slope @ settings)


class BendersCuts(dict[int, list[Cut]]):
    """Those of each outage that has any. Its estimate is an extra variable in units of `price`."""

    def __init__(self, contingencies: Contingencies, price: float) -> None:
        self.contingencies, self.price = contingencies, price

    def estimate(self, k: int, operations: Sequence[Operation]) -> float:
        settings = operations[self.contingencies.listed[k].period].settings
        return max(0.0, *(cut.at(settings) for cut in self[k]))

    def learn(
        self, k: int, result: ContingencyResult, settings: np.ndarray, tolerance: float
    ) -> None:
        # The charges need not be convex, so an old cut may prove too high.
        own = [old for old in self.pop(k, ()) if old.at(settings) <= result.charges + tolerance]
        slope, state = result.sensitivity, result.state
        if result.charges and result.is_smooth and state and slope is not None:
            own.append(Cut(result.charges - float(slope @ settings), slope, state))
        if own:
            self[k] = own[-tuning.CUTS_KEPT :]

    def added_to(self, network: Network) -> Network:
        """With each estimate, which is no less than 0 or any of its cuts."""
        if not self:
            return network
        period = np.array([self.contingencies.listed[k].period for k in self])
        bus = network.first_buses[period]
        price = self.price / network.hours[period]
        extra = network.extra.extended("estimate", np.array(list(self)), bus, 0.0, np.inf, 0, price)
        cuts = [cut for own in self.values() for cut in own]
        owner = np.repeat(np.arange(len(self)), list(map(len, self.values())))
        slopes = np.array([cut.slope for cut in cuts]) / self.price
        row, setting = slopes.nonzero()
        settings = self.contingencies.response.settings(network)
        terms = settings[period[owner[row]] * slopes.shape[1] + setting] * slopes[row, setting]
        above = term("extra", extra["estimate"][owner]) - terms.sum_into(row, len(cuts))
        least = np.array([cut.intercept for cut in cuts]) / self.price
        link = Link("estimate", least, above, least + np.inf, owner, period[owner])
        return replace(network, extra=extra).with_link(link)

    def place_in(self, start: Start, operations: Sequence[Operation]) -> None:
        """Give a start its estimates. The newest cut of each is the one that holds."""
        estimates = np.array([self.estimate(k, operations) for k in self])
        start.point.extra[start.network.extra["estimate"]] = estimates / self.price
        if self and start.multipliers:
            start.multipliers.extra[start.network.extra["estimate"]] = 0.0
            (of_cuts := start.multipliers.links["estimate"])[:] = 0.0
            of_cuts[np.cumsum([*map(len, self.values())]) - 1] = -self.price

    def binding(self, found: Dispatch) -> Iterator[tuple[int, float, Cut]]:
        """Those that hold at a solution, with their outages. One outage's weights add up to 1."""
        if self and found.multipliers:
            cuts = [(k, cut) for k, own in self.items() for cut in own]
            weights = -found.multipliers.links["estimate"] / self.price
            yield from ((k, w, cut) for (k, cut), w in zip(cuts, weights, strict=True) if w > 1e-5)

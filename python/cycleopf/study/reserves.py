"""Reserves, as extra variables and links: the case's zones, and a share of the load."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.formats.tables import optional_column
from cycleopf.network.links import LimitNames, Link, term
from cycleopf.network.network import Network
from cycleopf.schema import ISOLATED_BUS
from cycleopf.study.states import generators

_NAMES = LimitNames("reserve", "requirement", "requirement", "MW")


@dataclass(frozen=True)
class Reserves:
    """The link "reserve" has a row for each zone in each period. `share` counts as a last zone."""

    cases: Sequence[Case]  # of the periods
    share: float | None

    def __bool__(self) -> bool:
        return self.share is not None or len(self.cases[0].reserve) > 0

    @property
    def members(self) -> np.ndarray:
        """Zones × the case's generators."""
        case = self.cases[0]
        masks = [case.gen.index.isin(gens) for gens in case.reserve["gens"]]
        return np.array(masks, dtype=bool).reshape(len(masks), len(case.gen))

    @property
    def requirements(self) -> np.ndarray:
        """Periods × zones, per unit."""
        found = [case.reserve["requirement"].to_numpy(float) for case in self.cases]
        if self.share is not None:
            loads = (case.bus["pd"][case.bus["type"] != ISOLATED_BUS].sum() for case in self.cases)
            found = [
                np.append(own, self.share * load) for own, load in zip(found, loads, strict=True)
            ]
        return np.array(found) / self.cases[0].base_mva

    def added_to(self, network: Network, cost_weight: float) -> Network:
        """A generator has one reserve in each period, which counts in all its zones."""
        unit, base, place = network.unit, network.base_mva, generators(network, self.cases[0])
        period, row = np.nonzero((place >= 0) & self.members.any(axis=0))
        at = place[period, row]
        most, price = (
            np.array([optional_column(case.gen, name, blank) for case in self.cases])[period, row]
            for name, blank in (("reserve_max", np.inf), ("reserve_cost", 0.0))
        )
        most = np.minimum(most / base, (unit.pmax - unit.pmin)[at])
        most = np.where(np.isinf(most), self.requirements.sum(axis=1)[period], most)
        price = cost_weight * base * price
        extra = network.extra.extended("reserve", at, unit.bus[at], 0.0, most, price=price)
        return self.linked(replace(network, extra=extra), Affine.fixed(unit.pmax))

    def linked(self, network: Network, capacity: Affine) -> Network:
        """`capacity` is each unit's pmax, times any variable that says whether it is on."""
        unit, extra, state = network.unit, network.extra, network.bus.state[network.unit.bus]
        headroom = capacity - term("p", np.arange(len(unit)))
        held, at = term("extra", extra["reserve"]), extra.element[extra["reserve"]]
        zero, room = np.zeros(len(at)), headroom[at] - held
        link = Link("headroom", zero, room, zero + np.inf, at, state[at], tuning.OUTPUT_PENALTY)
        may_bind = np.isfinite(room.constant) & (extra.upper[extra["reserve"]] > 0)
        network = network.with_link(link[np.flatnonzero(may_bind)])

        needed = self.requirements
        periods, zones = needed.shape
        zone, own = np.nonzero(self.members[:, unit.row[at]])
        total = held[own].sum_into(state[at[own]] * zones + zone, needed.size)
        if self.share is not None:
            gens = np.flatnonzero(network.is_period[state[: unit.n_gen]])
            total += headroom[gens].sum_into(state[gens] * zones + zones - 1, needed.size)
        places = np.tile(np.arange(zones), periods), np.arange(periods).repeat(zones)
        rows = needed.ravel(), total, np.full(needed.size, np.inf)
        link = Link("reserve", *rows, *places, tuning.CONSTRAINT_PENALTY, _NAMES)
        return network.with_link(
            link[np.flatnonzero((link.lower > 0) & np.isfinite(total.constant))]
        )

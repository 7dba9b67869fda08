"""Why a study has no solution: the islands that lack supply, and the limits that must be eased."""

from functools import cached_property

import numpy as np

from cycleopf.errors import buses_named
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.objective import no_objective
from cycleopf.run import Run
from cycleopf.search.causes import describe, placed
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.formulations.ac import solve_elastic_ac
from cycleopf.search.formulations.dc import solve_elastic_dc
from cycleopf.search.outcome import Cause, Dispatch, Solution
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.starts import Problem
from cycleopf.study.study import Study

_BUSES_NAMED = 8


class Diagnosis:
    """`is_short` says that the `shortfalls` of supply alone prove the study infeasible."""

    def __init__(self, study: Study, ramps: LazyRamps, run: Run, is_dc: bool = False) -> None:
        self.study, self._ramps, self._run, self._is_dc = study, ramps, run, is_dc
        network = study.network
        bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
        drawn = bus.shunt.real * np.where(bus.shunt.real > 0, bus.vmin, bus.vmax) ** 2
        if len(bus.voltage_dependent):
            drawn += network.load_changes().real.min(axis=1).sum(axis=0)
        demand = np.bincount(bus.island, bus.load.real + drawn)

        def by_island(buses: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(bus.island[buses], values, len(demand))

        sources = np.append(unit.bus, extra.bus)
        capacity = by_island(sources, np.append(unit.pmax, extra.active_range()[1]))
        is_supplied = by_island(sources, np.append(np.ones(len(unit)), extra.power.real > 0)) > 0
        is_short = demand - capacity > FEASIBILITY_TOLERANCE
        gaining = (branch.z.real < 0) | (branch.y_from.real < 0) | (branch.y_to.real < 0)
        self.is_short = bool((is_short & (by_island(branch.from_bus, gaining) == 0)).any())
        self.can_be_eased = bool(is_supplied.all())  # no limit stands in for a missing generator
        lacking = np.flatnonzero(is_short | ~is_supplied).tolist()
        causes = [self._shortfall(k, demand[k], capacity[k], is_supplied[k]) for k in lacking]
        self.shortfalls = sorted(causes, key=lambda cause: -cause.amount)

    def _shortfall(self, island: int, load: float, capacity: float, is_supplied: bool) -> Cause:
        bus, base = self.study.network.bus, self.study.network.base_mva
        load, capacity, own = load * base, capacity * base, (bus.island == island) & (bus.row >= 0)
        state, name = int(bus.state[own][0]), "the network"
        if not own[(bus.state == state) & (bus.row >= 0)].all():
            name = f"the island of {buses_named(bus.number[own], _BUSES_NAMED)}"
        if is_supplied:
            text = (
                f"{name} has {load:,.7g} MW of load but only {capacity:,.7g} MW of generating "
                f"capacity, so it needs at least {load - capacity:,.6g} MW more"
            )
        else:
            size = f"{load:,.7g} MW of" if load else "reactive"
            text = f"{name} has {size} load but no generator in service"
        return placed(self.study, state, Cause(name, "supply", float(load - capacity), "MW", text))

    @property
    def elastic(self) -> Dispatch | None:
        """A point that satisfies the equations, and exceeds the limits as little as was found."""
        return self._elastic.dispatch

    @property
    def ends_the_search(self) -> bool:
        """With `diagnose=False`, whether some limit is exceeded even where the excess is locally
        least. That proves nothing, but a long search then all but never finds a dispatch.
        """
        if self.study.options.diagnose:
            return False
        status, found, _ = self._elastic
        return bool(status == "optimal" and found and not found.check.feasible)

    @cached_property
    def _elastic(self) -> Solution:
        network = self.study.network.continuous()
        formulation = solve_elastic_dc if self._is_dc else solve_elastic_ac
        loop = DispatchLoop(
            Problem(network, no_objective(network)), formulation, [self._ramps], self._run
        )
        return loop.search()

    @cached_property
    def changes(self) -> list[Cause]:
        """The limits that `elastic` exceeds."""
        return describe(self.study, self.elastic) if self.elastic else []

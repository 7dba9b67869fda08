"""The on/off cone relaxation, which holds whichever of some branches are open.

Each such branch has a variable `closed` from 0 to 1, and its own copies of the squared voltages at
its ends. They are the buses' if it is closed and 0 if it is open. Its rows are the usual ones in
those copies, with each constant times `closed`, so an open branch has no flow, charging or limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import build_problem
from cycleopf.network.network import Branches, Network
from cycleopf.network.objective import Objective


@dataclass(frozen=True)
class _SwitchedBranches(Branches):
    may_open: np.ndarray

    @cached_property
    def is_free(self) -> np.ndarray:
        """Like one with a free tap, a branch that may open shares nothing with a parallel one."""
        return super().is_free | self.may_open


class Switched(BranchFlow):
    """`switch` numbers each branch's switch from 0, or is -1 if it stays closed.

    The periods' copies of a branch have one switch. `closed` is by branch.
    """

    def __init__(
        self, network: Network, objective: Objective, switch: np.ndarray, n_switches: int
    ) -> None:
        self.switch, self._n_switches = switch, n_switches
        self.may_open = np.flatnonzero(switch >= 0)
        columns = {name: vars(network.branch)[name] for name in Branches.__dataclass_fields__}
        network = replace(network, branch=_SwitchedBranches(**columns, may_open=switch >= 0))
        super().__init__(build_problem(network, objective))
        self._tie_ends_to_buses()
        # An open branch carries no current, so one that is partly closed has part of its limit.
        at = self.may_open[np.isfinite(self.problem.box.current[self.may_open])]
        most = np.maximum(self.problem.box.current[at], 1e-3 * self.problem.flow_scale[at])
        self.program.nonnegative("current limit", self.closed[at] - self.current[at] / most**2)

    def _end_voltages(self) -> tuple[Affine, Affine]:
        branch, at = self.network.branch, self.may_open
        self.switches = self.program.variables(self._n_switches)
        self.closed = Affine.fixed(np.ones(len(branch)))
        self.closed = self.closed.with_entries(at, self.switches[self.switch[at]])
        self._copies = self.program.variables(2 * len(at))
        self._buses = np.append(branch.from_bus[at], branch.to_bus[at])
        # For each end of each branch, the column of its bus's voltage and the one that it sees.
        self._of_bus = self.u.column[np.array([branch.from_bus, branch.to_bus])]
        self._seen = self._of_bus.copy()
        self._seen[:, at] = self._copies.column.reshape(2, -1)
        (u_from, u_to), every = super()._end_voltages(), np.arange(len(branch))
        return self._if_closed(u_from, every), self._if_closed(u_to, every)

    def _if_closed(self, terms: Affine, at: np.ndarray) -> Affine:
        column, own = terms.column, at[terms.row]
        for of_bus, seen in zip(self._of_bus, self._seen, strict=True):
            column = np.where(column == of_bus[own], seen[own], column)
        variable = replace(terms, column=column, constant=np.zeros(len(terms)))
        return variable + self.closed[at] * terms.constant if terms.constant.any() else variable

    def _tie_ends_to_buses(self) -> None:
        """The convex hull of copy = closed · u."""
        program, bus, at = self.program, self.network.bus, self._buses
        closed, limits = self.closed[np.tile(self.may_open, 2)], np.array([bus.vmin, bus.vmax]) ** 2
        program.nonnegative("switch", Affine.stack([self.switches, 1.0 - self.switches]))
        self._within(self._copies, closed, limits[:, at])
        free = np.flatnonzero(bus.vmin[at] != bus.vmax[at])
        self._within((self.u[at] - self._copies)[free], 1.0 - closed[free], limits[:, at[free]])

    def _within(self, values: Affine, share: Affine, limits: np.ndarray) -> None:
        """share · least ≤ values ≤ share · greatest."""
        above, below = values - share * limits[0], share * limits[1] - values
        is_fixed = limits[0] == limits[1]
        self.program.zero("end voltage", above[np.flatnonzero(is_fixed)])
        at = np.flatnonzero(~is_fixed)
        self.program.nonnegative("end voltage", Affine.stack([above[at], below[at]]))

    def own_ranges(self) -> list[tuple[Affine, np.ndarray]]:
        network, free, from_zero = self.network, self.network.branch.free_tap, np.array([[0], [1]])
        tapped = np.flatnonzero(self.switch[free] >= 0)
        return [
            (self.switches, from_zero),
            (self._copies, from_zero * network.bus.vmax[self._buses] ** 2),
            (self.u_tapped[tapped], from_zero * network.from_range[1, free[tapped]] ** 2),
        ]

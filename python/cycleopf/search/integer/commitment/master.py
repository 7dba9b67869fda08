"""The master problem: all decisions and their links, with lines below the costs, in HiGHS.

It learns the AC network from price cuts. The DC network is linear, so it has that whole.
"""

from dataclasses import replace
from math import inf

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.engines.highs import NOTHING_FIXED, Fixed, LinearSolution, LinearSolver
from cycleopf.model.cone.price_cuts import PriceCuts
from cycleopf.model.dc.program import DcProblem
from cycleopf.network.objective import no_objective
from cycleopf.network.presolve import decision_buses, decision_columns, has_network_terms
from cycleopf.run import Run
from cycleopf.search.integer.commitment.costs import CostLines
from cycleopf.search.integer.commitment.sharing import SharedCuts
from cycleopf.study.commitment import FreeCommitment

NETWORK_CUT = "network"  # the name of those rows
_MOST_GAIN = 1e6  # per unit of power and for the hours of a state


class Master:
    """Costs are in units of the objective's scale. A commitment is the values of `on` here."""

    def __init__(self, free: FreeCommitment, is_dc: bool, run: Run) -> None:
        self.free, self.run, network = free, run, free.network
        objective = free.objective.of_active_power() if is_dc else free.objective
        self.scale = objective.scale
        program, self.decisions = self._dc_program() if is_dc else self._program()
        extra = self.decisions[2 * len(network.unit) + np.arange(len(network.extra))]
        self.on = extra[network.extra["on"]]
        self.is_small = len(self.on) <= tuning.FEW_SWITCHES
        self.tolerance = tuning.MASTER_TOLERANCES[not self.is_small]  # a share of the objective
        switch = np.tile(free.switch, 2)  # of each active and each reactive output
        at, output = np.flatnonzero(switch >= 0), self.decisions[np.arange(len(switch))]
        is_on = extra[switch[at]].sum_into(at, len(switch)) + 1.0 * (switch < 0)
        self.costs = CostLines(program, objective.conic(*free.limits), output, is_on, free.limits)
        program.minimise(objective.charges * extra)
        self.network_cost = Affine.fixed(np.zeros(len(network.hours)))
        if objective.loss or objective.voltage:
            self.network_cost = program.variables(len(network.hours))
            program.minimise(self.network_cost)
            # Until there are cuts. Only a negative resistance or conductance could go lower.
            program.nonnegative("cost limit", self.network_cost + _MOST_GAIN * objective.loss)
        self.solver = LinearSolver(program, ("output limit", "extra limit", "cost limit"))
        self.solver.add("cost line", self.costs.first_lines())
        self.shared = SharedCuts(network)

    def _program(self) -> tuple[ConicProgram, Affine]:
        network, program = self.free.network, ConicProgram()
        output, extra = (program.variables(n) for n in (2 * len(network.unit), len(network.extra)))
        (lower, upper), own = self.free.limits, np.tile(self.free.switch, 2) >= 0
        lower, upper = np.where(own, [lower.clip(max=0.0), upper.clip(min=0.0)], [lower, upper])
        program.between("output limit", lower, output, upper)
        program.between("extra limit", network.extra.lower, extra, network.extra.upper)
        for link in network.links:
            link = link[np.flatnonzero(~has_network_terms(network, link))]
            rows = replace(link.rows, column=decision_columns(network, link.rows))
            program.between(link.name, link.lower, rows, link.upper)
        return program, Affine.stack([output, extra])

    def _dc_program(self) -> tuple[ConicProgram, Affine]:
        dc = DcProblem(self.free.network, no_objective(self.free.network))
        return dc.program, Affine.stack([dc.p, Affine.fixed(np.zeros(len(dc.p))), dc.extra])

    def add(self, cuts: PriceCuts) -> None:
        network = self.free.network
        state, states = network.bus.state[decision_buses(network)], len(network.hours)
        slope = cuts.slope[: len(self.decisions)]  # a subproblem's slack comes after them
        rows = (slope * self.decisions).sum_into(state, states) + cuts.weight * self.network_cost
        self._add_cuts((rows - cuts.level)[np.flatnonzero(np.isfinite(cuts.level))])
        self.shared.add(cuts)
        if cuts.together and np.isfinite(cuts.together[1]):
            slope, level = cuts.together
            terms = [slope[: len(self.decisions)] * self.decisions, cuts.weight * self.network_cost]
            whole = Affine.stack(terms)
            self._add_cuts(whole.sum_into(np.zeros(len(whole), dtype=np.int64), 1) - level)

    def _add_cuts(self, rows: Affine) -> None:
        """Each is scaled to its largest weight, and its tiny weights go by their worst case."""
        largest = np.zeros(len(rows))
        np.maximum.at(largest, rows.row, np.abs(rows.weight))
        rows = (rows / np.where(largest > 0, largest, 1.0))[np.flatnonzero(largest > 0)]
        with np.errstate(invalid="ignore"):
            most = (rows.weight * self.solver.ranges[:, rows.column]).max(axis=0)
        most[rows.weight == 0] = 0.0
        is_kept = (np.abs(rows.weight) >= tuning.TINY_WEIGHT) | (np.abs(most) >= tuning.TINY_TERM)
        constant = rows.constant + np.bincount(rows.row, np.where(is_kept, 0.0, most), len(rows))
        kept = rows.row[is_kept], rows.column[is_kept], rows.weight[is_kept]
        self.solver.add(NETWORK_CUT, Affine(*kept, constant))

    def exclude(self, on: np.ndarray) -> None:
        """At least one unit must differ from this commitment in some period."""
        differs = (1.0 - 2.0 * on) * self.on + 1.0 * on
        self.solver.add("excluded", differs.sum_into(np.zeros(len(on), dtype=np.int64), 1) - 1.0)

    def require_more(self, on: np.ndarray, periods: np.ndarray) -> None:
        """In each of a mask of periods, one of the units that this commitment has off must run."""
        period = np.arange(len(on)) // (len(on) // len(periods))
        may_start = ~on & (self.solver.ranges[1, self.on.column] > 0)
        rows = ((1.0 * may_start) * self.on).sum_into(period, len(periods)) - 1.0
        has_any = np.bincount(period, may_start, len(periods)) > 0
        self.solver.add("excluded", rows[np.flatnonzero(periods & has_any)])

    def fixing(self, on: np.ndarray, mask: np.ndarray | slice = slice(None)) -> Fixed:
        return self.on.column[mask], 1.0 * on[mask]

    def relax(self, fixed: Fixed = NOTHING_FIXED) -> LinearSolution:
        """The linear program, until no cost line or shared cut is missing by much."""
        found = self.solver.relax(self.run, fixed)
        for _ in range(tuning.MASTER_ROUNDS):
            if found.x is None or not self._refined(found.x, found.objective):
                break
            if (new := self.solver.relax(self.run, fixed)).bound == -inf:
                break
            found = new
        return found

    def _refined(self, x: np.ndarray, objective: float) -> bool:
        """Add what the point breaks; and say whether there was any."""
        tolerance = self.tolerance * max(abs(objective), 1e-3)
        lines = self.costs.broken_lines(x, tolerance)
        cuts = self.shared.broken(self.decisions, self.network_cost, x, tolerance)
        self.solver.add("cost line", lines)
        self._add_cuts(cuts)
        return len(lines) + len(cuts) > 0

    def dive(self, kept: np.ndarray | None = None) -> LinearSolution:
        """Switch on the units that the linear program has most nearly on, a few at a time.

        It tries to leave on those that are `kept`. Its answer may have no point.
        """
        all_on = np.ones(len(self.on), dtype=bool)
        is_fixed = ~all_on if kept is None else kept
        found = self.relax(self.fixing(all_on, is_fixed))
        if found.x is None and kept is not None:
            return self.dive()
        while found.x is not None:
            on = self.on.at(found.x)
            if not len(open_ := np.flatnonzero(np.abs(on - on.round()) > 1e-6)):
                break
            order, is_on = open_[np.argsort(-on[open_], kind="stable")], on > 1 - 1e-6
            for count in dict.fromkeys([max(int(tuning.DIVE_SHARE * len(order)), 1), 1]):
                is_fixed = is_on | np.isin(np.arange(len(on)), order[:count])
                found = self.solver.relax(self.run, self.fixing(all_on, is_fixed))
                if found.x is not None:
                    break
        return found

    def branch(
        self,
        gap: float,
        nodes: int,
        fixed: Fixed = NOTHING_FIXED,
        start: np.ndarray | None = None,
        enough: float = inf,
    ) -> LinearSolution:
        return self.solver.branch(self.run, self.on.column, gap, nodes, fixed, start, enough)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return self.on.at(x) > 0.5

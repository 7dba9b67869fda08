"""The network at one point of the master problem, and the cuts that come of it.

The units are on as far as that point says. Slack at their buses, at a high price, makes up for
what they cannot give or take, so that a commitment that fails still has prices.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import sum_by
from cycleopf.algebra.conic import OPTIMAL
from cycleopf.model.cone.blocks import Blocks
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.price_cuts import PriceCuts, price_cuts
from cycleopf.model.cone.problem import ConeProblem, build_problem
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.network.presolve import (
    decision_buses,
    decision_columns,
    decision_powers,
    has_network_terms,
    with_values,
)
from cycleopf.run import Run
from cycleopf.search.bound.relaxation import work_of
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.formulations.ac import solve_ac
from cycleopf.search.formulations.cone import solve_cone
from cycleopf.search.integer.candidates import newton_work
from cycleopf.search.integer.commitment.master import Master
from cycleopf.search.outcome import Dispatch
from cycleopf.search.starts import Attempt, Problem, at_typical_prices, balanced_start, flat_start
from cycleopf.study.commitment import SWITCHES
from cycleopf.study.commitment_links import RAMP_LINKS


class AcAnswer(NamedTuple):
    dispatch: Dispatch  # of the subproblem, whose objective includes the slack's price
    cuts: PriceCuts  # tangents of the AC problem, which may cut off some of it
    needs_slack: bool


class Subproblems:
    """`work` counts their solves."""

    def __init__(self, master: Master, engine: str, run: Run) -> None:
        self.master, self.free, self.engine, self.run = master, master.free, engine, run
        self.work = 0.0

    def _problem(self, x: np.ndarray) -> Problem:
        """With the convex costs of units that are partly on."""
        network, objective, n = self.free.network, self.master.costs.convex, len(self.free.switch)
        decisions = self.master.decisions.at(x)
        at = np.concatenate([network.extra[name] for name in SWITCHES])
        values = decisions[2 * n + at]
        values = np.where(np.abs(values - values.round()) < 1e-6, values.round(), values)
        decisions[2 * n + at] = values
        network = with_values(_without_idle_ramps(network, decisions), at, values)

        is_on = np.tile(np.append(decisions[2 * n :], 1.0)[self.free.switch], 2)
        coefficients, lines = objective.coefficients.copy(), objective.segments
        coefficients[2] /= is_on.clip(min=1e-2)
        lines = replace(lines, intercept=lines.intercept * is_on[lines.output[lines.curve]])

        bus = np.unique(network.unit.bus[self.free.switch >= 0]).repeat(4)
        power = np.tile([1, -1, 1j, -1j], len(bus) // 4)
        extra = network.extra.extended("slack", bus, bus, 0.0, np.inf, power)
        shed = network.extra["shed"]
        dearest = (objective.charges[shed] / network.extra.power[shed].real).max(initial=0.0)
        price = np.full(len(bus), max(tuning.SLACK_PRICE, 2 * dearest))
        charges = np.append(objective.charges, price)
        objective = replace(objective, coefficients=coefficients, segments=lines, charges=charges)
        return Problem(replace(network, extra=extra), objective)

    @cached_property
    def _relaxation(self) -> ConeProblem:
        """Its box holds for every commitment, and for all periods that share their cuts."""
        problem = build_problem(self.free.network, self.master.costs.convex)
        current, at = problem.box.current.copy(), self.master.shared.branches
        current[at] = current[at].max(axis=0, initial=0.0)
        return replace(problem, box=replace(problem.box, current=current))

    def relaxed(self, x: np.ndarray, blocks: Blocks | None = None) -> PriceCuts | None:
        """Cuts that hold at every AC-feasible point. Semidefinite blocks make them stronger."""
        with self.run.stage("assemble"):
            (network, objective), whole = self._problem(x), self._relaxation
            slack = np.zeros((2, len(network.extra["slack"])))
            box = replace(whole.box, extra=np.hstack([whole.box.extra, slack]))
            problem = replace(whole, network=network, objective=objective, box=box)
            model = (
                BranchFlow(problem)
                if blocks is None
                else Semidefinite(problem, blocks, self._centre)
            )
        engine = self.engine if blocks is None else "clarabel"
        solved = solve_cone(model, engine, self.run, tuning.CUT_TOLERANCE)
        self.work += 0.01 + work_of(model.program, tuning.CUT_ITERATIONS)
        if solved.multipliers is None or solved.status not in (*OPTIMAL, "infeasible", "stopped"):
            return None
        with self.run.stage("certify"):
            return price_cuts(model, solved.multipliers, float(solved.status != "infeasible"))

    @cached_property
    def _centre(self) -> np.ndarray:
        point = flat_start(self.free.network)
        return np.maximum(point.vm, 0.1) * np.exp(1j * point.va)

    def exact(self, x: np.ndarray) -> AcAnswer | None:
        """A local optimum of the AC subproblem, from the master's outputs."""
        with self.run.stage("assemble"):
            network, objective = problem = self._problem(x)
            active = self.master.decisions.at(x)[: len(network.unit)]
            start = balanced_start(network, objective, active)
        options = tuning.GONDZIO if network.is_period.all() else tuning.SECURE_COLD
        run = self.run.child()
        run.history = []
        loop = DispatchLoop(problem, solve_ac, [], run)
        flat = at_typical_prices(network, flat_start(network), objective)
        loop.search([Attempt(start, options), Attempt(flat, tuning.CENTRAL_PATH)])
        self.work += newton_work(network, len(run.history))
        if not (found := loop.optimum):
            return None
        slack = found.point.extra[network.extra["slack"]].max(initial=0.0)
        return AcAnswer(found, _tangents(found, problem), slack > FEASIBILITY_TOLERANCE)


def _without_idle_ramps(network: Network, decisions: np.ndarray) -> Network:
    """Ramps tie all periods together, and the master keeps them anyway."""
    for name in RAMP_LINKS:
        if (link := network.link(name)) and np.bincount(link.state).max() > tuning.FEW_RAMPS // 2:
            rows = replace(link.rows, column=decision_columns(network, link.rows))
            size = np.zeros(len(link))
            np.maximum.at(
                size, rows.row, np.abs(rows.weight) * (rows.column >= 2 * len(network.unit))
            )
            is_near = rows.at(decisions) < tuning.RAMP_NEARLY_BINDING * size
            network = network.with_link(link[np.flatnonzero(is_near)])
    return network


def _tangents(found: Dispatch, problem: Problem) -> PriceCuts:
    """At the dispatch, with its slack; their slopes are its prices."""
    (network, objective), mu, point = problem, found.multipliers, found.point
    assert mu is not None
    bus, n = decision_buses(network), 2 * len(network.unit)
    slope = (found.price[bus].conj() * decision_powers(network)).real
    overload = network.extra["overload"]
    slope[n + overload] += mu.flow.sum(axis=0)[network.extra.element[overload]]
    for link in network.links:
        column = decision_columns(network, link.rows)
        at = (column >= 0) & has_network_terms(network, link)[link.rows.row]
        pull = mu.links[link.name][link.rows.row] * link.rows.weight
        slope -= sum_by(column[at], pull[at], len(slope))
    # With too much generation losses pay, and a tangent would cut off nearly every other dispatch.
    # Such a period only learns how much it can take in all, and shares no prices with the others.
    state, states = network.bus.state, len(network.hours)
    has_surplus = network.is_period & (sum_by(state, found.price.real, states) < 0)
    price = np.where(has_surplus[state], 0.0, found.price / objective.scale)
    total = decision_powers(network).real
    slope = np.where(has_surplus[state[bus]], -total, slope / objective.scale)
    level = sum_by(state[bus], slope * np.append(point.output, point.extra), states)
    if objective.loss or objective.voltage:
        own = replace(no_objective(network), loss=objective.loss, voltage=objective.voltage)
        level += own.by_state(network, point, found.flows) * ~has_surplus
    return PriceCuts(slope, level, price)

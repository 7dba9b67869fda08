"""The SOC bound from a base case's relaxation.

Clarabel takes no start, so the interior-point method solves the relaxation in its smooth form. Its
multipliers are certified as any others are, and count only if they prove the relaxation's optimum.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import OPTIMAL, ConicProgram
from cycleopf.algebra.smooth_cones import SmoothCones
from cycleopf.engines.clarabel import ProgramSolution, Solver
from cycleopf.engines.interior_point import Iterate, iterates
from cycleopf.model.cone.angle_cuts import angle_cut_rows, pair_ranges
from cycleopf.model.cone.box import Box, implied_box
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.problem import ConePoint, ConeProblem, build_problem
from cycleopf.network.check import rated_flow
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search.formulations.cone import certified
from cycleopf.search.outcome import Bound
from cycleopf.search.starts import Problem
from cycleopf.search.warm.reuse import KeptSystem, added_load, while_promising, with_rows_at

_VARIABLE_LIMITS = ("voltage limit", "output limit", "extra limit")


def solved_relaxation(base: Problem, active: np.ndarray, run: Run) -> "WarmCone | None":
    """`active` is a first guess at the ratings and the angle limits that come near binding."""
    whole = build_problem(*base)
    while not run.expired:
        model = BranchFlow(_with_limits(whole, active))
        solution = Solver(model.program, run, tuning.ROUGH).solve()
        if solution.status not in OPTIMAL:
            break
        loading = _loading(whole, model.point(solution.x, solution.multipliers))
        if not (more := (loading > tuning.ACTIVE_LOADING) & ~active).any():
            return WarmCone(base, whole, active, model, solution)
        active = active | more
    return None


class WarmCone:
    """Bounds for problems that have the branches of `base`. `model` has the `active` limits."""

    def __init__(
        self,
        base: Problem,
        whole: ConeProblem,
        active: np.ndarray,
        model: BranchFlow,
        solution: ProgramSolution,
    ) -> None:
        self._base, self._whole, self._active, self._model = base, whole, active, model
        self._smooth, self._system = SmoothCones(model.program, _VARIABLE_LIMITS), KeptSystem()
        self._x, self._most_load = solution.x, 2 * np.abs(base.network.bus.load)
        self._box = _box_up_to(base.network, self._most_load)
        self._multipliers = self._smooth.smooth_multipliers(solution.x, solution.multipliers)
        rows = model.balance.rows
        self._balance = self._smooth.linear.searchsorted(np.arange(rows.start, rows.stop))
        is_fine = len(base.network.branch) <= tuning.FINE_BRANCHES_BESIDE
        self._tolerance = tuning.WARM_FINE if is_fine else tuning.ROUGH

    def bound(self, problem: Problem, run: Run) -> Bound | None:
        """None unless it is that of the whole relaxation, to the tolerance of a cone solve."""
        with run.stage("assemble"):
            whole, model, smooth = self._pose(problem)
        ratio = self._whole.objective.scale / whole.objective.scale
        of_rows, of_variables = (ratio * own for own in self._multipliers)
        if (len(smooth.lower), len(smooth.row_lower)) != (len(self._x), len(of_rows)):
            return None
        with run.stage("cone"), np.errstate(all="ignore"):
            options = tuning.CONE_FROM_BASE
            steps = iterates(smooth, self._x, of_rows, options, of_variables, self._system)
            for step in while_promising(steps):
                if bound := self._proved(model, smooth, step):
                    point = model.point(step.x, np.zeros(model.program.n_rows))
                    return None if (_loading(whole, point)[~self._active] > 1).any() else bound
                if run.expired:
                    break
        return None

    def _pose(self, problem: Problem) -> tuple[ConeProblem, BranchFlow, SmoothCones]:
        if (change := added_load(self._base, problem)) is None:
            whole = build_problem(*problem, self._whole.flow_scale)
            model = BranchFlow(_with_limits(whole, self._active))
            return whole, model, SmoothCones(model.program, _VARIABLE_LIMITS)
        network = problem.network
        is_inside = (np.abs(network.bus.load) <= self._most_load).all()
        box = self._box if is_inside else _box_up_to(network, np.abs(network.bus.load))
        model = copy(self._model)
        model.network = replace(model.network, bus=network.bus)
        model.problem = replace(model.problem, network=model.network, box=box)
        model.program = _with_added_load(self._model, change)
        return self._whole, model, with_rows_at(self._smooth, self._balance, change)

    def _proved(self, model: BranchFlow, smooth: SmoothCones, step: Iterate) -> Bound | None:
        """The certified bound, if the iterate shows that the optimum cannot lie much above it."""
        if step.violation > tuning.WORTH_CERTIFYING:
            return None
        objective, rows = model.problem.objective, smooth.at(step.x).rows
        cost = step.objective + model.program.offset
        allowed = self._tolerance * max(abs(cost - objective.constant / objective.scale), 0.1)
        worth = step.of_rows * (rows - smooth.row_lower)
        if np.abs(worth).sum() > allowed:  # the rows are missed, or not complementary
            return None
        missed = worth.clip(min=0.0).sum()  # what it would cost to meet them
        bound = certified(model, smooth.conic_multipliers(step.x, step.of_rows), True)
        return bound if abs(cost + missed - bound.value / objective.scale) <= allowed else None


def _box_up_to(network: Network, most_load: np.ndarray) -> Box:
    """One for all loads up to these sizes, since a box only grows with the size of each load."""
    loaded = replace(network, bus=replace(network.bus, load=most_load + 0j))
    return implied_box(loaded, pair_ranges(network.branch))


def _with_added_load(model: BranchFlow, change: np.ndarray) -> ConicProgram:
    old, new = model.program, ConicProgram()
    new.curvature, new.slope, new.offset = old.curvature, old.slope, old.offset
    for block in old.blocks:
        rows = block.expression - change if block is model.balance else block.expression
        new.add(block.name, block.cone, rows, block.size)
    return new


def _with_limits(whole: ConeProblem, active: np.ndarray) -> ConeProblem:
    network, (ratings, angles) = whole.network, active
    rating = np.where(ratings | (network.overload >= 0), network.branch.rating, np.inf)
    network = replace(network, branch=replace(network.branch, rating=rating))
    cuts = whole.angle_cuts[angles[whole.angle_cuts.branch]]
    return replace(whole, network=network, angle_cuts=cuts)


def _loading(whole: ConeProblem, point: ConePoint) -> np.ndarray:
    """How much of each rating and of each angle limit a point takes up: above 1 it breaks it."""
    network, branch, cuts = whole.network, whole.network.branch, whole.angle_cuts
    loading = np.zeros((2, len(branch)))
    loading[0] = rated_flow(network, point.end_flows(branch), np.ones(1)).max(axis=0)
    loading[0] /= network.allowed_flow(point.extra)
    # The power at a slack cone does not show whether its current is within a limit.
    loading[0, branch.limits("current")] = np.inf
    rows = angle_cut_rows(network, cuts, point.series_product(branch), point.u_from, point.u)
    half = ((cuts.upper - cuts.lower) / 2).clip(min=1e-6)
    in_the_middle = np.repeat([np.sin(half), 1 - np.cos(half)], 2, axis=0)
    loading[1, cuts.branch] = 1 - (np.array(rows) / in_the_middle).min(axis=0)
    return loading

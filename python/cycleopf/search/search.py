"""One search for every study: the dispatch loop beside the bound loop, and then the verdict."""

from contextlib import closing
from dataclasses import replace
from math import inf

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search import restarts
from cycleopf.search.bound.cones import Cones
from cycleopf.search.bound.discrete import ANY_GAP, NO_CHOICE_IS_FEASIBLE, DiscreteBranching
from cycleopf.search.bound.loop import close_gap
from cycleopf.search.bound.parts import Parts
from cycleopf.search.contingencies.bound import ContingencyBound
from cycleopf.search.contingencies.generation import ContingencyGeneration
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.first import first_solution
from cycleopf.search.formulations.ac import solve_ac
from cycleopf.search.formulations.dc import solve_dc
from cycleopf.search.integer.dc_bound import dc_bound
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.rounding import netted, round_and_resolve
from cycleopf.search.starts import Attempt, Problem, Start
from cycleopf.search.verdict import verdict
from cycleopf.study.options import INTEGER_GAP, Options
from cycleopf.study.study import Study


def cost_bound(study: Study, run: Run) -> Bound:
    """A bound alone, for a point that no search by cost has found. It leaves out any outages."""
    intact = replace(study.options, secure=None, redispatch=0.0, hold_voltage=False)
    options = replace(intact, method="soc", diagnose=False)
    return Search(replace(study, options=options), run).solve(Solution()).plain.bound


class Search:
    """It begins without outages. If `tasks` has any, their plug-ins then join the two loops."""

    def __init__(
        self, study: Study, run: Run, tasks: Tasks | None = None, budget: float = inf
    ) -> None:
        self.budget = budget  # of work, for the bound loop
        self.study, self.run, self.tasks, self.options = study, run, tasks, study.options
        self.network, self.continuous = study.network, study.network.continuous()
        self.ramps = LazyRamps(self.network)
        self.outages: ContingencyGeneration | None = None
        # A gap in the DC model is proved in that model, which needs no cone.
        options = replace(self.options, bound=None, gap=None)
        relaxed = replace(study, options=options) if self._has_dc_gap() else study
        self.cones = Cones(relaxed, self.ramps, run, notes=[])
        self.diagnosis = Diagnosis(study, self.ramps, run)
        self._local_optima: list[float] = []

    def solve(self, earlier: Solution) -> Outcome:
        """`earlier` may hold a dispatch and a bound to start from."""
        found = plain = relaxed = Solution(bound=Bound(inf, "supply"))
        if not self.diagnosis.is_short:
            loop = self._loop(self.continuous)
            relaxed = first_solution(loop, self.cones, self.diagnosis, earlier)
            found, parts = self._discrete(relaxed)
            if not (self.tasks and found.is_optimum):
                found = self._with_gap_closed(found, parts, self.cones, is_last=not self.tasks)
            plain = found
        if self.tasks and plain.dispatch and plain.is_optimum:
            self.outages, self._local_optima = ContingencyGeneration(self.tasks, self.ramps), []
            with closing(ContingencyBound(self.outages, self.cones.notes)) as bounds:
                # A rounded dispatch is no optimum of the continuous problem, even if it is secure.
                is_rounded = self.network is not self.continuous and relaxed.is_optimum
                start = relaxed.dispatch if is_rounded and relaxed.dispatch else plain.dispatch
                (loop := self._loop(self.continuous)).resume(start)
                self.outages.may_set_aside = False
                found, parts = self._discrete(Solution(loop.last.status, loop.best))
                if not self._has_dc_gap(parts):
                    intact = relaxed.bound if plain.bound.is_dc else plain.bound
                    found = found._replace(bound=bounds.first(found.dispatch, intact))
                elif self.outages.failures.lost_load:
                    found = found._replace(bound=Bound(inf, "supply", is_dc=True))
                # An outage that is idle at the dispatch may bind in a part, so parts begin anew.
                is_branched = parts and self._gap(parts) is not None
                own = ContingencyBound(self.outages, self.cones.notes) if is_branched else bounds
                found = self._with_gap_closed(found, parts, own)
        failures = self.outages.failures if self.outages else None
        outcome = verdict(found, self.diagnosis, self.tasks, failures, self.run)
        return replace(outcome, notes=list(dict.fromkeys(self.cones.notes)), plain=plain)

    def _loop(self, network: Network, cutoff: float = inf) -> DispatchLoop:
        screenings = [own for own in (self.ramps, self.outages) if own]
        formulation = solve_dc if self.options.method == "dc" else solve_ac
        problem = Problem(network, self.study.objective)
        return DispatchLoop(problem, formulation, screenings, self.run, cutoff)

    def _gap(self, parts: Parts | None) -> float | None:
        """The one that is asked for, or the default where the discrete choices matter."""
        has_default = self.options.gap is None and self.options.bound and parts and parts.matter
        return INTEGER_GAP if has_default else self.options.gap

    def _has_dc_gap(self, parts: Parts | None = None) -> bool:
        return self.options.method == "dc" and self._gap(parts) is not None

    def _discrete(self, relaxed: Solution) -> tuple[Solution, Parts | None]:
        """With a dispatch that the steps and storage modes allow; and the tree of those choices."""
        dispatch, parts = self._rounded(relaxed.dispatch), None
        is_discrete = self.network is not self.continuous and self.options.method in ("ac", "dc")
        if is_discrete and dispatch and relaxed.is_optimum:
            outages = len(self.tasks.contingencies.listed) if self.outages and self.tasks else 0
            parts = Parts(self.study, relaxed, dispatch, self._resolve, self.run, outages)
            if parts.matter:
                parts.improve(min(self.budget, tuning.IMPROVING_BUDGET))
            dispatch = parts.dispatch
        bound = (
            dc_bound(relaxed, self.study.objective) if self._has_dc_gap(parts) else relaxed.bound
        )
        return Solution(relaxed.status, dispatch, bound), parts

    def _rounded(self, found: Dispatch | None) -> Dispatch | None:
        if not found or self.network is self.continuous:
            return found
        if found.cone and self.options.method != "ac":  # those methods are one solve
            return net if (net := netted(self.network, found)).converged else found
        return round_and_resolve(self.network, found, self._resolve, self.run)

    def _resolve(self, network: Network, start: Start, cutoff: float) -> Solution:
        loop = self._loop(network, cutoff)
        if self.outages:
            loop.search(self.outages.attempts(start, is_near=start.multipliers is not None))
        elif self.options.method == "ac":
            loop.search(restarts.from_earlier(loop.problem, start, is_near=False))
        else:
            loop.search()
        return Solution(loop.last.status, loop.best)

    def _local_search(
        self, start: Start, options: tuning.InteriorPointOptions, cutoff: float
    ) -> Dispatch | None:
        if self.outages:
            options = replace(options, damped_centring=tuning.OUTAGE_COLD.damped_centring)
        (loop := self._loop(self.continuous, cutoff)).search([Attempt(start, options)])
        found, known = loop.optimum, self._local_optima
        if not found or any(abs(found.objective - old) <= 1e-6 * found.size for old in known):
            return None
        known.append(found.objective)
        found = self._rounded(found)
        return found if found and found.converged and found.objective < cutoff else None

    def _with_gap_closed(
        self,
        found: Solution,
        parts: Parts | None,
        bounds: Cones | ContingencyBound,
        is_last: bool = True,
    ) -> Solution:
        """Unless it `is_last`, outages are still to come, and any dispatch will do."""
        options = replace(self.options, gap=self._gap(parts))
        if parts is None or options.gap is None:
            if parts and is_last:
                self.cones.notes += parts.notes
            return self._tightened(
                found, bounds, options if is_last else replace(options, gap=None)
            )
        goal = options if is_last else replace(options, gap=ANY_GAP)
        bound = DiscreteBranching(
            parts, found.bound, goal, self.budget, bounds.relaxation_at, self._local_search
        ).close_gap()
        study = replace(self.study, options=options)
        if bound.infeasible:  # the continuous problem has a solution, so it would name no cause
            study = replace(study, network=parts.nearest_network())
            self.cones.notes.append(NO_CHOICE_IS_FEASIBLE)
        if is_last or bound.infeasible:
            self.diagnosis = Diagnosis(study, self.ramps, self.run, is_dc=bound.is_dc)
        return Solution(found.status, None if bound.infeasible else parts.dispatch, bound)

    def _tightened(
        self, found: Solution, bounds: Cones | ContingencyBound, options: Options
    ) -> Solution:
        """Beyond the SOC bound if that is asked for, or if a proof must stand in for a dispatch."""
        status, dispatch, bound = found
        if bound.is_dc:
            return found
        is_lost = options.method == "ac" and not (dispatch and dispatch.is_feasible)
        is_wanted = options.bound and (options.wants_a_tight_bound or is_lost)
        while is_wanted and not (bound.infeasible or self.run.expired):
            problem, is_outdated = bounds.relaxation_at(dispatch)
            search = self._local_search
            is_brief = is_lost and not self.outages and self.diagnosis.ends_the_search
            bound, dispatch = close_gap(
                problem,
                bound,
                dispatch,
                options,
                self.run,
                search,
                is_outdated,
                is_brief,
                self.budget,
            )
            is_wanted = is_outdated()
        return Solution(status, dispatch, bound)

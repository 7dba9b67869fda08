"""One search for every study: the dispatch loop beside the bound loop, and then the verdict."""

from contextlib import closing
from dataclasses import replace
from math import inf

from cycleopf import tuning
from cycleopf.network.network import Network
from cycleopf.run import Run
from cycleopf.search import restarts
from cycleopf.search.bound.cones import Cones
from cycleopf.search.bound.loop import close_gap
from cycleopf.search.contingencies.bound import ContingencyBound
from cycleopf.search.contingencies.generation import ContingencyGeneration
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.first import first_solution
from cycleopf.search.formulations.ac import solve_ac, with_delivery
from cycleopf.search.formulations.dc import solve_dc
from cycleopf.search.integer.dc_bound import dc_bound
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution
from cycleopf.search.ramps import LazyRamps
from cycleopf.search.rounding import netted, round_and_resolve
from cycleopf.search.starts import Attempt, Problem, Start
from cycleopf.search.verdict import verdict
from cycleopf.study.options import Options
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
        self._has_dc_gap = self.options.method == "dc" and self.options.gap is not None
        options = replace(self.options, bound=None, gap=None)
        relaxed = replace(study, options=options) if self._has_dc_gap else study
        self.cones = Cones(relaxed, self.ramps, run, notes=[])
        self.diagnosis = Diagnosis(study, self.ramps, run)
        self._local_optima: list[float] = []

    def solve(self, earlier: Solution) -> Outcome:
        """`earlier` may hold a dispatch and a bound to start from."""
        found = plain = Solution(bound=Bound(inf, "supply"))
        if not self.diagnosis.is_short:
            found = first_solution(self._loop(self.continuous), self.cones, self.diagnosis, earlier)
            found = found._replace(bound=self._dc_bound(found) or found.bound)
            found = found._replace(dispatch=self._rounded(found.dispatch))
            if not (self.tasks and found.is_optimum):
                options = replace(self.options, gap=None) if self.tasks else self.options
                found = self._with_gap_closed(found, self.cones, options)
            plain = found
        if self.tasks and plain.dispatch and plain.is_optimum:
            self.outages, self._local_optima = ContingencyGeneration(self.tasks, self.ramps), []
            with closing(ContingencyBound(self.outages, self.cones.notes)) as bounds:
                (loop := self._loop(self.continuous)).resume(plain.dispatch)
                self.outages.may_set_aside = False
                dispatch = self._rounded(loop.best)
                bound = self._dc_bound(loop.last) or bounds.first(dispatch, plain.bound)
                found = Solution(loop.last.status, dispatch, bound)
                found = self._with_gap_closed(found, bounds, self.options)
        found = found._replace(dispatch=found.dispatch and with_delivery(found.dispatch))
        failures = self.outages.failures if self.outages else None
        outcome = verdict(found, self.diagnosis, self.tasks, failures, self.run)
        return replace(outcome, notes=list(dict.fromkeys(self.cones.notes)), plain=plain)

    def _loop(self, network: Network, cutoff: float = inf) -> DispatchLoop:
        screenings = [own for own in (self.ramps, self.outages) if own]
        formulation = solve_dc if self.options.method == "dc" else solve_ac
        problem = Problem(network, self.study.objective)
        return DispatchLoop(problem, formulation, screenings, self.run, cutoff)

    def _dc_bound(self, continuous: Solution) -> Bound | None:
        return dc_bound(continuous, self.study.objective) if self._has_dc_gap else None

    def _rounded(self, found: Dispatch | None) -> Dispatch | None:
        if not found or self.network is self.continuous:
            return found
        if found.cone and self.options.method != "ac":  # those methods are one solve
            return net if (net := netted(self.network, found)).converged else found
        return round_and_resolve(self.network, found, self._resolve, self.run)

    def _resolve(self, network: Network, start: Start, cutoff: float) -> Dispatch | None:
        loop = self._loop(network, cutoff)
        if self.outages:
            loop.search(self.outages.attempts(start, is_near=start.multipliers is not None))
        elif self.options.method == "ac":
            loop.search(restarts.from_earlier(loop.problem, start, is_near=False))
        else:
            loop.search()
        return loop.best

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
        self, found: Solution, bounds: Cones | ContingencyBound, options: Options
    ) -> Solution:
        """Beyond the SOC bound if that is asked for, or if a proof must stand in for a dispatch."""
        status, dispatch, bound = found
        if self._has_dc_gap:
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

"""Which solves each method runs, and the verdict that they support."""

from dataclasses import replace

from cycleopf.engines.interior_point import Pace
from cycleopf.methods import messages
from cycleopf.methods.ac import AcSearch
from cycleopf.methods.bounds import close_gap
from cycleopf.methods.causes import describe
from cycleopf.methods.choices import Posed, netted, settle
from cycleopf.methods.cone import ConeOutcome, recertified
from cycleopf.methods.dc import solve_dc
from cycleopf.methods.diagnosis import Easing, ease_limits, supplied_islands, supply_shortfalls
from cycleopf.methods.first_cones import Cones
from cycleopf.methods.newton import with_delivery
from cycleopf.methods.outcome import Bound, Cause, Dispatch, Outcome, Solved
from cycleopf.methods.starts import Start
from cycleopf.methods.study import Study
from cycleopf.methods.working_set import WorkingSet
from cycleopf.model.cone.problem import ConeStatus
from cycleopf.network.network import Network
from cycleopf.run import Run

_MOST_SIDE_BY_SIDE = 50_000  # buses; beyond, the two solvers take turns, to halve the memory
_GAP_GROWTH = 1e-4  # by which an earlier solve's multipliers may prove less than they did there


class Strategy:
    def __init__(self, study: Study, run: Run, earlier: Solved | None = None) -> None:
        self.study, self.run, self.earlier = study, run, earlier
        self.network, self.objective, self.options = study.network, study.objective, study.options
        self.shortfalls, self.short_of_supply = supply_shortfalls(study)
        self.notes: list[str] = []
        self.working = WorkingSet(self.network)
        self.cones = Cones(study, self.working, run, self.notes)
        self._settled: list[float] = []  # continuous optima from which the steps were sought

    def solve(self) -> Outcome:
        if self.short_of_supply:
            return self._infeasible("supply")
        by_method = {"ac": self._ac, "dc": self._dc}.get(self.options.method, self._cone)
        return replace(by_method(), notes=self.notes)

    def _ac(self) -> Outcome:
        search = self._search(self.network.continuous())
        bound, cone = self._begin(search)
        is_julia = self.options.engine == "julia"
        if search.is_doubtful and not (bound.infeasible or self.run.expired):
            if not (search.optimum or self.working.is_whole or is_julia):
                cone = self.cones.relaxation()  # only all the rows may prove that there is none
            cone = cone or self.cones.for_a_bound()
            bound = cone.bound
        if bound.infeasible:
            return self._infeasible("soc")
        if cone and search.is_doubtful:
            search.from_cone(cone.dispatch)
        from_engine = list(search.found)
        if not search.optimum:
            search.from_nothing()
        easing = None if search.optimum else search.as_a_last_resort()
        dispatch = search.best
        if is_julia and dispatch and not any(dispatch is own for own in from_engine):
            self.notes.append(messages.DISPATCH_NOT_FROM_JULIA)
        if dispatch and (self.network.steps or self.network.exclusive):
            dispatch = settle(self.network, dispatch, self._resolve, self.run)
        if dispatch and cone and bound.witness:
            bound = replace(bound, witness=bound.witness._replace(gap=dispatch.gap(bound.value)))
        return self._verdict(dispatch, bound, cone.solution.status if cone else "stopped", easing)

    def _search(self, network: Network) -> AcSearch:
        return AcSearch(network, self.objective, self.working, self.run)

    def _resolve(self, network: Network, origin: Posed) -> Dispatch | None:
        search = self._search(network)
        search.from_earlier(*origin, is_near=False)
        return search.best

    def _cheaper(self, start: Start, pace: Pace, to_beat: float) -> Dispatch | None:
        search = self._search(self.network.continuous())
        found = search.optimum if search.attempt(start, pace) else None
        if found and found.objective < to_beat and (self.network.steps or self.network.exclusive):
            if any(abs(found.objective - old) <= 1e-6 * found.size for old in self._settled):
                return None
            self._settled.append(found.objective)
            found = settle(self.network, found, self._resolve, self.run)
        return found if found and found.converged and found.objective < to_beat else None

    def _begin(self, search: AcSearch) -> tuple[Bound, ConeOutcome | None]:
        """The first search, and the SOC bound if one is wanted."""
        run, earlier = self.run, self.earlier
        witness = earlier and earlier.bound.witness

        def first() -> None:
            if earlier and earlier.dispatch:
                search.from_earlier(earlier.network, earlier.dispatch)
            if not search.optimum:
                search.from_nothing()
            if optimum := search.optimum:
                search.found[-1] = with_delivery(search.network, optimum)

        if self.options.engine != "clarabel":  # its point is the start
            cone = self.cones.relaxation()
        elif self.options.bound is None:
            first()
            return Bound(), None
        elif witness or len(self.network.bus) > _MOST_SIDE_BY_SIDE:
            first()
            if witness and (optimum := search.optimum):
                with run.stage("certify"):
                    bound = recertified(self.working.posed(self.network), self.objective, witness)
                if optimum.gap(bound.value) <= witness.gap + _GAP_GROWTH:
                    run.record("soc", lower_bound=bound.value)
                    return bound, None
            cone = self.cones.for_a_bound()
        else:
            if not (self.working.is_whole or earlier):
                search.scout()
            steps, began, run.was_decided = len(run.history), run.elapsed, False
            _, cone = run.side_by_side(first, self.cones.for_a_bound)
            # The relaxation is listed where it began, whichever of the two ended first.
            own = [
                step._replace(seconds=began) for step in run.history[steps:] if step.step == "soc"
            ]
            others = [step for step in run.history[steps:] if step.step != "soc"]
            if run.was_decided:  # stopped on the solver's word, at a point left to chance
                search.forget()
            run.history[steps:] = own if run.was_decided else own + others
        return cone.bound, cone

    def _cone(self) -> Outcome:
        cones, options = self.cones, self.options
        if options.method == "soc":
            own = relaxed = cones.relaxation()
        elif options.bound and options.engine == "clarabel" and self.working.is_whole:
            own, relaxed = self.run.side_by_side(cones.envelope, cones.relaxation)
        else:
            own = relaxed = cones.envelope()
            if options.bound or own.solution.status == "infeasible":
                relaxed = cones.relaxation()
        if relaxed.bound.infeasible:
            return self._infeasible("soc")
        dispatch = own.dispatch
        if (
            dispatch
            and self.network.exclusive
            and (net := netted(self.network, dispatch)).converged
        ):
            dispatch = net
        return self._verdict(dispatch, relaxed.bound, own.solution.status)

    def _dc(self) -> Outcome:
        """The DC model can have a solution where the AC problem has none, and the reverse."""

        def solve(network: Network = self.network) -> tuple[ConeStatus, Dispatch | None]:
            return solve_dc(network, self.objective, self.working, self.run)

        if self.options.bound and self.working.is_whole:
            found, cone = self.run.side_by_side(solve, self.cones.for_a_bound)
            bound = cone.bound
        else:
            found = solve()
            bound = self.cones.for_a_bound().bound if self.options.bound else Bound()
        status, dispatch = found
        if dispatch and self.network.exclusive:
            dispatch = settle(
                self.network, dispatch, lambda network, _: solve(network)[1], self.run
            )
        return self._verdict(dispatch, bound, status)

    def _verdict(
        self,
        dispatch: Dispatch | None,
        bound: Bound,
        status: ConeStatus,
        easing: Easing | None = None,
    ) -> Outcome:
        options, run = self.options, self.run
        is_lost = options.method == "ac" and not (dispatch and dispatch.check.feasible)
        if options.bound is None:
            bound = Bound()
        elif options.bound != "soc" or options.gap is not None or is_lost:
            problem = self.cones.problem
            bound, dispatch = close_gap(problem, bound, dispatch, options, run, self._cheaper)
            easing = None if dispatch and dispatch.check.feasible else easing
        is_answered = dispatch and (dispatch.check.feasible or options.method == "dc")
        if bound.infeasible and not is_answered:
            return self._infeasible(bound.step, easing)
        dispatch = dispatch and with_delivery(self.network, dispatch)
        if dispatch and dispatch.converged:
            message = messages.solved(options, dispatch, bound, run.expired)
            return Outcome("solved", message, dispatch, bound)
        changes = self._changes(easing)
        message = messages.not_converged(
            options, status, dispatch, self.shortfalls, changes, run.expired
        )
        message += messages.offers(self.study) if changes else ""
        return Outcome("not_converged", message, dispatch, bound, self.shortfalls + changes)

    def _changes(self, easing: Easing | None) -> list[Cause]:
        return describe(self.study, easing.point, easing.check) if easing else []

    def _infeasible(self, proof: str | None, easing: Easing | None = None) -> Outcome:
        changes = None
        # No limit can be eased to supply an island that has no generator.
        if supplied_islands(self.network).all():
            easing = easing or ease_limits(self.network, self.working, self.run)
            changes = self._changes(easing)
        message = messages.infeasible(
            proof, self.shortfalls, changes, bool(easing), self.run.expired
        )
        message += messages.offers(self.study)
        return Outcome("infeasible", message, causes=self.shortfalls + (changes or []))

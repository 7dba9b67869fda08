"""Which solves each method runs, and the verdict that they support."""

from dataclasses import replace
from functools import cached_property, partial

from cycleopf.errors import EngineError
from cycleopf.methods import messages
from cycleopf.methods.ac import AcSearch
from cycleopf.methods.bounds import tighten_bound
from cycleopf.methods.causes import describe
from cycleopf.methods.choices import Posed, settle
from cycleopf.methods.cone import TINY, ConeOutcome, recertified, solve_and_check
from cycleopf.methods.dc import solve_dc
from cycleopf.methods.diagnosis import Easing, ease_limits, supplied_islands, supply_shortfalls
from cycleopf.methods.newton import with_delivery
from cycleopf.methods.outcome import Bound, Cause, Dispatch, Outcome, Solved
from cycleopf.methods.starts import carried_start
from cycleopf.methods.study import Study
from cycleopf.model.cone.envelope import build_envelope
from cycleopf.model.cone.problem import ConeProblem, ConeStatus, build_problem
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.network import Network
from cycleopf.run import Run

_GAP_GROWTH = 1e-4  # by which an earlier solve's multipliers may prove less than they did there


class Strategy:
    def __init__(self, study: Study, run: Run, earlier: Solved | None = None) -> None:
        self.study, self.run, self.earlier = study, run, earlier
        self.network, self.objective, self.options = study.network, study.objective, study.options
        self.shortfalls, self.short_of_supply = supply_shortfalls(study)
        self.notes: list[str] = []

    @cached_property
    def problem(self) -> ConeProblem:
        with self.run.stage("assemble"):
            return build_problem(self.network, self.objective)

    def solve(self) -> Outcome:
        if self.short_of_supply:
            return self._infeasible("supply")
        by_method = {"ac": self._ac, "dc": self._dc}.get(self.options.method, self._cone)
        return replace(by_method(), notes=self.notes)

    def _ac(self) -> Outcome:
        search = AcSearch(self.network.continuous(), self.objective, self.run)
        bound, cone = self._begin(search)
        if cone is None and search.is_doubtful and not self.run.expired:
            cone = self._relax()
            bound = cone.bound
        if bound.infeasible:
            return self._infeasible("soc")
        if cone and search.is_doubtful:
            search.from_cone(cone.dispatch)
        easing = None if search.optimum else search.as_a_last_resort()
        dispatch = search.best
        if dispatch and (self.network.steps or self.network.exclusive):
            dispatch = settle(self.network, dispatch, self._resolve, self.run)
        if dispatch and cone and bound.witness:
            bound = replace(bound, witness=bound.witness._replace(gap=dispatch.gap(bound.value)))
        return self._verdict(dispatch, bound, cone.solution.status if cone else "stopped", easing)

    def _begin(self, search: AcSearch) -> tuple[Bound, ConeOutcome | None]:
        """The first search, and the SOC bound if one is wanted."""
        run, earlier = self.run, self.earlier
        if self.options.engine != "clarabel":
            cone, bound = self._cone_solves()
            return bound, cone

        def first() -> None:
            if earlier and earlier.dispatch:
                search.from_earlier(
                    carried_start(earlier.network, earlier.dispatch, search.network)
                )
            if not search.optimum:
                search.from_nothing()
            if optimum := search.optimum:
                search.found[-1] = with_delivery(search.network, optimum)

        if self.options.bound is None:
            first()
            return Bound(), None
        if earlier and (witness := earlier.bound.witness):
            first()
            with run.stage("certify"):
                bound = recertified(self.network, self.objective, witness)
            if search.optimum and search.optimum.gap(bound.value) <= witness.gap + _GAP_GROWTH:
                run.record("soc", lower_bound=bound.value)
                return bound, None
            cone = self._relax()
        else:
            steps = len(run.history)
            _, cone = run.side_by_side(first, self._relax)
            if run.was_decided:
                # The search may have been stopped on the solver's word, at a point left to chance.
                run.history[steps:] = [step for step in run.history[steps:] if step.step == "soc"]
                search.found.clear()
                if not cone.bound.infeasible:
                    first()
        return cone.bound, cone

    def _relax(self) -> ConeOutcome:
        return solve_and_check(self.problem, self.objective, "clarabel", self.run, TINY)

    def _cone(self) -> Outcome:
        cone, bound = self._cone_solves()
        if bound.infeasible:
            return self._infeasible("soc")
        return self._verdict(cone.dispatch, bound, cone.solution.status)

    def _verdict(
        self,
        dispatch: Dispatch | None,
        bound: Bound,
        status: ConeStatus,
        easing: Easing | None = None,
    ) -> Outcome:
        options, run = self.options, self.run
        if options.bound is None:
            bound = Bound()
        elif options.bound != "soc" or options.gap is not None:
            bound = tighten_bound(self.problem, bound, dispatch, options, run)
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
        return Outcome("not_converged", message, dispatch, bound, self.shortfalls + changes)

    def _dc(self) -> Outcome:
        """The DC model can have a solution where the AC problem has none, and the reverse."""
        own = partial(solve_dc, self.network, self.objective, self.run)
        if self.options.bound is None:
            status, dispatch = own()
            return self._verdict(dispatch, Bound(), status)
        found, cone = self.run.side_by_side(own, self._relax)
        return self._verdict(found[1], cone.bound, found[0])

    def _cone_solves(self) -> tuple[ConeOutcome, Bound]:
        """The method's own cone solve, and the SOC bound, which takes the embedded solver."""
        options, problem, engine = self.options, self.problem, str(self.options.engine)
        if options.method == "envelope":
            branch = self.network.branch
            with self.run.stage("cycles"):
                cycles = extract_cycles(len(self.network.bus), branch.from_bus, branch.to_bus)
            envelope = build_envelope(self.network, cycles, options.envelope, options.theta_max)
            problem = replace(problem, envelope=envelope)
        own = partial(solve_and_check, problem, self.objective, engine, self.run)
        relax = partial(solve_and_check, self.problem, self.objective, "clarabel", self.run)
        if engine == "clarabel" and problem is self.problem:
            first = relaxed = own()
        elif engine == "clarabel" and options.bound:
            first, relaxed = self.run.side_by_side(own, relax)
        else:
            first = own()
            if options.bound is None and first.solution.status != "infeasible":
                return first, Bound()
            relaxed = relax()
        verdicts = (first.solution.status, relaxed.solution.status)
        if problem is self.problem and verdicts == ("infeasible", "optimal"):
            raise EngineError(f"The {engine} engine calls a model infeasible that has a solution.")
        return first, relaxed.bound

    def _resolve(self, network: Network, origin: Posed) -> Dispatch | None:
        search = AcSearch(network, self.objective, self.run)
        search.from_earlier(carried_start(*origin, network), is_near=False)
        return search.best

    def _changes(self, easing: Easing | None) -> list[Cause]:
        return describe(self.study, easing.point, easing.check) if easing else []

    def _infeasible(self, proof: str | None, easing: Easing | None = None) -> Outcome:
        changes = None
        # No limit can be eased to supply an island that has no generator.
        if supplied_islands(self.network).all():
            easing = easing or ease_limits(self.network, self.run)
            changes = self._changes(easing)
        message = messages.infeasible(
            proof, self.shortfalls, changes, bool(easing), self.run.expired
        )
        return Outcome("infeasible", message, causes=self.shortfalls + (changes or []))

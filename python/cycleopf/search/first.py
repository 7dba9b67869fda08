"""The first dispatch and the first bound of each method, which are sought side by side.

There are no outages yet, and every variable is continuous.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from cycleopf import tuning
from cycleopf.search import messages, restarts
from cycleopf.search.bound.cones import Cones
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.outcome import Solution
from cycleopf.search.ratings import LazyRatings
from cycleopf.search.warm.base import BaseCase


def first_solution(
    loop: DispatchLoop, cones: Cones, diagnosis: Diagnosis, earlier: Solution
) -> Solution:
    options = cones.study.options
    if isinstance(earlier, BaseCase):
        return _from_base(loop, cones, earlier) or _ac(loop, cones, diagnosis, Solution())
    if options.method == "ac":
        return _ac(loop, cones, diagnosis, earlier)
    if options.method == "soc":
        return cones.relaxation()
    # The DC model and the envelope can be empty where the AC problem is not, and the reverse.
    is_dc = options.method == "dc"
    solve, relax = (loop.search, cones.for_a_bound) if is_dc else (cones.envelope, cones.relaxation)
    if options.bound and cones.engine == "clarabel" and cones.ramps.are_all_active:
        found, relaxed = loop.run.side_by_side(solve, relax)
    else:
        found = solve()
        relaxed = (
            relax() if options.bound or (found.status == "infeasible" and not is_dc) else Solution()
        )
    return found._replace(bound=relaxed.bound)


def _from_base(loop: DispatchLoop, cones: Cones, base: BaseCase) -> Solution | None:
    if not (optimum := base.optimum_of(loop.problem, loop.run)):
        return None
    if not cones.study.options.bound:
        return Solution(dispatch=optimum)
    if base.cone and (bound := base.cone.bound(loop.problem, loop.run)):
        return Solution("optimal", optimum, bound)
    return cones.for_a_bound()._replace(dispatch=optimum)


def _ac(loop: DispatchLoop, cones: Cones, diagnosis: Diagnosis, earlier: Solution) -> Solution:
    """The relaxation's point is a second start, if that may do better; or with Julia the first."""
    is_julia = cones.engine == "julia"
    cone = cones.relaxation() if is_julia else _beside_the_bound(loop, cones, earlier)
    if restarts.is_doubtful(loop.optimum) and not (
        is_julia or cone.bound.infeasible or loop.run.expired
    ):
        if not (loop.optimum or cones.ramps.are_all_active):
            cone = cones.relaxation()  # only all the ramps may prove that there is no dispatch
        elif cone.status is None:
            cone = cones.for_a_bound()
    if cone.bound.infeasible:
        return cone._replace(dispatch=None)

    def gives_up() -> bool:
        return restarts.are_hopeless(loop.best, diagnosis)

    if cone.dispatch and restarts.is_doubtful(loop.optimum) and (is_julia or not gives_up()):
        loop.offer(replace(cone.dispatch, converged=False).checked_on(loop.problem.network))
        if (
            loop.search(restarts.from_cone(cone.dispatch, not loop.optimum)).is_optimum
            and loop.best
        ):
            loop.best = replace(loop.best, restarted_at=loop.best.point.output)
    if loop.problem.objective.target and loop.optimum and restarts.has_surplus(loop.optimum):
        loop.search(restarts.for_a_surplus(loop.problem))
    from_engine = loop.best
    if is_julia and not loop.optimum:
        loop.search(restarts.from_nothing(loop.problem))
    if not (loop.optimum or gives_up()):
        loop.search(restarts.as_a_last_resort(loop.problem, diagnosis))
    if is_julia and loop.best is not from_engine:
        cones.notes.append(messages.DISPATCH_NOT_FROM_JULIA)
    bound, best = cone.bound, loop.best
    if best and bound.certificate and cone.status:
        gap = (best.objective - bound.value) / best.size
        bound = replace(bound, certificate=bound.certificate._replace(gap=gap))
    return Solution(cone.status, best, bound)


def _rounds_from_nothing(loop: DispatchLoop, cones: Cones) -> Iterator[None]:
    """Only these rounds may leave out ratings. Later searches have them all."""
    screenings = loop.screenings
    loop.screenings = [*screenings, LazyRatings(cones.study, loop.run)]
    yield from loop.rounds(restarts.from_nothing(loop.problem))
    loop.screenings = screenings


def _beside_the_bound(loop: DispatchLoop, cones: Cones, earlier: Solution) -> Solution:
    """Search from an earlier dispatch or from nothing. Returns the relaxation, if it is wanted."""
    run, network, old = loop.run, loop.problem.network, earlier.dispatch
    rounds = _rounds_from_nothing(loop, cones)
    attempts = restarts.from_given(loop.problem, old.start.on(network)) if old else []
    start = attempts[0].start if attempts else None

    def search() -> None:
        if old and start:
            cones.ramps.activate_near(start.point.output)
            loop.search(attempts)
            if loop.best and len(old.network.unit) == len(network.unit):
                loop.best = replace(loop.best, restarted_at=old.restarted_at)
        if not loop.optimum:
            list(rounds)

    def relax() -> Solution:
        if (found := cones.for_a_bound()).bound.infeasible:
            loop.run.cancel()
        return found

    is_wanted, certificate = cones.study.options.bound, earlier.bound.certificate
    has_ramps = bool(old) or cones.ramps.foresee(loop.problem)
    if not (start and start.multipliers):
        certificate = None  # from so far away it would prove too little
    if not is_wanted or certificate or len(network.bus) > tuning.SIDE_BY_SIDE_BUSES:
        search()
        if is_wanted and certificate and (best := loop.optimum):
            bound = cones.recertified(certificate)
            if best.objective - bound.value <= (certificate.gap + tuning.GAP_GROWTH) * best.size:
                run.record("soc", lower_bound=bound.value)
                return Solution(bound=bound)
        return cones.for_a_bound() if is_wanted else Solution()
    if not has_ramps:
        list(islice(rounds, 2))  # so that the relaxation has nearly all the ramps that matter
    steps, began, loop.run = len(run.history), run.elapsed, run.child()
    _, cone = run.side_by_side(search, relax)
    # The history must not depend on which of the two ended first.
    own = [step._replace(seconds=began) for step in run.history[steps:] if step.step == "soc"]
    others = [step for step in run.history[steps:] if step.step != "soc"]
    run.history[steps:] = own + others * (not cone.bound.infeasible)
    return cone

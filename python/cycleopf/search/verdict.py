"""The status and the message that a dispatch and a bound support."""

from dataclasses import replace

from cycleopf.errors import EngineError
from cycleopf.run import Run
from cycleopf.search import messages
from cycleopf.search.contingencies.failures import Failures
from cycleopf.search.contingencies.messages import insecure, secure, unfinished
from cycleopf.search.contingencies.results import Security
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution
from cycleopf.study.options import Options

_ROUNDING = 1e-6  # of a cost
_ROW_SCALING = 30.0  # a relaxation's scaled rows may be missed by more than the AC check says


def verdict(
    found: Solution, diagnosis: Diagnosis, tasks: Tasks | None, failures: Failures | None, run: Run
) -> Outcome:
    """`failures` is None unless the search has come as far as the outages of `tasks`."""
    (_, dispatch, proved), options = found, diagnosis.study.options
    check_bound(dispatch, proved)
    bound = proved if options.bound else Bound()
    # The DC model may have a solution where the AC problem has none.
    is_answered = dispatch and (
        dispatch.is_feasible or (found.is_optimum and options.method == "dc")
    )
    proof = proved.step if proved.infeasible and not is_answered else None
    security = dispatch.security if dispatch else None
    if dispatch and dispatch.converged and not proof:
        return solved(found, options, run)

    causes = diagnosis.shortfalls
    if tasks and not security:
        security = Security(tasks.contingencies)
        dispatch = dispatch and replace(dispatch, security=security)
    if failures and failures.causes:
        message, causes = insecure(failures, proof, run.expired), failures.all_causes
        dispatch, security = None, Security(failures.contingencies, failures.results)
    elif failures and security and not proof:
        message = unfinished(security, dispatch, run.expired)
    else:
        is_lost = options.method == "ac" and not (dispatch and dispatch.check.feasible)
        is_eased = not failures and (diagnosis.can_be_eased if proof else is_lost)
        is_eased &= options.diagnose
        causes = causes + (diagnosis.changes if is_eased else [])
        if proof:
            check_bound(diagnosis.elastic if is_eased else None, proved)
            message = messages.infeasible(proof, diagnosis, is_eased, run.expired)
        else:
            message = messages.not_converged(found, diagnosis, is_eased, run.expired)
        message += (
            messages.offers(diagnosis.study) if proof or (is_eased and diagnosis.changes) else ""
        )
        if tasks and not failures:
            message += " That is without any outage, so none was checked."
    if proof:
        return Outcome("infeasible", message, causes=causes, security=security)
    return Outcome("not_converged", message, dispatch, bound, causes, security=security)


def solved(found: Solution, options: Options, run: Run, was_interrupted: bool = False) -> Outcome:
    """For a dispatch that has converged."""
    (_, dispatch, bound), stop = found, "time ran out" if run.expired else ""
    assert dispatch is not None
    check_bound(dispatch, bound)
    bound, security = bound if options.bound else Bound(), dispatch.security
    stop = "the search was interrupted" if was_interrupted else stop
    message = messages.solved(options, dispatch, bound, stop)
    message += f" {secure(security)}" if security else ""
    return Outcome(
        "solved", message, dispatch, bound, security=security, was_interrupted=was_interrupted
    )


def check_bound(dispatch: Dispatch | None, bound: Bound) -> None:
    """A checked point may undercut a true bound only by what its own violations are worth."""
    if not (dispatch and dispatch.is_feasible) or bound.value <= dispatch.objective:
        return
    worth = _ROW_SCALING * max(dispatch.worst_violation, 1e-9) * bound.sensitivity
    allowed = worth + _ROUNDING * dispatch.size + 1e-12 * abs(bound.value) + dispatch.negligible
    is_false = worth < 1 if bound.infeasible else bound.value - dispatch.objective > allowed
    if is_false:
        claim = "that there is none" if bound.infeasible else f"a lower bound of {bound.value:,.9g}"
        raise EngineError(
            f"A dispatch that costs {dispatch.objective:,.9g} has passed the AC check, yet "
            f'the step "{bound.step}" claims {claim}. That is an error in cycleopf or its solver; '
            "please report it with the case. With bound=None you get the dispatch alone."
        )

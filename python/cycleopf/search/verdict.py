"""The status and the message that a dispatch and a bound support."""

from dataclasses import replace

from cycleopf.errors import EngineError
from cycleopf.powerflow.summary import OutageRow
from cycleopf.run import Run
from cycleopf.search import messages
from cycleopf.search.contingencies.failures import Failures
from cycleopf.search.contingencies.results import ContingencyResult, Security
from cycleopf.search.contingencies.tasks import Tasks
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution

_ROUNDING = 1e-6  # of a cost
_ROW_SCALING = (
    30.0  # a relaxation's rows are scaled, so one may be missed by more than the check says
)


def verdict(
    found: Solution, diagnosis: Diagnosis, tasks: Tasks | None, failures: Failures | None, run: Run
) -> Outcome:
    """`failures` is None unless the search has come as far as the outages of `tasks`."""
    (status, dispatch, proved), study = found, diagnosis.study
    options, expired = study.options, run.expired
    check_bound(dispatch, proved)
    bound = proved if options.bound else Bound()
    security = (dispatch and dispatch.security) or (
        Security(tasks.contingencies) if tasks else None
    )
    if (
        dispatch
        and dispatch.converged
        and (options.method in ("ac", "dc") or not proved.infeasible)
    ):
        message = messages.solved(options, dispatch, bound, expired)
        return Outcome(
            "solved", message + messages.secure(security), dispatch, bound, security=security
        )
    is_proved = proved.infeasible and not (dispatch and dispatch.is_feasible)
    if failures and failures.causes:
        causes = [cause for k in sorted(failures.causes) for cause in failures.causes[k]]
        message = messages.insecure(
            failures.contingencies,
            failures.causes,
            failures.are_all_known,
            proved.step if is_proved else None,
            expired,
        )
        security = Security(
            failures.contingencies, {k: _failed(failures, k) for k in failures.causes}
        )
        outcome = Outcome("not_converged", message, None, bound, causes, security=security)
    elif failures and security and not is_proved:
        message = messages.unfinished(security, dispatch, expired)
        outcome = Outcome("not_converged", message, dispatch, bound, security=security)
    else:
        is_lost = options.method == "ac" and not (dispatch and dispatch.is_feasible)
        is_eased = not failures and (diagnosis.can_be_eased if is_proved else is_lost)
        changes = diagnosis.changes if is_eased else None
        if is_proved:
            check_bound(diagnosis.elastic if is_eased else None, proved)
            message = messages.infeasible(proved.step, diagnosis, changes, run.expired)
        else:
            message = messages.not_converged(
                options, status, dispatch, diagnosis.shortfalls, changes or [], run.expired
            )
        message += messages.offers(study) if is_proved or changes else ""
        if security and not failures:
            message += " That is without any outage, so none was checked."
        dispatch = dispatch and replace(dispatch, security=security)
        causes = diagnosis.shortfalls + (changes or [])
        outcome = Outcome("not_converged", message, dispatch, bound, causes, security=security)
    return (
        replace(outcome, status="infeasible", dispatch=None, bound=Bound())
        if is_proved
        else outcome
    )


def check_bound(dispatch: Dispatch | None, bound: Bound) -> None:
    """A checked point may undercut a true bound only by what its own violations are worth."""
    if not (dispatch and dispatch.is_feasible) or bound.value <= dispatch.objective:
        return
    after = dispatch.security.results.values() if dispatch.security else ()
    worst = max([1e-9, dispatch.check.worst, *(own.row.max_violation for own in after)])
    worth = _ROW_SCALING * worst * bound.sensitivity
    allowed = worth + _ROUNDING * dispatch.gap_unit + dispatch.negligible
    if worth < 1 if bound.infeasible else bound.value - dispatch.objective > allowed:
        claim = "that there is none" if bound.infeasible else f"a lower bound of {bound.value:,.9g}"
        raise EngineError(
            f"A dispatch that costs {dispatch.objective:,.9g} has passed the AC check, yet "
            f'the step "{bound.step}" claims {claim}. That is an error in cycleopf or its solver; '
            "please report it with the case. With bound=None you get the dispatch alone."
        )


def _failed(failures: Failures, k: int) -> ContingencyResult:
    broken = ", ".join(dict.fromkeys(cause.limit for cause in failures.causes[k]))
    if k in failures.lost_load:
        return ContingencyResult(OutageRow("load_lost", shed=failures.lost_load[k], broken=broken))
    return ContingencyResult(OutageRow("violated", broken=broken))

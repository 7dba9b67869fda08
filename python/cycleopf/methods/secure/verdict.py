"""From the plain optimum to a secure one, its bound, and the verdict that they support."""

from contextlib import closing
from dataclasses import dataclass, field, replace

from cycleopf.methods import messages
from cycleopf.methods.newton import with_delivery
from cycleopf.methods.outcome import Bound, Dispatch, Outcome, Solved
from cycleopf.methods.secure import wording
from cycleopf.methods.secure.bound import SecureBound
from cycleopf.methods.secure.finding import UNCHECKED, Finding
from cycleopf.methods.secure.flows import Operation
from cycleopf.methods.secure.prices import summed
from cycleopf.methods.secure.rounds import Rounds
from cycleopf.methods.secure.tasks import Tasks
from cycleopf.methods.strategy import Strategy
from cycleopf.methods.study import Study
from cycleopf.network.check import check_point


@dataclass(frozen=True)
class Security:
    """The outcome's dispatch is the intact state, with the objective and prices of all states."""

    outcome: Outcome
    plain: Outcome
    findings: dict[int, Finding] = field(default_factory=dict)  # their rows are complete
    operation: Operation | None = None
    is_secure: bool = False


def solve_secure(study: Study, tasks: Tasks, earlier: Solved | None) -> Security:
    """`study` is the one without outages."""
    options, run = study.options, tasks.run
    first = replace(study, options=replace(options, bound=options.bound and "soc", gap=None))
    plain = Strategy(first, run, earlier).solve()
    if plain.status == "not_converged" and options.bound in ("cycle", "sdp") and not run.expired:
        plain = Strategy(study, run).solve()
    if plain.status != "solved" or plain.dispatch is None:
        return Security(replace(plain, message=wording.not_begun(plain.message)), plain)
    tasks.notes.extend(plain.notes)
    rounds = Rounds(tasks, study, plain.dispatch)
    with closing(SecureBound(rounds, plain.bound)) as bound:
        rounds.go(bound.begin)
        return _at_fault(rounds, plain) if rounds.faults.causes else _found(rounds, plain, bound)


def _found(rounds: Rounds, plain: Outcome, proving: SecureBound) -> Security:
    study, options, run, binding = rounds.study, rounds.study.options, rounds.run, rounds.pulls()
    findings = {k: _completed(rounds, own, k in binding) for k, own in rounds.found.items()}
    dispatch, dark = _intact(rounds), rounds.dark_charges
    if is_secure := rounds.is_finished and dispatch.check.feasible:
        dispatch = replace(dispatch, objective=float(rounds.objective + dark))
    bound = plain.bound
    if is_secure and options.bound:
        bound = proving.finish()
        if bound.step:
            run.record(bound.step, lower_bound=bound.value)
    if is_secure and dispatch.converged:
        message = wording.secure(findings, messages.solved(options, dispatch, bound, run.expired))
        outcome = Outcome("solved", message, with_delivery(study.network, dispatch), bound)
    else:
        message = wording.unfinished(rounds.problem, findings, is_secure, run.expired)
        outcome = Outcome("not_converged", message, replace(dispatch, converged=False), bound)
    return Security(
        replace(outcome, notes=rounds.tasks.notes), plain, findings, rounds.operation, is_secure
    )


def _at_fault(rounds: Rounds, plain: Outcome) -> Security:
    faults, problem = rounds.faults, rounds.problem
    named = dict(sorted(faults.causes.items()))
    if members := [k for k in rounds.master.members if k not in named]:
        faults.prove([*list(named)[: rounds.quota], *members])
    message = wording.insecure(problem, named, faults.proof, rounds.is_finished, rounds.run.expired)
    findings = {}
    for k, causes in named.items():
        lost = problem.lost_load(problem.after(k).dark) * (problem.options.shed is None)
        row = UNCHECKED._replace(broken=", ".join(dict.fromkeys(cause.limit for cause in causes)))
        findings[k] = Finding(
            row._replace(status="load_lost", shed=lost) if lost else row._replace(status="violated")
        )
    causes = [cause._replace(state=0) for own in named.values() for cause in own]
    status, bound = ("infeasible", Bound()) if faults.proof else ("not_converged", plain.bound)
    return Security(
        Outcome(status, message, None, bound, causes, rounds.tasks.notes), plain, findings
    )


def _completed(rounds: Rounds, finding: Finding, binds: bool) -> Finding:
    """With the load that goes dark in its row."""
    if not finding.is_secure:
        return Finding(finding.row)
    problem, row = rounds.problem, finding.row
    lost = problem.lost_load(finding.dark)
    charges = finding.charges + lost * (problem.options.shed or 0.0)
    row = row._replace(shed=row.shed + lost, charges=charges, binds=binds)
    return replace(finding, row=row)


def _intact(rounds: Rounds) -> Dispatch:
    """With its own objective, and the prices of all states."""
    network, objective = rounds.study.network, rounds.study.objective
    point, price, multipliers = rounds.master.state(network)
    if multipliers and rounds.is_finished:
        multipliers = summed(rounds, multipliers)
    check = check_point(network, point)
    return replace(
        rounds.master.dispatch,
        point=point,
        check=check,
        objective=objective.value(point, (check.s_from + check.s_to).real),
        price=multipliers.price if multipliers else price,
        multipliers=multipliers,
        cone=None,
        delivery=None,
    )

"""What holds of some outages whatever the intact dispatch: bounds, and limits that must give."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

from cycleopf.methods.bounds import tighten_bound
from cycleopf.methods.causes import describe
from cycleopf.methods.diagnosis import ease_limits, supply_shortfalls
from cycleopf.methods.first_cones import Cones
from cycleopf.methods.outcome import Bound, Cause, Dispatch
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.study import Study
from cycleopf.methods.working_set import WorkingSet
from cycleopf.run import Run


def _cones(study: Study, run: Run, notes: list[str]) -> Cones:
    return Cones(study, WorkingSet(study.network), run, notes)


def bound_of(
    study: Study, dispatch: Dispatch | None, run: Run, notes: list[str], known: Bound | None = None
) -> Bound:
    """By the relaxation that the options name. `known` saves the first of them."""
    cones, options = _cones(study, run, notes), study.options
    bound = known or (Bound() if run.expired else cones.for_a_bound().bound)
    if bound.infeasible or (options.bound in ("soc", None) and options.gap is None):
        return bound
    return tighten_bound(cones.problem, bound, dispatch, options, run)


def proof_against(
    problem: SecureProblem, outages: Sequence[int], run: Run, notes: list[str]
) -> str | None:
    """What proves that no dispatch survives all of these, if anything does."""
    study = problem.together(outages)
    if supply_shortfalls(study)[1]:
        return "supply"
    bound = bound_of(study, None, own := Run(run.remaining), notes)
    run.times["diagnose"] += own.elapsed
    return bound.step if bound.infeasible else None


def _free_study(problem: SecureProblem, k: int) -> Study:
    network = problem.alone(problem.after(k).network, None)
    # Losses do not count after an outage, and a worker is not worth a start of Julia.
    options = replace(problem.options, objective="loss", engine="clarabel")
    return Study(problem.case, [problem.case], [problem.place(k)], network, options)


def least_charges(problem: SecureProblem, k: int, run: Run) -> float:
    """A certified bound on the charges of one outage."""
    bound = _cones(_free_study(problem, k), run, []).for_a_bound().bound
    return 0.0 if bound.infeasible else max(bound.value, 0.0)


def causes_alone(problem: SecureProblem, k: int, run: Run) -> list[Cause]:
    """Empty if the state has a solution with a dispatch of its own."""
    study = _free_study(problem, k)
    shortfalls, is_short = supply_shortfalls(study)
    if is_short:
        return shortfalls
    if (easing := ease_limits(study.network, WorkingSet(study.network), run)) is None:
        text = f"no solution of the AC equations was found {problem.place(k)}"
        return [Cause("the network", "power balance", nan, "MW", text)]
    return [] if easing.check.feasible else describe(study, easing.point, easing.check)

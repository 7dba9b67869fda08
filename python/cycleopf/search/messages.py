"""The sentences that say how a solve ended, and what to try."""

import numpy as np

from cycleopf.algebra.conic import OPTIMAL
from cycleopf.schema import CONTROLS
from cycleopf.search.diagnosis import Diagnosis
from cycleopf.search.outcome import Bound, Cause, Dispatch, Solution
from cycleopf.study.controls import control_ranges
from cycleopf.study.options import Options
from cycleopf.study.study import Study

MOST_NAMED = 5
_NOTABLE_GAP = 1e-3
REMEDY = "The smallest change found that makes it solvable"
IN_THE_WAY = "The limits in the way"

BOUND_NOT_FROM_JULIA = (
    "Julia's multipliers proved too little, so the bound or the proof of infeasibility comes from "
    "a second solve, by the embedded Clarabel."
)
NO_BETTER_BOUND = (
    "Julia's multipliers proved too little, and a second solve, by the embedded Clarabel, proved "
    "no more."
)
DISPATCH_NOT_FROM_JULIA = (
    "Julia gave no point that led to an AC optimum, so the dispatch comes from a start of "
    "cycleopf's own."
)
DISCRETE = {
    **{f"{kind} step": f"No dispatch was found with each {kind} on a step" for kind in CONTROLS},
    "stored energy": "No dispatch was found in which no storage unit charges as it discharges",
}


def solved(options: Options, dispatch: Dispatch, bound: Bound, stop: str) -> str:
    """`stop` says what cut the search short, if anything did."""
    name = "DC" if options.method == "dc" else options.method
    check, model = dispatch.check, f"The {name} model is solved"
    if options.method == "ac":
        point = "The dispatch is AC-feasible and locally optimal."
    elif dispatch.is_feasible:
        point = f"{model}, and its dispatch is AC-feasible."
    else:
        remedy = "" if bound.infeasible else ' For one that is, use method="ac".'
        point = (
            f"{model}, but its dispatch is not AC-feasible: the worst {check.worst_kind} is off "
            f"by {check.worst:.2g} p.u.{remedy}"
        )
        if check.feasible:
            point = f"{model}. Its outages have not been checked in AC.{remedy}"
    sentences = [point, shortfall := _bound_shortfall(options, dispatch, bound, stop)]
    if options.integer_options and stop not in shortfall:
        sentences.append(f"There may be a better one, as {stop}.")
    if bound.is_dc and bound.step:
        sentences.append("The lower bound and the gap are those of the DC problem.")
    if bound.step == "milp":
        sentences.append("The lower bound rests on HiGHS's branching.")
    return " ".join(filter(None, sentences))


def _bound_shortfall(options: Options, dispatch: Dispatch, bound: Bound, stop: str) -> str:
    def because(otherwise: str) -> str:
        return stop or otherwise

    if bound.infeasible and not dispatch.is_feasible:
        return f"{proof_named(bound.step).capitalize()} proves that no dispatch is."
    if options.bound and not bound.step:
        return f"No lower bound was proved: {because('some flow or output has no limit')}."
    gap = dispatch.gap(bound.value)
    if dispatch.is_feasible and gap < -_NOTABLE_GAP:
        return "It meets the limits only within their tolerance, and exact ones would cost more."
    if options.method == "soc" and bound.step and gap > _NOTABLE_GAP:
        return f"The certified bound confirms the solver's objective only to {gap:.2%}."
    if options.gap is not None and gap > options.gap_goal:
        return f"A gap of {100 * options.gap:g}% was not proved: {_outlook(bound, stop)}."
    if (
        options.bound in ("cycle", "sdp")
        and bound.rank_ratio is None
        and not (options.integer_options or bound.is_dc)
    ):
        return f"The {options.bound} bound is incomplete: {because('the solver stalled')}."
    return ""


def _outlook(bound: Bound, stop: str) -> str:
    """Why the bound loop ended, and what more time might bring."""
    if bound.rising is None:
        return "the bound stopped improving, and more time would not help"
    reason = stop or "the search ended by itself"
    remedy = "a longer time_limit" if stop else "a time_limit of several minutes"
    if bound.rising < 0.02:
        return f"{reason}. The bound had nearly stopped improving, so {remedy} may bring little"
    return (
        f"{reason}. The last two thirds of the work went {bound.rising:.0%} of the remaining way, "
        f"so {remedy} may bring more"
    )


def infeasible(proof: str, diagnosis: Diagnosis, is_eased: bool, expired: bool) -> str:
    """`is_eased` says whether the elastic solution was looked for."""
    cause, options = listed(diagnosis.shortfalls), diagnosis.study.options
    what = "choice of units" if options.commit else "dispatch"
    cause = cause or f"{proof_named(proof)} proves that no {what} meets every limit"
    has_dc_proof = options.gap is not None or proof == "milp"
    cause += " of the DC model" * (
        options.method == "dc" and has_dc_proof and not diagnosis.shortfalls
    )
    if not is_eased:
        return f"Infeasible: {cause}."
    if diagnosis.changes:
        return f"Infeasible: {cause}. {REMEDY}: {listed(diagnosis.changes)}."
    if diagnosis.elastic:
        return f"Infeasible: {cause}. It misses by less than the tolerance of the AC check."
    if expired:
        return f"Infeasible: {cause}. Time ran out before the limits in the way were found."
    return f"Infeasible: {cause}. No change of limits was found that helps; check the data's units."


def not_converged(found: Solution, diagnosis: Diagnosis, is_eased: bool, expired: bool) -> str:
    (cone_status, dispatch, _), options = found, diagnosis.study.options
    shortfalls, changes = diagnosis.shortfalls, diagnosis.changes if is_eased else []
    feasible = bool(dispatch and dispatch.check.feasible)
    point = "There is no point to return."
    if feasible:
        point = "The point returned is AC-feasible, but may not be optimal."
    elif dispatch:
        point = "The point returned is the best so far, and is not AC-feasible."
    if expired:
        return f"Stopped at the time limit of {options.time_limit:g} s. {point}"
    if cone_status == "unbounded":
        return f"The objective seems to have no minimum; check the infinite limits. {point}"
    if options.method == "envelope" and cone_status == "infeasible":
        remedy = 'envelope="nominal"' if options.envelope == "printed" else "a larger theta_max"
        return (
            f"The {options.envelope} envelope at {options.theta_max:g}° leaves the model empty. "
            f'That proves nothing about the network: try {remedy}, or method="ac".'
        )
    if options.method == "dc" and cone_status == "infeasible":
        return (
            "The solver finds no solution of the DC model. That proves nothing about the network: "
            'try method="ac", or let load be shed (shed) and ratings be exceeded (overload).'
        )
    if options.method == "dc" and cone_status in OPTIMAL and dispatch:  # then rounding failed
        return f"{DISCRETE['stored energy']}, though the problem without that has one. {point}"
    if options.method != "ac":
        return f'The cone solver stopped short of an optimum; try method="ac". {point}'
    if dispatch and not (feasible or changes) and (worst := dispatch.check.worst_kind) in DISCRETE:
        return f"{DISCRETE[worst]}, though the problem without that has one. {point}"
    if feasible:
        return f"The Newton iterations stopped short of an optimum. {point}"
    hint = " (gap=0.01 searches further for a point or a proof)" if options.gap is None else ""
    sentences = [f"No AC-feasible dispatch was found, and the case is not proved infeasible{hint}."]
    sentences += [f"Note that {listed(shortfalls)}."] if shortfalls else []
    sentences += [f"{REMEDY}: {listed(changes)}."] if changes else []
    return " ".join([*sentences, point])


def offers(study: Study, after_outage: bool = False) -> str:
    """The options that are still off, and could give a case without a solution one."""
    options, found = study.options, []
    if after_outage and options.redispatch < 1:
        further = " further" * bool(options.redispatch)
        found.append(f"let generators move{further} after an outage (redispatch)")
    if after_outage and options.hold_voltage and options.method == "ac":
        found.append("leave out hold_voltage")
    kinds = [
        kind
        for kind in CONTROLS
        if kind not in options.ranges and not np.isnan(control_ranges(study.case, kind)[0]).all()
    ]
    if kinds:
        found.append(
            f"let controls move within their ranges (controls={kinds!r})".replace("'", '"')
        )
    if options.shed is None and (study.network.bus.load.real > 0).any():
        found.append("let load be shed at a price (shed)")
    if options.overload is None and len(study.network.branch.rated):
        found.append("let ratings be exceeded at a price (overload)")
    return f" You can also {', or '.join(found)}." if found else ""


def proof_named(step: str | None) -> str:
    names = {"tightening": step, "branching": step, "milp": "HiGHS's branching", "dc": "the solver"}
    return names.get(str(step)) or f"the {step} relaxation"


def listed(causes: list[Cause]) -> str:
    texts = [cause.text for cause in causes[:MOST_NAMED]]
    if len(causes) > MOST_NAMED:
        texts.append(f"and {len(causes) - MOST_NAMED:,} more")
    return "; ".join(texts)

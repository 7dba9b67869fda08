"""One optimal power flow of a feeder: the dispatch, a bound or a diagnosis, and the status."""

from dataclasses import dataclass, field, replace
from math import inf, nan

import numpy as np

from cycleopf import tuning
from cycleopf.errors import EngineError
from cycleopf.feeder import bound
from cycleopf.feeder.dispatch import Dispatch, Dispatcher
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.limits import Violation, supply_violations
from cycleopf.feeder.network import Network
from cycleopf.feeder.options import FeederOptions
from cycleopf.feeder.ports import NoBound, Ports
from cycleopf.feeder.taps import TapSearch
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.run import Run
from cycleopf.search import messages
from cycleopf.search.outcome import Cause

_MARGIN = 0.01  # of an excess, so that the eased limit is not met only just
_NEGLIGIBLE = 1e-6  # an objective below this is 0, and its gap is absolute


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    dispatch: Dispatch | None = None
    objective: float | None = None
    lower_bound: float | None = None
    causes: list[Cause] = field(default_factory=list)


def gap_between(objective: float, lower_bound: float) -> float:
    return (objective - lower_bound) / (abs(objective) if abs(objective) > _NEGLIGIBLE else 1.0)


def optimise(feeder: Feeder, options: FeederOptions, run: Run) -> Outcome:
    """`feeder` has been checked."""
    taps, moving = options.taps(feeder)
    dispatcher = Dispatcher(feeder, options.weights, options.unbalance, run)
    status = feeder.branch["status"].to_numpy(bool)
    if not feeder._topology.supplies_all_loads(status) and (
        lost := supply_violations(Network(feeder))
    ):
        causes = list(map(_cause, lost))
        return Outcome("infeasible", f"Infeasible: {messages.listed(causes)}.", causes=causes)
    steps = TapSearch(dispatcher, taps, moving) if moving else None
    is_complete = not steps or steps.run()
    found = steps.best if steps else dispatcher.at_taps(taps)
    if not (found and found.point.is_feasible):
        return _diagnosed(feeder, found, options, run)
    if not found.is_optimum:
        reason = _time_limit(options, run) or "The Newton iterations stopped short of an optimum."
        message = f"{reason} The point returned is AC-feasible, but may not be optimal."
        return Outcome("not_converged", message, found, found.value)
    message = "The dispatch is AC-feasible and locally optimal."
    if not is_complete:
        message += " Other steps of the taps may be slightly better."
    outcome = Outcome("solved", message, found, found.value)
    if options.bound is None:
        return outcome
    proved, reason = -inf, "it holds only for fixed taps, so it cannot go with controls"
    if not moving:
        goal = tuning.FEEDER_GAP if options.gap is None else options.gap
        proved, reason = _bound(found, found.value, goal, run, options.gap is not None)
    if proved == -inf:
        return replace(outcome, message=f"{message} No lower bound was proved: {reason}.")
    if options.gap is not None and gap_between(found.value, proved) > max(options.gap, 1e-6):
        message += f" A gap of {100 * options.gap:g}% was not proved: {reason}."
    if (
        proved - found.value
        > 1e-4 * abs(found.value) + FEASIBILITY_TOLERANCE * found.program.objective.scale
    ):
        raise EngineError(
            f"A dispatch of {found.value:,.9g} has passed the check, yet {proved:,.9g} is claimed "
            "as a lower bound. That is an error in cycleopf; please report it with the feeder. "
            "With bound=None you get the dispatch alone."
        )
    return replace(outcome, message=message, lower_bound=min(proved, found.value))


def _bound(
    found: Dispatch, cutoff: float, goal: float, run: Run, is_asked: bool = False
) -> tuple[float, str]:
    """The best bound, and why it is no better."""
    scale, proved = found.program.objective.scale, -inf
    most = tuning.MOST_BOUND_CURRENTS if is_asked else tuning.UNASKED_BOUND_CURRENTS
    try:
        with run.stage("bound"), np.errstate(all="ignore"):
            run.show("lower bound")
            ports = Ports(found.program, found.iterate.x, most, run)
            for value in bound.lower_bounds(ports, found.iterate.of_rows, cutoff / scale):
                proved = value * scale
                run.show(f"gap {gap_between(cutoff, proved):.3%}")
                if cutoff:
                    run.record(bound.STEP, lower_bound=proved)
                if gap_between(cutoff, proved) <= goal:
                    break
    except NoBound as reason:
        return proved, str(reason)
    return proved, "the bound stopped improving"


def _diagnosed(feeder: Feeder, found: Dispatch | None, options: FeederOptions, run: Run) -> Outcome:
    """No point is feasible. The multipliers of the least excess may prove that none exists."""
    (taps, moving), elastic = options.taps(feeder), Dispatcher(feeder, {}, options.unbalance, run)
    eased = elastic.with_free_taps(taps, moving) if moving else elastic.at_taps(taps)
    eased = eased if eased and eased.iterate.converged else None
    causes = list(map(_cause, eased.point.violations)) if eased else []
    remedy = f" {messages.REMEDY}: {messages.listed(causes)}." if causes else ""
    if len(feeder.regulator) and not options.controls and causes:
        remedy += ' You can also let the regulators move (controls=["tap"]).'
    if eased and causes and not moving:
        least = FEASIBILITY_TOLERANCE * eased.program.objective.scale
        if _bound(eased, 0.0, -least, run)[0] > least:
            proof = "the Lagrangian bound proves that no dispatch meets every limit"
            return Outcome("infeasible", f"Infeasible: {proof}.{remedy}", causes=causes)
    reason = "No AC-feasible dispatch was found, and the feeder is not proved infeasible."
    if eased and not causes:
        reason = "The Newton iterations stopped short of an optimum."
        if moving and feeder.regulator["tap_step"].any():
            reason = f"{messages.DISCRETE['tap step']}, though continuous taps give one."
            eased = None
    elif eased is None:
        reason += " Nor was any solution of its equations; the load may be more than it can carry."
    reason, point = _time_limit(options, run) or reason, "There is no point to return."
    if (best := eased or found) is None:
        return Outcome("not_converged", f"{reason} {point}")
    point = "The point returned is the best so far, and is not AC-feasible."
    if best.point.is_feasible:
        point = "The point returned is AC-feasible, but may not be optimal."
    value = best.point.value(options.objective_of(best.point.network))
    return Outcome("not_converged", f"{reason}{remedy} {point}", best, value, causes=causes)


def _time_limit(options: FeederOptions, run: Run) -> str:
    return f"Stopped at the time limit of {options.time_limit:g} s." if run.expired else ""


def _cause(broken: Violation) -> Cause:
    element, limit, value, allowed, excess, unit, table, row = broken
    if limit == "supply":
        text = f"{element} has a phase that no source reaches"
        return Cause(element, limit, excess, unit, text, table, row, "status", 0)
    text = f"{element} needs {limit} {value:.5g} {unit} in place of {allowed:.5g}"
    if limit == "unbalance":
        return Cause(element, limit, excess, unit, text.replace(f" {unit}", ""), value=nan)
    eased = value + (value - allowed) * _MARGIN + np.sign(value - allowed) * 1e-5 * allowed
    return Cause(element, limit, excess, unit, text, table, row, limit, float(eased))

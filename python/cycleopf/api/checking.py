"""`check`: from a case and a point of the user's to a `Result` that judges it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

import numpy as np

from cycleopf.api.flow import power_flow
from cycleopf.case import Case
from cycleopf.case.loading import load_without, read_unchecked
from cycleopf.case.service import in_service
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError, buses_named
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.network.objective import no_objective
from cycleopf.result.build import build_result
from cycleopf.result.data import ResultData
from cycleopf.result.given import OPTIONAL_KEYS, ac_point, at_set_points, with_settings
from cycleopf.result.given_choices import with_choices, with_reserves
from cycleopf.result.point import INPUT_KEYS, MAIN_KEYS, QUANTITY_KEYS, read_point
from cycleopf.result.tables import records
from cycleopf.result.violations import broken_by, violation_rows
from cycleopf.run import Run
from cycleopf.search.messages import proof_named
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution, checked
from cycleopf.search.search import cost_bound
from cycleopf.search.starts import Problem
from cycleopf.search.verdict import check_bound
from cycleopf.study.options import Options, is_number
from cycleopf.study.study import single_study
from cycleopf.views.result import Result


def check(
    case: Any, point: Any, tolerance: float | None = None, *, bound: str | None = "soc"
) -> Result:
    """Check a given operating point: its cost, the limits that it breaks, and its proven gap.

    The status is "solved" for a feasible point, and "violated" for any other.

    Args:
        case: Whatever `load` takes. It is never changed.
        point: A `Result`, or a dict of arrays as in `Result.arrays`. If it has vm, va, pg and qg,
            they are checked as given. If it has only pg and vm, the power flow at those set points
            is checked.
        tolerance: By how much an equation or a limit may be missed, per unit; by default 5e-6.
        bound: The relaxation that proves the lower bound: "soc", "cycle", "sdp" or None.

    Raises:
        CaseError: The case, the point or an option is wrong.
    """
    tolerance = FEASIBILITY_TOLERANCE if tolerance is None else tolerance
    if not (is_number(tolerance) and 0 < tolerance < inf):
        raise CaseError(f"tolerance must be finite and above 0, not {tolerance!r:.40}.")
    run, options = Run(), Options(bound=bound, engine="clarabel")
    with run.stage("read"):
        source = read_unchecked(case)
        case = load_without(source, unused_by_optimum(options.weights, ()))
        given = read_point(point, case)
        case, chosen = with_choices(case, given)
        case, moved = with_settings(case, given)
        if moved or chosen:  # so errors in their ranges count, and the new settings are checked
            load_without(source, unused := unused_by_optimum(options.weights, moved))
            case = load_without(case, unused)
        study = single_study(case, options.for_case(case))
    flow = _flow_for(case, given)
    arrays = flow.arrays if flow else given

    has_cost = case.gencost is not None
    problem = Problem(study.network, study.objective if has_cost else no_objective(study.network))
    with run.stage("check"):
        found = checked(problem, with_reserves(study, ac_point(case, study.bare[0], arrays)))
        broken = broken_by(study, found, given, moved, tolerance)
    proved = cost_bound(study, run) if bound and has_cost else Bound()
    check_bound(found, proved)
    with run.stage("results"):
        outcome = Outcome("", "", found, proved, plain=Solution(dispatch=found))
        result = Result(**vars(build_result(study, outcome, run)))
        result.violations = records("violations", violation_rows(case, broken))
    result.max_violation = float(np.max([found.check.worst, *(own.excess for own in broken)]))
    result.ac_feasible = bool(result.max_violation <= tolerance)
    result.status = "solved" if result.ac_feasible else "violated"
    result.objective, result.charges = found.objective if has_cost else None, None
    _judge_the_gap(result, found, proved)
    result.message = " ".join(_findings(result, proved, tolerance, given, flow))
    if flow and flow.status == "not_converged":
        _without_a_flow(result, flow)
    result.options = {"method": "check", "engine": "clarabel", "objective": "cost", "bound": bound}
    result.options |= {"flow_limit": study.options.flow_limit, "tolerance": tolerance}
    result.notes += _notes(case, point, given, moved + chosen, flow is not None)
    result.times = {**run.times, "total": run.elapsed}
    return result


def _flow_for(case: Case, given: Mapping[str, np.ndarray]) -> Result | None:
    """None if the point is whole."""
    keys = [key for key in MAIN_KEYS if key in given]
    if len(keys) == len(MAIN_KEYS):
        working = in_service(case).bus
        if len(buses := case.bus.index[working[given["vm"][working] <= 0]]):
            raise CaseError(
                f"The point's vm must be above 0, but is not at {buses_named(buses, 5)}."
            )
        return None
    if set(keys) != {"pg", "vm"}:
        raise CaseError(
            "check needs all of vm, va, pg and qg, or else pg and vm alone as the set points of a "
            f"power flow, but the point has {', '.join(keys)}."
        )
    return power_flow(at_set_points(case, given))


def _judge_the_gap(result: ResultData, found: Dispatch, proved: Bound) -> None:
    """A point that needs a looser tolerance may cost less than the bound, and then has no gap."""
    if not result.ac_feasible:
        result.gap, result.lower_bound = None, proved.value if abs(proved.value) < inf else None
    elif not found.is_feasible and -inf < proved.value <= found.objective:
        result.gap = found.gap(proved.value)
    if proved.infeasible:
        result.proved_by = None


def _without_a_flow(result: ResultData, flow: ResultData) -> None:
    result.status, result.message, result.ac_feasible = flow.status, flow.message, False
    result.objective = result.gap = None


def _findings(
    result: ResultData,
    proved: Bound,
    tolerance: float,
    given: Mapping[str, np.ndarray],
    flow: ResultData | None,
) -> Iterator[str]:
    subject = "The power flow at these set points" if flow else "The point"
    if result.ac_feasible:
        yield f"{subject} is AC-feasible within {tolerance:g} p.u."
    else:
        counts = Counter(result.violations["limit"]).most_common()
        kinds = ", ".join(f"{limit}: {count:,}" for limit, count in counts)
        yield f"{subject} is not AC-feasible: it is off by up to {result.max_violation:.2g} p.u."
        yield from [f"It breaks these ({kinds})."] * bool(kinds)
    if flow and abs(slack := (flow.gen["pg"] - given["pg"]).sum()) >= 0.005:
        yield f"Its generators give {abs(slack):,.2f} MW {'more' if slack > 0 else 'less'} than pg."
    if proved.infeasible:
        yield f"{proof_named(proved.step).capitalize()} proves that no dispatch meets every limit."
    elif result.ac_feasible and result.gap is None and result.lower_bound is not None:
        yield "It costs less than any dispatch that meets the limits exactly, so it has no gap."


def _notes(
    case: Case, point: Any, given: Mapping[str, np.ndarray], moved: list[str], is_flow: bool
) -> Iterator[str]:
    if moved:
        yield (
            f"The point's {' and '.join(moved)} settings stand in for the case's, and the lower "
            "bound holds for them alone."
        )
    if len(case.reserve):
        yield "The reserves are the cheapest that the point's outputs leave room for."
    lacking = [key for key in OPTIONAL_KEYS if key not in given]
    if lacking := [key for key in lacking if len(getattr(case, QUANTITY_KEYS[key][0]))]:
        source = "the case's set points" if is_flow else "the powers that balance their buses best"
        yield f"The point has no {', '.join(lacking)}, so {source} are taken."
    if (given.get("shed", np.zeros(0)) > 0).any():
        yield "The point sheds load, but it is judged with the whole load of the case."
    others = [
        key
        for key, (table, column) in (INPUT_KEYS.items() if isinstance(point, Mapping) else ())
        if key in point and not _is_same(point[key], getattr(case, table)[column])
    ]
    if others:
        yield f"The point is judged with the case's {', '.join(others)}, not with its own."


def _is_same(given: Any, own: Any) -> bool:
    return np.shape(given) == np.shape(own) and np.allclose(np.asarray(given, float), own)

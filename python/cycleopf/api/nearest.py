"""`solve(nearest=point)`: a search by distance, and then a bound on the cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cycleopf.api.running import result_of
from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.objective import charges_only
from cycleopf.result.data import ResultData
from cycleopf.result.point import read_point
from cycleopf.run import Run
from cycleopf.search.outcome import Bound, Dispatch, Outcome, Solution, checked
from cycleopf.search.search import cost_bound
from cycleopf.search.starts import Problem
from cycleopf.search.verdict import check_bound
from cycleopf.study.options import Options
from cycleopf.study.study import Study


def read_nearest(point: Any, case: Case, options: Options) -> dict[str, np.ndarray]:
    """Those of pg and vm that count."""
    if options.method not in ("ac", "dc"):
        raise CaseError(f'nearest needs method="ac" or method="dc", not "{options.method}".')
    options.refuse_integers("nearest")
    if options.gap is not None:
        raise CaseError("nearest does not seek the least cost, so it cannot go with gap.")
    keys, arrays = ["pg"] + ["vm"] * (options.method == "ac"), read_point(point, case)
    if given := {key: arrays[key] for key in keys if key in arrays}:
        return given
    raise CaseError(f"nearest needs a point with {' or '.join(keys)}.")


def nearest_result(
    study: Study, point: Any, search: Callable[[Study], Outcome], run: Run
) -> ResultData:
    case, options = study.case, study.options
    given = read_nearest(point, case, options)
    by_distance = replace(study, nearest=given, options=replace(options, bound=None))
    outcome = search(by_distance)
    if (found := outcome.dispatch) is None:
        return result_of(study, outcome, run)

    has_cost = case.gencost is not None or not options.weights.get("cost")
    dispatch, bound = _with_its_cost(found, by_distance, study if has_cost else None), Bound()
    if options.bound and has_cost and not run.expired:
        bound = cost_bound(study, run)
        check_bound(dispatch, bound)
    result = result_of(
        study, replace(outcome, dispatch=dispatch, bound=bound, plain=Solution()), run
    )
    result.objective = result.objective if has_cost else None

    arrays, units = result.arrays, {"pg": case.base_mva, "vm": 1.0}
    squares = (np.nansum(((arrays[key] - given[key]) / units[key]) ** 2) for key in given)
    result.distance = float(np.sqrt(sum(squares)))
    aim = f"What was minimised is the distance from the given {' and '.join(given)}, not the cost."
    result.message = f"{aim} {result.message}"
    return result


def _with_its_cost(found: Dispatch, by_distance: Study, by_cost: Study | None) -> Dispatch:
    """And without multipliers, which are those of the distance and so are no prices."""
    objective = by_cost.objective if by_cost else charges_only(found.network)
    after_outages = found.objective - by_distance.objective.value(found.point, found.flows)
    own = checked(Problem(found.network, objective), found.point, security=found.security)
    return replace(own, objective=own.objective + after_outages)

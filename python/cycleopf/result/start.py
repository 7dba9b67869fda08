"""An earlier result, or any other point, as the start of a solve."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.network.check import AcPoint
from cycleopf.result.data import ResultData
from cycleopf.result.point import read_point
from cycleopf.search.outcome import Solution, checked
from cycleopf.search.starts import Problem, balanced_start
from cycleopf.study.options import Options
from cycleopf.study.study import Study

_CONNECTIONS = {
    "bus": (),
    "gen": ("bus",),
    "branch": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
}


def read_start(
    start: Any, case: Case, options: Options
) -> ResultData | dict[str, np.ndarray] | None:
    """A start that suits the case. Loads, limits, costs and statuses may have changed since."""
    if start is None:
        return None
    if not isinstance(start, ResultData | Mapping):
        raise CaseError(
            "start must be an earlier result, or a dict with some of vm, va, pg and qg, "
            f"not a {type(start).__name__}."
        )
    if (options.method, options.engine) != ("ac", "clarabel"):
        raise CaseError('start needs method="ac" and engine="clarabel".')
    if not isinstance(start, ResultData):
        return read_point(start, case)
    for name, ends in _CONNECTIONS.items():
        old, new = getattr(start.case, name), getattr(case, name)
        pairs = ((old[end].to_numpy(), new[end].to_numpy()) for end in ends if len(new))
        if not (old.index.equals(new.index) and all((a == b).all() for a, b in pairs)):
            raise CaseError(
                f"start is a result of another network: the {name} table of {start.case.name} "
                f"has other rows or connections than that of {case.name}."
            )
    return start


def earlier(start: Any, study: Study) -> Solution:
    """What the search can take over from `start`."""
    if (given := read_start(start, study.case, study.options)) is None:
        return Solution()
    if isinstance(given, ResultData):
        return given._start or Solution()
    problem = Problem(study.network, study.objective)
    with np.errstate(all="ignore"):  # a voltage may be 0
        return Solution(dispatch=checked(problem, _completed(given, problem)))


def _completed(given: Mapping[str, np.ndarray], problem: Problem) -> AcPoint:
    """The point in every period. What it lacks is that of a balanced start near its outputs."""
    network = problem.network
    bus, branch, unit, base = network.bus, network.branch, network.unit, network.base_mva

    def filled(values: np.ndarray, key: str, rows: np.ndarray, scale: float = 1.0) -> np.ndarray:
        own = np.append(given[key], np.nan)[rows] * scale if key in given else values
        return np.where(np.isnan(own), values, own)

    point = balanced_start(*problem).point
    gens = np.where(np.arange(len(unit)) < unit.n_gen, unit.row, -1)
    active, reactive = point.output.reshape(2, -1)
    active, reactive = filled(active, "pg", gens, 1 / base), filled(reactive, "qg", gens, 1 / base)
    vm = filled(point.vm, "vm", bus.row)
    va = filled(balanced_start(*problem, active).point.va, "va", bus.row, np.radians(1.0))
    for k in np.flatnonzero(branch.row < 0):  # into the storage units, from the outside
        vm[branch.to_bus[k]], va[branch.to_bus[k]] = vm[branch.from_bus[k]], va[branch.from_bus[k]]
    shift = filled(branch.shift - branch.turns, "shift", branch.row, np.radians(1.0)) + branch.turns
    return replace(
        point,
        vm=vm,
        va=va,
        output=np.concatenate([active, reactive]),
        tap=filled(point.tap, "tap", branch.row).clip(*branch.tap_range),
        shift=shift.clip(*branch.shift_range),
    )

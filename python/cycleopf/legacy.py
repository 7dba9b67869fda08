"""What programs and pickles of earlier releases name, but has since been moved or replaced."""

import sys
from dataclasses import dataclass
from functools import cached_property
from math import isclose
from types import ModuleType
from typing import Any

from cycleopf.api import flow, scheduling, solve
from cycleopf.case.outages import as_records
from cycleopf.errors import CaseError
from cycleopf.network import cycles, network
from cycleopf.result import flow as flow_results
from cycleopf.result import tables
from cycleopf.views import result

_MOVED = {"cycles": cycles, "result.result": result, "flow": flow, "scheduling": scheduling}
_GONE = (
    "methods.outcome methods.options methods.study methods.starts methods.flow.screening "
    "methods.flow.summary methods.secure.problem methods.secure.flows methods.secure.finding "
    "network.set_points network.response result.secure result.schedule"
)


class _Internal:
    """Takes the attributes of any internal object in an old pickle."""

    def __init__(self, *_: Any) -> None:
        pass

    def upgraded(self, objective: float | None) -> "_SolvedAgain":
        """For what a result kept to compute the states after its outages."""
        own = vars(self)
        if screening := own.get("screening"):
            outages = as_records(own["outages"].values(), screening.case)
            return _SolvedAgain(
                screening.case,
                {"q_limits": screening.set_points.q_limits, "outages": outages},
                None,
            )
        problem = own["problem"]
        options = vars(problem.options) | {"secure": as_records(problem.outages, problem.case)}
        # The point must be reached again, on a machine that may be slower or have no Julia.
        options |= {"time_limit": None, "gap": None if options["time_limit"] else options["gap"]}
        return _SolvedAgain(problem.case, options | {"engine": "clarabel"}, objective)


@dataclass
class _SolvedAgain:
    case: Any
    options: dict[str, Any]
    objective: float | None

    @cached_property
    def _result(self) -> result.Result:
        found = (solve if "secure" in self.options else flow.power_flow)(self.case, **self.options)
        if self.objective and not isclose(found.objective or 0.0, self.objective, rel_tol=1e-4):
            raise CaseError(
                "This result is of an earlier release, and has another optimum now. Solve it again."
            )
        return found

    def __call__(self, name: str) -> result.Result:
        return self._result.after(name)


def install() -> None:
    def any_class(name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Internal

    gone = ModuleType("cycleopf.gone")
    vars(gone)["__getattr__"] = any_class
    for name, module in (dict.fromkeys(_GONE.split(), gone) | _MOVED).items():
        sys.modules[f"cycleopf.{name}"] = module
    vars(sys.modules["cycleopf"]).update(cycles=cycles, flow=flow, scheduling=scheduling)
    vars(network)["Stores"] = vars(flow_results)["StatesAfter"] = _Internal
    vars(tables)["_cycle_table"] = tables.cycle_table

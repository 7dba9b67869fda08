"""Solving the members of a group from their base case, which each worker solves once."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from cycleopf.api.running import begin, result_of
from cycleopf.batch.groups import Member
from cycleopf.batch.loads import Loads
from cycleopf.case import Case
from cycleopf.case.changes import Scenario, Target, apply_scenario
from cycleopf.case.loading import load_without
from cycleopf.case.unused import unused_by_optimum
from cycleopf.errors import CaseError, EngineError
from cycleopf.formats.frames import overwrite
from cycleopf.network.loads import with_loads
from cycleopf.result.data import ResultData
from cycleopf.schema import LOAD_SHARES
from cycleopf.search.outcome import Solution
from cycleopf.search.restarts import has_surplus
from cycleopf.search.search import Search
from cycleopf.search.warm.base import BaseCase
from cycleopf.study.options import Options
from cycleopf.study.study import Study, single_study

# Not in the job, which some executors send anew with each scenario.
_last = threading.local()


def suit_a_base_case(options: Options) -> bool:
    """A search that goes on from the first optimum could end elsewhere if that moved at all."""
    goes_on = options.wants_a_tight_bound or options.secure is not None
    return (options.method, options.engine) == ("ac", "clarabel") and not (
        goes_on or options.integer_options
    )


@dataclass(frozen=True)
class FromBase:
    case: Case
    targets: list[Target]
    options: Options
    loads: Loads

    def solve(self, member: Member) -> ResultData | None:
        """None if its base case is of no use."""
        if getattr(_last, "name", None) != member.base.name:
            vars(_last).clear()  # first, to free its memory
            _last.base, _last.name = self._base_case(member.base), member.base.name
        if (base := _last.base) is None:
            return None
        run = begin(self.options, None, None)
        study = self._with_loads(base.study, member) or self._study(member)
        return result_of(study, Search(study, run).solve(base), run)

    def _study(self, scenario: Scenario) -> Study:
        options, case = self.options, apply_scenario(self.case, self.targets, scenario)
        case = load_without(case, unused_by_optimum(options.weights, options.uses))
        return single_study(case, options.for_case(case))

    def _base_case(self, scenario: Scenario) -> BaseCase | None:
        run = begin(self.options, None, None)
        try:
            study = self._study(scenario)
            if study.network.continuous() is not study.network:
                return None
            brief = replace(study, options=replace(study.options, bound=None, diagnose=False))
            optimum = Search(brief, run).solve(Solution()).dispatch
        except (CaseError, EngineError):  # any member that shares the error reports it itself
            return None
        if not (optimum and optimum.converged) or has_surplus(optimum):
            return None
        return BaseCase.of(study, optimum, run)

    def _with_loads(self, base: Study, member: Member) -> Study | None:
        """The base case's study with the member's loads, if that is all it takes."""
        network, options, loads = base.network, base.options, self.loads.of(member)
        loads_shape_the_model = (
            options.shed is not None
            or options.reserve is not None
            or any(name in base.case.bus.columns for name in LOAD_SHARES)
        )
        if loads_shape_the_model or member.changes or self.loads.other_change(member, member.base):
            return None
        # A load outside the network would add its island to it.
        if np.delete(loads, network.bus.row[network.bus.row >= 0], axis=1).any():
            return None
        case = replace(base.case, bus=base.case.bus.copy())
        overwrite(case.bus, {"pd": loads[0], "qd": loads[1]})
        network, bare = (with_loads(own, loads[0] + 1j * loads[1]) for own in (network, *base.bare))
        study = replace(base, case=case, cases=[case], network=network, bare=[bare])
        vars(study)["objective"] = base.objective  # the loads only set its units
        return study

"""A solved base case, as the start of the searches of similar studies."""

import numpy as np

from cycleopf import tuning
from cycleopf.run import Run
from cycleopf.search.dispatch import DispatchLoop
from cycleopf.search.outcome import Dispatch, Solution
from cycleopf.search.restarts import has_surplus
from cycleopf.search.starts import Attempt, Problem
from cycleopf.search.warm.ac import WarmAc
from cycleopf.search.warm.cone import WarmCone, solved_relaxation
from cycleopf.study.study import Study


class BaseCase(Solution):
    """An earlier solution that keeps its programs and their Newton systems, for one thread.

    No solve from it changes what a later one finds.
    """

    study: Study
    ac: WarmAc
    cone: WarmCone | None

    @staticmethod
    def of(study: Study, optimum: Dispatch, run: Run) -> "BaseCase":
        base, problem = BaseCase("optimal", optimum), Problem(study.network, study.objective)
        base.study, base.ac = study, WarmAc(problem, optimum)
        base.cone = solved_relaxation(problem, base.ac.active, run) if study.options.bound else None
        return base

    def optimum_of(self, problem: Problem, run: Run) -> Dispatch | None:
        """None where a search from nothing may well end elsewhere, so that one must be made."""
        if not np.array_equal(problem.network.branch.row, self.study.network.branch.row):
            return None
        loop = DispatchLoop(problem, self.ac, [], run)
        loop.search([Attempt(options=tuning.FROM_BASE)])
        return loop.optimum if loop.optimum and not has_surplus(loop.optimum) else None

"""From any study to its outcome: fix any integer choices, and let `Search` do the rest."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from cycleopf.run import Run
from cycleopf.search.contingencies.tasks import tasks_for
from cycleopf.search.integer.candidates import Candidates, IntegerSearch
from cycleopf.search.integer.commitment.search import CommitmentSearch
from cycleopf.search.integer.switching.search import SwitchingSearch
from cycleopf.search.outcome import Outcome, Solution
from cycleopf.search.search import Search
from cycleopf.search.verdict import solved, verdict
from cycleopf.study.contingencies import read_contingencies
from cycleopf.study.study import Study

# By option. A candidate of one may still have the choices of another.
_PLUG_INS: dict[str, Callable[[Candidates], IntegerSearch]] = {
    "switch": SwitchingSearch,
    "commit": CommitmentSearch,
}


@dataclass(frozen=True)
class Studies:
    """`executor` and `workers` say where outages are examined."""

    executor: Any = None
    workers: int | None = None

    def solve(self, study: Study, run: Run, earlier: Solution, budget: float = inf) -> Outcome:
        if study.options.integer_options:
            return self._with_integers(study, run, earlier, budget)
        with ExitStack() as stack:
            tasks, notes = None, list[str]()
            if study.options.secure is not None:
                with run.stage("read"):
                    contingencies, notes = read_contingencies(study)
                tasks = tasks_for(contingencies, run, self.executor, self.workers)
            own = stack.enter_context(tasks) if tasks else None
            with run.stage("assemble"):
                search = Search(study, run, own, budget)
            outcome = search.solve(earlier)
        return replace(outcome, notes=outcome.notes + notes)

    def _with_integers(self, study: Study, run: Run, earlier: Solution, budget: float) -> Outcome:
        candidates, was_interrupted = Candidates(study, run, self._whole, budget), False
        with run.stage("assemble"):
            plug_in = _PLUG_INS[study.options.integer_options[0]](candidates)
        try:
            plug_in.search(earlier.dispatch)
        except KeyboardInterrupt:
            if candidates.best is None:
                raise
            run.cancel()
            was_interrupted = True
        found, best = Solution(None, candidates.dispatch, candidates.final_bound), candidates.best
        if best is None or best.study is None:
            return replace(
                verdict(found, plug_in.diagnosis(), None, None, run), notes=candidates.notes
            )
        fixed = replace(best.study, case=study.case, options=study.options)
        return replace(
            solved(found, study.options, run, was_interrupted),
            notes=list(dict.fromkeys(best.notes + candidates.notes)),
            plain=Solution(dispatch=best.plain.dispatch),
            study=fixed,
            saving=candidates.saving,
        )

    def _whole(self, study: Study, run: Run, earlier: Solution, budget: float) -> Outcome:
        """Ctrl-C ends the outermost search, and not only that of one candidate."""
        if (outcome := self.solve(study, run, earlier, budget)).was_interrupted:
            raise KeyboardInterrupt
        return outcome

"""The bound of a secure study: that of some outages, plus what the others cost by themselves."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from math import inf

from cycleopf.methods.outcome import Bound
from cycleopf.methods.secure.proofs import bound_of
from cycleopf.methods.secure.rounds import Rounds
from cycleopf.run import Run

_MOST_BUSES = 8_000  # over the states in the bound's problem, unless more have joined
_WORTH_A_THREAD = 1_000  # likewise
_MAY_LACK = 0.25  # of all outages' pull on the dispatch
_WORTH_A_BOUND = 1e-3  # of the objective, for the charges of any other outage


class SecureBound:
    """Any outages give a valid bound, so its solve can begin while the last rounds go on."""

    def __init__(self, rounds: Rounds, plain: Bound) -> None:
        self.rounds, self.problem, self.plain = rounds, rounds.problem, plain
        self._thread, self._run = ThreadPoolExecutor(1), Run(rounds.run.remaining)
        self._early: tuple[Sequence[int], Future[Bound]] | None = None

    def close(self) -> None:
        self._run.cancel()
        self._thread.shutdown()

    def begin(self, members: Sequence[int]) -> None:
        """`members` are those of a round that may be the last."""
        problem = self.problem
        if self._early or problem.wants_a_tight_bound or not problem.options.bound:
            return
        if problem.options.engine != "clarabel":  # Julia keeps to the thread that started it
            return
        if len(some := self._chosen(members)) * len(problem.intact.bus) >= _WORTH_A_THREAD:
            study = problem.together(some)
            self._early = some, self._thread.submit(bound_of, study, None, self._run, [])

    def finish(self) -> Bound:
        rounds, dark = self.rounds, self.rounds.dark_charges
        some, bound = self._tight() if self.problem.wants_a_tight_bound else self._of_the_binding()
        # The dispatch is feasible within the check's tolerance, which a proof does not allow for.
        bound = bound if self.plain.value <= bound.value < inf else self.plain
        least = _WORTH_A_BOUND * abs(rounds.objective + dark)
        dear = [k for k, own in rounds.found.items() if k not in some and own.charges > least]
        apart = rounds.tasks("bound", rounds.operation, dict.fromkeys(dear), "bound")
        return replace(bound, value=float(bound.value + sum(apart.values()) + dark), witness=None)

    def _chosen(self, members: Sequence[int]) -> list[int]:
        found = self.rounds.found
        others = sorted(self.rounds.pulls().keys() - set(members), key=lambda k: -found[k].charges)
        return [*members, *others][: max(len(members), _MOST_BUSES // len(self.problem.intact.bus))]

    def _of_the_binding(self) -> tuple[Sequence[int], Bound]:
        pulls, run = self.rounds.pulls(), self.rounds.run
        wanted = self._chosen([k for k in self.rounds.master.members if k in pulls])
        if self._early:
            some, future = self._early
            lacking = sum(pulls[k] for k in wanted if k not in some)
            if run.expired or lacking <= _MAY_LACK * sum(pulls.values()):
                with run.stage("cone"):
                    while not wait([future], timeout=0.1).done:
                        run.show("bound")
                return some, future.result()
            self.close()
        if not wanted:
            return wanted, self.plain
        return wanted, bound_of(self.problem.together(wanted), None, run, self.rounds.tasks.notes)

    def _tight(self) -> tuple[Sequence[int], Bound]:
        rounds, master, gap = self.rounds, self.rounds.master, self.problem.options.gap
        if gap and rounds.dark_charges:  # a share of the whole objective
            gap *= abs(rounds.objective + rounds.dark_charges) / master.dispatch.size
        options = replace(self.problem.options, gap=gap and min(gap, 0.99))
        known = None if master.members else self.plain
        study = replace(master.study, options=options)
        return master.members, bound_of(
            study, master.dispatch, rounds.run, rounds.tasks.notes, known
        )

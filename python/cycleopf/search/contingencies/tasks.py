"""The work on outages, which can be handed to other processes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, NamedTuple

from cycleopf import tuning
from cycleopf.run import Run
from cycleopf.search.contingencies.flows import Flows
from cycleopf.search.contingencies.optimised import bound_on_charges, causes_alone, least_charges
from cycleopf.search.contingencies.results import ContingencyResult, Operation
from cycleopf.study.contingencies import Contingencies
from cycleopf.workers.pool import Pool, pool_for, run_all
from cycleopf.workers.processes import usable_cores


class Task(NamedTuple):
    kind: str  # "flow", "optimise", "diagnose" or "bound"
    operation: Operation
    earlier: Mapping[int, ContingencyResult]  # outages of its period, with what was last found
    seconds: float  # that are left


def perform(contingencies: Contingencies, task: Task) -> dict[int, Any]:
    """What was found of each outage, as far as the time allowed."""
    run, found = Run(task.seconds), {}
    if task.kind == "flow":
        return Flows(contingencies, task.operation).results(task.earlier, run)
    for k, earlier in task.earlier.items():
        if task.kind == "optimise":
            answer: Any = least_charges(contingencies, task.operation, k, earlier, run)
        else:
            answer = (causes_alone if task.kind == "diagnose" else bound_on_charges)(
                contingencies, k, run
            )
        if run.expired:
            break
        found[k] = answer
    return found


@dataclass(frozen=True)
class Tasks:
    contingencies: Contingencies
    run: Run
    pool: Pool | None = None
    least_shared: int = 2  # fewer tasks are done in this process

    def __call__(
        self,
        kind: str,
        operations: Sequence[Operation],
        earlier: Mapping[int, ContingencyResult | None],
        title: str,
    ) -> dict[int, Any]:
        """In the order of `earlier`. How they are divided does not depend on the workers."""
        contingencies, run, by_period = self.contingencies, self.run, defaultdict(list)
        for k in earlier:
            by_period[contingencies.listed[k].period].append(k)
        buses = len(contingencies.study.bare[0].bus)
        size = max((tuning.FLOW_TASK if kind == "flow" else tuning.OPTIMISING_TASK) // buses, 1)
        counts = {period: ceil(len(own) / size) for period, own in by_period.items()}
        parts = [
            (period, by_period[period][first::n])
            for period, n in counts.items()
            for first in range(n)
        ]
        left, found = dict.fromkeys([] if run.expired else range(len(parts))), {}

        def task(number: int) -> Task:
            period, outages = parts[number]
            own = {k: earlier[k] or ContingencyResult() for k in ([] if run.expired else outages)}
            return Task(kind, operations[period], own, run.remaining)

        def finish(number: int, answer: dict[int, Any]) -> None:
            found.update(answer)
            del left[number]
            run.show(f"{title}: {kind} {len(found):,} of {len(earlier):,} outages")

        with run.stage("outages"):
            if self.pool and len(left) >= self.least_shared:
                with suppress(BrokenProcessPool):
                    run_all(self.pool, task, list(left), self.pool.in_flight, finish)
            for number in list(left):  # also what a lost worker has left undone
                finish(number, perform(contingencies, task(number)))
        return {k: found[k] for k in earlier if k in found}


@contextmanager
def tasks_for(
    contingencies: Contingencies, run: Run, executor: Any, workers: int | None
) -> Iterator[Tasks]:
    """By default there is a process for each core, if the work is worth their start."""
    if workers is None and executor is None:
        size = len(contingencies.listed) * len(contingencies.study.bare[0].bus)
        workers = usable_cores() if size > tuning.WORTH_PROCESSES else 1
    job = partial(perform, contingencies)
    with nullcontext() if workers == 1 else pool_for(job, executor, workers) as pool:
        yield Tasks(contingencies, run, pool, 2 if executor is None else 1)

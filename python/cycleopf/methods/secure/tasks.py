"""The work on outages that can be handed to other processes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import Any, NamedTuple

from cycleopf.methods.secure.alone import solved_alone
from cycleopf.methods.secure.finding import Finding
from cycleopf.methods.secure.flows import Flows, Operation
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.secure.proofs import causes_alone, least_charges
from cycleopf.run import Run

# Buses over all the states of one task, which then takes well under a second.
_TASK_BUSES = {"flow": 100_000, "optimise": 1_000, "diagnose": 1_000, "bound": 1_000}


class Task(NamedTuple):
    kind: str  # a key of _TASK_BUSES
    operation: Operation
    earlier: Mapping[int, Finding | None]  # the outages, with what was last found of each
    seconds: float  # that are left


@dataclass(frozen=True)
class Examiner:
    problem: SecureProblem

    def __call__(self, task: Task) -> dict[int, Any]:
        """What was found of each outage, as far as the time allowed."""
        problem, operation, run = self.problem, task.operation, Run(task.seconds)
        if task.kind == "flow":
            return Flows(problem, operation).findings(task.earlier, run)
        found: dict[int, Any] = {}
        for k, earlier in task.earlier.items():
            if task.kind == "optimise":
                found[k] = solved_alone(problem, operation, k, earlier or Finding(), run)
            else:
                found[k] = (causes_alone if task.kind == "diagnose" else least_charges)(
                    problem, k, run
                )
            if run.expired:
                del found[k]
                break
        return found


# Makes and runs the tasks 0 to count − 1, here or elsewhere, and passes on each answer.
Runner = Callable[[int, Callable[[int], Task], Callable[[dict[int, Any]], None]], None]


@dataclass(frozen=True)
class Tasks:
    problem: SecureProblem
    runner: Runner
    run: Run
    notes: list[str] = field(default_factory=list)  # of every solve on the way

    def __call__(
        self, kind: str, operation: Operation, earlier: Mapping[int, Finding | None], title: str
    ) -> dict[int, Any]:
        """In the order of `earlier`. How they are divided does not depend on the workers."""
        outages, run = list(earlier), self.run
        size = max(_TASK_BUSES[kind] // len(self.problem.intact.bus), 1)
        count, found = ceil(len(outages) / size), {}

        def task(number: int) -> Task:
            own = [] if run.expired else outages[number::count]
            return Task(kind, operation, {k: earlier[k] for k in own}, run.remaining)

        def collect(answer: dict[int, Any]) -> None:
            found.update(answer)
            run.show(f"{title}: {kind} {len(found):,} of {len(outages):,} outages")

        if not run.expired:
            with run.stage("outages"):
                self.runner(count, task, collect)
        return {k: found[k] for k in outages if k in found}

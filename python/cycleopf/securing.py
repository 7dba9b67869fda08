"""`solve(secure=...)`: the outages are read, and examined here or on workers."""

from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from cycleopf.case.outages import read_outages
from cycleopf.errors import CaseError
from cycleopf.methods.outcome import Solved
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.methods.secure.tasks import Examiner, Runner, Task, Tasks
from cycleopf.methods.secure.verdict import solve_secure
from cycleopf.methods.study import Study
from cycleopf.network.outages import shares, supplied_part
from cycleopf.result.data import ResultData
from cycleopf.result.secure import secure_result
from cycleopf.run import Run
from cycleopf.workers.pool import pool_for, run_all
from cycleopf.workers.processes import usable_cores

_WORTH_PROCESSES = 150_000  # buses × outages; less work is done before they have started


def secure_solve(
    study: Study, run: Run, earlier: Solved | None, executor: Any, workers: int | None
) -> ResultData:
    """`study` is the one without outages."""
    with run.stage("read"):
        outages, notes = read_outages(study.options.secure, study.case)
        problem = SecureProblem(study.case, study.options, outages)
        _check_supply(problem)
    if workers is None and executor is None:
        is_large = len(outages) * len(problem.intact.bus) > _WORTH_PROCESSES
        workers = usable_cores() if is_large else 1
    with _runner(Examiner(problem), executor, workers) as runner:
        found = solve_secure(study, Tasks(problem, runner, run), earlier)
    with run.stage("results"):
        result = secure_result(study, problem, found, run)
    result.notes += notes
    return result


def _check_supply(problem: SecureProblem) -> None:
    """An island without a generator goes dark after any outage, so no store may be all it has."""
    intact, case = problem.intact, problem.case
    working = case.storage[case.storage["status"] > 0]
    lit = supplied_part(intact, shares(intact, case)).bus.number
    for label, bus in working["bus"].items():
        if bus in intact.bus.number and bus not in lit:
            raise CaseError(
                f"{case.name}: secure needs a generator in the island of storage row {label}, "
                "as a store does not respond to an outage."
            )


@contextmanager
def _runner(examiner: Examiner, executor: Any, workers: int | None) -> Iterator[Runner]:
    """What a lost worker leaves undone is done in this process."""
    with ExitStack() as stack:
        pool = None if workers == 1 else stack.enter_context(pool_for(examiner, executor, workers))

        def runner(count: int, task: Callable[[int], Task], collect: Callable[[Any], None]) -> None:
            left = dict.fromkeys(range(count))

            def finish(number: int, answer: Any) -> None:
                collect(answer)
                del left[number]

            if pool and (count > 1 or executor is not None):
                with suppress(BrokenProcessPool):
                    run_all(pool, task, list(left), pool.in_flight, finish)
            for number in left:
                collect(examiner(task(number)))

        yield runner

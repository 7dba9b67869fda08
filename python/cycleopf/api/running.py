"""What `solve` and `schedule` share: from a study to its result."""

from typing import Any

from cycleopf.engines import start_engine
from cycleopf.errors import CaseError
from cycleopf.progress import status_line
from cycleopf.result.build import build_result
from cycleopf.result.data import ResultData
from cycleopf.result.start import earlier
from cycleopf.run import Run
from cycleopf.search.outcome import Outcome
from cycleopf.search.studies import Studies
from cycleopf.study.options import Options
from cycleopf.study.study import Study
from cycleopf.workers.pool import check_workers


def begin(options: Options, executor: Any, workers: int | None) -> Run:
    """The clock starts once the engine has."""
    check_workers(executor, workers)
    if options.secure is None and (executor is not None or (workers or 1) > 1):
        raise CaseError("An executor or workers can only share out outages, so they need secure.")
    start_engine(str(options.engine))
    return Run(options.time_limit)


def outcome_of(
    study: Study, run: Run, start: Any, progress: bool | None, executor: Any, workers: int | None
) -> Outcome:
    origin = earlier(start, study)
    with status_line(study.case.name, progress) as run.watcher:
        return Studies(executor, workers).solve(study, run, origin)


def result_of(study: Study, outcome: Outcome, run: Run) -> ResultData:
    with run.stage("results"):
        result = build_result(outcome.study or study, outcome, run)
    result.times = {"cycles": 0.0, **run.times, "total": run.elapsed}
    return result

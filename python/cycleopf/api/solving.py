"""`solve`: from any source of a case to a `Result`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from cycleopf.api.feeders import takes_feeders
from cycleopf.api.nearest import nearest_result
from cycleopf.api.running import begin, outcome_of, result_of
from cycleopf.case.loading import load_without
from cycleopf.case.unused import unused_by_optimum
from cycleopf.study.options import Options
from cycleopf.study.study import single_study
from cycleopf.views.result import Result


@takes_feeders
def solve(
    source: Any,
    *,
    method: str = "ac",
    envelope: str = "nominal",
    theta_max: float = 20.0,
    objective: str | Mapping[str, float] = "cost",
    flow_limit: str | None = None,
    bound: str | None = "soc",
    gap: float | None = None,
    time_limit: float | None = None,
    engine: str | None = None,
    progress: bool | None = None,
    controls: Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
    shed: float | None = None,
    overload: float | None = None,
    start: Result | Mapping[str, Any] | None = None,
    nearest: Result | Mapping[str, Any] | None = None,
    secure: Any = None,
    redispatch: float = 0.0,
    hold_voltage: bool = False,
    diagnose: bool = True,
    commit: bool = False,
    reserve: float | None = None,
    switch: bool | Sequence[int] | None = None,
    max_switches: int | None = None,
    radial: bool = False,
    unbalance: float | None = None,
    executor: Any = None,
    workers: int | None = None,
) -> Result:
    """Solve an AC optimal power flow, and return a `Result`; docs/api.md explains it.

    Args:
        source: Whatever `load` takes. It is never changed.
        method: "ac" for an AC-feasible local optimum, "envelope" for the paper's one-solve
            model, "soc" for the relaxation without cycle constraints, "dc" for MATPOWER's DC model.
        envelope: "nominal" or "printed", for method "envelope".
        theta_max: The envelope's θm in degrees.
        objective: "cost", "loss", "voltage", or a dict of weights over these.
        flow_limit: What a rating limits: "apparent" power, "current" or "active" power.
            By default, what the case's source means.
        bound: The relaxation that proves the lower bound: "soc", "cycle", "sdp" or None.
        gap: Keep tightening the bound until this relative gap is proved.
        time_limit: Seconds after which the best point and bound so far are returned.
        engine: "clarabel" or "julia"; by default CYCLEOPF_ENGINE, or else "clarabel".
        progress: Whether a long solve reports on standard error; by default, if it is a terminal.
        controls: Which of "tap", "shift" and "shunt" may move within their ranges. A dict such as
            `{"tap": (0.9, 1.1)}` also gives a range to the elements that have none.
        shed: The price per MWh at which load may be shed.
        overload: The price per MVA and hour at which a rating may be exceeded.
        start: An earlier result of the same network, or a dict with some of vm, va, pg and qg.
        nearest: Such a point. The answer is the feasible dispatch that is nearest to its pg, and
            to its vm if it has them, and `Result.distance` says how near.
        secure: The outages that the dispatch must survive: "branches", "generators", "all", a
            table or file of name, branch_out and gen_out, a MATPOWER contab or a PSS/E .con file.
        redispatch: The share of pmax − pmin by which a generator may be moved after an outage.
        hold_voltage: Whether generators keep their buses' voltages after an outage.
        diagnose: Whether to search at length for why a case has no solution.
        commit: Whether generators may be switched off. `gap` is then 0.01 by default.
        reserve: The share of the load that the running generators must keep in reserve.
        switch: The rows of the branches that may be opened or closed, or True for all of them.
            `gap` is then 0.01 by default.
        max_switches: The most branches that may differ from the case.
        radial: Whether each bus must be fed from one reference bus by exactly one path.
            It implies `switch`.
        unbalance: For a feeder (docs/feeders.md), the highest |V₂|/|V₁| at a three-phase bus.
        executor: For `secure`, a `concurrent.futures` executor or a Dask `Client`.
        workers: For `secure` without an executor, how many processes to start. By default there
            is one for each core, if the study is large enough to gain from them.

    Raises:
        CaseError: The case or an option is wrong. An infeasible case is a result, not an error.
        EngineError: The engine is missing or has failed.
    """
    if start is not None and engine is None:
        engine = "clarabel"  # the only one that takes a start, whatever CYCLEOPF_ENGINE says
    options = Options(
        method, envelope, theta_max, objective, flow_limit, bound, gap, time_limit, engine,
        controls, shed, overload, secure, redispatch, hold_voltage, diagnose,
        commit, reserve, switch, max_switches, radial,
    )  # fmt: skip
    run = begin(options, executor, workers)
    with run.stage("read"):
        case = load_without(source, unused_by_optimum(options.weights, options.uses))
    with run.stage("assemble"):
        study = single_study(case, options.for_case(case))
    search = partial(
        outcome_of, run=run, start=start, progress=progress, executor=executor, workers=workers
    )
    if nearest is not None:
        return Result(**vars(nearest_result(study, nearest, search, run)))
    return Result(**vars(result_of(study, search(study), run)))

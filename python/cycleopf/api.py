"""`solve`: from any source of a case to a `Result`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from cycleopf.case import load
from cycleopf.engines import start_engine
from cycleopf.methods.options import Options
from cycleopf.methods.strategy import Strategy
from cycleopf.network.cycles import extract_cycles
from cycleopf.network.network import build_network
from cycleopf.network.objective import build_objective
from cycleopf.progress import status_line
from cycleopf.result.tables import build_result
from cycleopf.run import Run
from cycleopf.views.result import Result


def solve(
    source: Any,
    *,
    method: str = Options.method,
    envelope: str = Options.envelope,
    theta_max: float = Options.theta_max,
    objective: str | Mapping[str, float] = Options.objective,
    flow_limit: str = Options.flow_limit,
    bound: str | None = Options.bound,
    gap: float | None = None,
    time_limit: float | None = None,
    engine: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Solve an AC optimal power flow. `source` is whatever `load` takes, and is never changed.

    Args:
        method: "ac" for an AC-feasible local optimum, "envelope" for the paper's one-solve
            model, "soc" for the relaxation without cycle constraints.
        envelope: "nominal" or "printed", for method "envelope".
        theta_max: The envelope's θm in degrees.
        objective: "cost", "loss", "voltage", or a dict of weights over these.
        flow_limit: What a rating limits: "apparent" power, "current" or "active" power.
        bound: The relaxation that proves the lower bound: "soc", "cycle", "sdp" or None.
        gap: Keep tightening the bound until this relative gap is proved.
        time_limit: Seconds after which the best point and bound so far are returned.
        engine: "clarabel" or "julia"; by default CYCLEOPF_ENGINE, or else "clarabel".
        progress: Whether a long solve reports on standard error; by default, if it is a terminal.

    Raises:
        CaseError: The case or an option is at fault. An infeasible case is a result, not an error.
        EngineError: The engine is missing or has failed.
    """
    options = Options(
        method, envelope, theta_max, objective, flow_limit, bound, gap, time_limit, engine
    )
    start_engine(str(options.engine))
    run = Run(time_limit)
    with run.stage("read"):
        case = load(source)
    with run.stage("assemble"):
        network = build_network(case, flow_limit)
        goal = build_objective(case, network, options.weights)
    with run.stage("cycles"):
        cycles = extract_cycles(len(network.bus), network.branch.from_bus, network.branch.to_bus)
    with status_line(case.name, progress) as run.watcher:
        outcome = Strategy(case, network, goal, cycles, options, run).solve()
    with run.stage("results"):
        result = Result(**vars(build_result(case, network, cycles, outcome, asdict(options), run)))
    result.times = {**run.times, "total": run.elapsed}
    return result

"""`jump_model`: from any source of a case to an unsolved JuMP model."""

from collections.abc import Mapping
from typing import Any

from cycleopf.case import load
from cycleopf.engines.julia import session
from cycleopf.engines.julia.powermodels import energised_data
from cycleopf.errors import CaseError, listing, raise_faults
from cycleopf.network.cycles import find_cycles
from cycleopf.study.options import Options


def jump_model(
    source: Any,
    *,
    method: str = "soc",
    envelope: str = "nominal",
    theta_max: float = 20.0,
    objective: str | Mapping[str, float] = "cost",
    flow_limit: str | None = None,
) -> Any:
    """The cone model of a case as an unsolved `JuMP.Model`, held by juliacall.

    `method` is "soc" or "envelope", and the other arguments are those of `solve`. The variables
    are per unit, and indexed by the case's bus numbers and row labels; see docs/julia.md.
    This starts Julia inside the calling process.

    Raises:
        CaseError: The case or an option is wrong, or the case has what the model lacks.
        EngineError: Julia is missing, has failed, or cannot run in this thread or process.
    """
    if method not in ("soc", "envelope"):
        raise CaseError(f'jump_model needs method="soc" or "envelope", not {method!r}.')
    weights = Options(
        envelope=envelope, theta_max=theta_max, objective=objective, flow_limit=flow_limit
    ).weights
    case = load(source)
    raise_faults(case.name, list(case.unsupported))
    if weights.get("cost") and case.gencost is None:
        raise CaseError(f'{case.name} has no gencost table. Add costs, or use objective="loss".')
    if len(case.constraint):
        raise CaseError(
            f"jump_model does not carry over the case's constraints "
            f"({listing(case.constraint.index, 5)}). Drop them, and add them to the JuMP model."
        )
    if len(case.reserve):
        raise CaseError(
            f"jump_model does not carry over the case's reserve zones "
            f"({listing(case.reserve.index, 5)}). Drop them, or use solve or schedule."
        )
    data = energised_data(case)
    if any(unit["status"] for unit in data["storage"].values()):
        raise CaseError("jump_model has no storage. Set its status to 0, or use solve or schedule.")
    data.pop("time_series", None)  # as in `solve`, the periods play no part
    options: dict[str, Any] = {"flow_limit": flow_limit, "envelope": envelope}
    options |= {f"{name}_weight": float(w) for name, w in ({"cost": 0} | weights).items()}
    if method == "envelope":
        index = dict(zip(case.branch.index, map(int, data["branch"]), strict=True))
        options["theta_max"] = float(theta_max)
        options["cycles"] = [
            [(index[row], way) for row, way in zip(cycle.branches, cycle.directions, strict=True)]
            for cycle in find_cycles(case).cycles
        ]
    return session.build_model({"data": data, "options": options})

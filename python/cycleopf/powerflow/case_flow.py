"""From a case to its power flow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError, raise_faults
from cycleopf.network.build import build_network
from cycleopf.network.network import Network
from cycleopf.powerflow.dc import DcScreening, intact_dc_flow
from cycleopf.powerflow.intact import Flow, intact_flow
from cycleopf.powerflow.rules import local_rules
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.set_points import (
    SetPoints,
    case_set_points,
    energised_part,
    slack_shares,
    with_distributed_slack,
    with_slack_references,
)
from cycleopf.powerflow.storage import with_storage_as_loads
from cycleopf.run import Run
from cycleopf.schema import SLACKS
from cycleopf.study.outages import is_load

FLOW_METHODS = ("ac", "dc")


@dataclass(frozen=True)
class FlowOptions:
    q_limits: bool | str = False
    slack: str = "single"
    method: str = "ac"


def flow_options(case: Case, q_limits: Any, slack: Any = None, method: Any = "ac") -> FlowOptions:
    """From what the user gave."""
    if isinstance(q_limits, bool | np.bool_):
        q_limits = bool(q_limits)
    elif not (isinstance(q_limits, str) and q_limits == "release"):
        raise CaseError(f"q_limits must be True, False or 'release', not {q_limits!r:.40}.")
    slack = case.slack if slack is None else slack
    for name, value, words in (("slack", slack, SLACKS), ("method", method, FLOW_METHODS)):
        if not (isinstance(value, str) and value in words):
            raise CaseError(f"{name} must be {' or '.join(map(repr, words))}, not {value!r:.40}.")
    if q_limits and method == "dc":
        raise CaseError("q_limits does not go with method='dc', which has no reactive power.")
    return FlowOptions(q_limits, slack, method)


def case_flow(
    case: Case, options: FlowOptions, run: Run, from_flows: np.ndarray | None = None
) -> tuple[Flow, SetPoints]:
    """The flow, and its set points as given. `from_flows`, pf + j qf, marks them as a result's."""
    # Once glibc has freed so large an array, it reuses the memory of smaller ones. Otherwise it
    # keeps asking the system for fresh pages, which takes a fifth of the time on a large network.
    np.empty(30 << 20, dtype=np.uint8)
    with run.stage("assemble"):
        whole = with_storage_as_loads(build_network(case), case)
        network, given = flow_problem(whole, case, options, from_flows)
    with run.stage("newton"):
        is_dc = options.method == "dc"
        flow = intact_dc_flow(network, given) if is_dc else intact_flow(network, given, run)
    unsupplied = np.setdiff1d(whole.bus.row, network.bus.row, assume_unique=True)
    return replace(flow, unsupplied=unsupplied), given


def flow_problem(
    whole: Network, case: Case, options: FlowOptions, from_flows: np.ndarray | None = None
) -> tuple[Network, SetPoints]:
    """The part of a bare network that has a supply, and its set points."""
    is_ac = options.method == "ac"
    network, share = energised_part(whole, case, slack_shares, needs_control=is_ac)
    given = case_set_points(network, case, share, release=options.q_limits == "release")
    given, references = replace(given, q_limits=bool(options.q_limits)), given.share
    if from_flows is not None:
        given = _as_dispatched(network, given, from_flows)
    if options.slack == "distributed":  # each island has one Δ, so one angle that is held
        given, references = with_distributed_slack(network, case, given), 0 * references
    if is_ac:
        _check_voltages(network, case, given.voltage)
    else:
        given = replace(given, rules=local_rules(network))
    return with_slack_references(network, references), given


def screening_at(flow: Flow, case: Case) -> Screening:
    """By the flow's own rules, but with all generators making up for an outage."""
    given, kind = flow.set_points, Screening if flow.point.dc_flow is None else DcScreening
    rules = given.q_limits, True, given.voltage, given.keeps_split, given.rules
    return kind(flow.network, case, flow.point, *rules)


def _as_dispatched(network: Network, given: SetPoints, from_flows: np.ndarray) -> SetPoints:
    """Keep what the equations leave open: each unit's part, and the flows round jumpers."""
    branch, short = network.branch, network.branch.jumpers
    inner = given.point.vm[branch.from_bus[short]] / branch.tap[short]
    flows = (
        from_flows[branch.row[short]] / network.base_mva - branch.y_from[short].conj() * inner**2
    )
    return replace(
        given,
        point=replace(given.point, jumper_flow=np.nan_to_num(flows)),
        voltage=np.where(is_load(network) & (given.share == 0), np.nan, given.voltage),
        keeps_split=True,
    )


def _check_voltages(network: Network, case: Case, voltage: np.ndarray) -> None:
    unit, errors = network.unit, []
    for k in np.flatnonzero(voltage <= 0):
        table, column = ("gen", "vg") if k < unit.n_gen else ("dcline", "vf")
        column, label = "vt" if k in unit.dc_to else column, getattr(case, table).index[unit.row[k]]
        errors.append(f"{table} row {label}: {column} is {voltage[k]:g}, but must be above 0")
    raise_faults(case.name, errors)

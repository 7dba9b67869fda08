"""From a case to its power flow, and to what its user should know about it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import raise_faults
from cycleopf.formats.converting import note
from cycleopf.network.build import build_network
from cycleopf.network.carry import Matches
from cycleopf.network.network import Network
from cycleopf.powerflow.intact import Flow, intact_flow
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.set_points import SetPoints, case_set_points, with_slack_references
from cycleopf.powerflow.starts import collapsed
from cycleopf.powerflow.storage import with_storage_as_loads
from cycleopf.run import Run
from cycleopf.schema import REFERENCE_BUS
from cycleopf.study.outages import is_load, supplied_part


def case_flow(
    case: Case, q_limits: bool, run: Run, from_flows: np.ndarray | None = None
) -> tuple[Flow, list[str]]:
    """The flow and its notes. `from_flows`, pf + j qf, marks the set points as a result's."""
    with run.stage("assemble"):
        whole = with_storage_as_loads(build_network(case), case)
        set_points = replace(case_set_points(whole, case), q_limits=q_limits)
        if from_flows is not None:
            set_points = _as_dispatched(whole, set_points, from_flows)
        _check_voltages(whole, case, set_points.voltage)
        if (network := supplied_part(whole, set_points.share)) is not whole:
            set_points = set_points.carried(Matches([whole], network))
        network = with_slack_references(network, set_points.share)
    with run.stage("newton"):
        flow = intact_flow(network, set_points, run)
    unsupplied = np.setdiff1d(whole.bus.row, network.bus.row, assume_unique=True)
    return replace(flow, unsupplied=unsupplied), list(_notes(case, set_points, flow))


def screening_at(flow: Flow, case: Case) -> Screening:
    """By the flow's own rules, but with all generators making up for an outage."""
    given = flow.set_points
    rules = given.q_limits, True, given.voltage, given.keeps_split
    return Screening(flow.network, case, flow.point, *rules)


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


def _notes(case: Case, given: SetPoints, flow: Flow) -> Iterator[str]:
    bus, at, solved = flow.network.bus, flow.network.unit.bus, flow.set_points
    is_reference = case.bus["type"].to_numpy()[bus.row[at]] == REFERENCE_BUS
    is_overruled = ~flow.limited & (np.abs(solved.voltage - given.voltage) > 1e-6)
    number = bus.number[at]  # of each unit's bus
    yield from note(
        "For want of a reference bus with a generator, the slack is at bus",
        number[(given.share > 0) & ~is_reference],
    )
    yield from note(
        "The slack reached a reactive limit and, as in MATPOWER, passed to bus",
        number[solved.share > given.share],
    )
    yield from note(
        "Voltage set points disagree, and the last one is held, at or beside bus",
        number[is_overruled & flow.converged],
    )
    yield from note(
        "This may be a second solution, which cannot be operated: see the voltage or angle of bus",
        bus.number[collapsed(flow.network, flow.point.vm, flow.point.va) & flow.converged],
    )

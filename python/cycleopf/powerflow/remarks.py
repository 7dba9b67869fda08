"""What the user of an intact power flow should know: its notes, and warnings for its message."""

from collections.abc import Iterator

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import buses_named
from cycleopf.formats.converting import note
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.powerflow.intact import Flow
from cycleopf.powerflow.rules import asked_buses
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.starts import collapsed
from cycleopf.schema import REFERENCE_BUS

_NAMED = 3  # buses in a message
_HIGH_VOLTAGE = 1.5


def flow_notes(case: Case, given: SetPoints, flow: Flow, slack: str) -> Iterator[str]:
    network, solved = flow.network, flow.set_points
    bus, at = network.bus, network.unit.bus
    number = bus.number[at]  # of each unit's bus
    is_reference = case.bus["type"].to_numpy()[bus.row[at]] == REFERENCE_BUS
    yield from note(
        "For want of a reference bus with a generator, the slack is at bus",
        number[(given.share > 0) & ~is_reference & (slack == "single")],
    )
    if flow.point.dc_flow is not None:
        return
    yield from note(
        "The slack reached a reactive limit and, as in MATPOWER, passed to bus", _heirs(given, flow)
    )
    yield from note(
        "With q_limits='release' the result would differ, since these buses stay at a reactive "
        "limit although they could hold their voltage",
        number[flow.stuck] if not given.rules.releases else (),
    )
    yield from _regulation_notes(case, given, flow)
    regulated = solved.rules.regulated_buses(network)
    is_overruled = ~flow.limited & (np.abs(solved.voltage - given.voltage) > 1e-6)
    which = "machine's" if given.rules.gives_way.any() else "one"
    yield from note(
        f"Voltage set points disagree, and the last {which} is held, at or beside bus",
        bus.number[regulated[is_overruled & flow.converged]],
    )
    yield from note(
        "This may be a second solution, which cannot be operated: see the voltage or angle of bus",
        bus.number[collapsed(network, flow.point.vm, flow.point.va) & flow.converged],
    )


def _regulation_notes(case: Case, given: SetPoints, flow: Flow) -> Iterator[str]:
    if given.rules.regulated is None:
        return
    network, holds = flow.network, ~np.isnan(given.voltage)
    at, number = network.unit.bus, network.bus.number
    allowed, held = (own.rules.regulated_buses(network) for own in (given, flow.set_points))
    is_overruled = np.isin(at, at[holds & (allowed == at)]) & (allowed != at)
    yield from note(
        "Generators hold their own bus at vg, since the one that they should regulate is dead, in "
        "another island or out of their reach, or one of the two is the reference, at bus",
        number[at[holds & (held == at) & (held != asked_buses(network, case)) & ~is_overruled]],
    )
    yield from note(
        "Generators that should regulate different buses all hold that of the last, at bus",
        number[at[holds & (held != allowed) & ((held != at) | is_overruled)]],
    )
    regulated = np.unique((held * len(number) + at)[holds]) // len(number)  # once for each plant
    rule = "keep their outputs, and share a change" if given.keeps_split else "share the output"
    yield from note(
        f"Plants that hold one bus {rule} by q_percent, or else equally, for bus",
        number[np.flatnonzero(np.bincount(regulated) > 1)],
    )


def flow_warnings(given: SetPoints, flow: Flow, after_outage: bool = False) -> Iterator[str]:
    """Sentences about what the rule for reactive limits has made of the solution."""
    network, vm = flow.network, flow.point.vm
    number, found = network.bus.number, []
    if flow.point.dc_flow is not None:
        return
    if len(heirs := _heirs(given, flow)):
        found.append(f"The slack has moved to {buses_named(heirs, _NAMED)}, by MATPOWER's rule.")
    if len(stuck := np.unique(number[network.unit.bus[flow.stuck]])):
        found.append(
            f"At {buses_named(stuck, _NAMED)} the generators stay at a reactive limit although the "
            "voltage has passed the set point, which no regulator would do."
        )
    if (flow.set_points.rules.is_unlimited != given.rules.is_unlimited).any():
        found.append("No solution within all reactive limits was found, so the slack has none.")
    if flow.converged and len(beyond := _held_beyond_limits(flow)):
        found.append(
            "No solution within the reactive limits was found, so the generators at "
            f"{buses_named(beyond, _NAMED)} hold their voltage beyond them."
        )
    is_odd = collapsed(network, vm, flow.point.va) | (vm > _HIGH_VOLTAGE)
    if flow.converged and is_odd.any():
        k = np.flatnonzero(is_odd)[np.abs(vm[is_odd] - 1).argmax()]
        what = f"is at {vm[k]:.2f} p.u." if abs(vm[k] - 1) > 0.5 else "is over 90° from the next."
        found.append(f"The solution is not physical: bus {number[k]} {what}")
    yield from found
    releases = given.rules.releases or after_outage
    if (found or not flow.converged) and flow.limited.any() and not releases:
        yield "Try q_limits='release', which keeps the slack and lets generators leave a limit."


def _held_beyond_limits(flow: Flow) -> np.ndarray:
    """The numbers of the buses whose units exceed a reactive limit that was to be enforced."""
    given, unit = flow.set_points, flow.network.unit
    if not given.q_limits:
        return np.zeros(0, dtype=np.int64)
    excess = np.maximum(flow.point.output - unit.upper, unit.lower - flow.point.output)[len(unit) :]
    is_exempt = np.isin(unit.bus, unit.bus[given.rules.is_unlimited])
    is_beyond = (excess > FEASIBILITY_TOLERANCE) & ~is_exempt
    return np.unique(flow.network.bus.number[unit.bus[is_beyond]])


def _heirs(given: SetPoints, flow: Flow) -> np.ndarray:
    """The numbers of the buses that the slack has passed to."""
    is_heir = (flow.set_points.share > 0) & (given.share == 0)
    return flow.network.bus.number[flow.network.unit.bus[is_heir]]

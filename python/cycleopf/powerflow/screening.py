"""The power flows after many outages of one network at one operating point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.case import Case
from cycleopf.case.outages import Outage
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcCheck, AcPoint, check_in_model
from cycleopf.network.network import Network
from cycleopf.powerflow.block import Block
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.in_place import InPlace
from cycleopf.powerflow.intact import Flow, as_flow, no_flow
from cycleopf.powerflow.newton import approach
from cycleopf.powerflow.reactive_limits import start_at_limits
from cycleopf.powerflow.release import solve_with_release
from cycleopf.powerflow.rules import Rules, local_rules
from cycleopf.powerflow.set_points import SetPoints, energised_part, taking_control
from cycleopf.powerflow.summary import OutageRow
from cycleopf.powerflow.updates import IntactJacobian, solve_together
from cycleopf.study.outages import (
    in_emergency,
    is_load,
    is_output_held,
    shares,
    supplied_part,
    without,
)

_LEAST_REACTANCE = 1e-7  # stands in for none in the DC model


class _State(NamedTuple):
    network: Network
    places: Matches
    set_points: SetPoints
    unsupplied: np.ndarray
    is_alike: bool  # it has the intact network's islands, loads, plants and nearly all nodes


class Screening:
    """`network` is bare and intact, and `point` solves it. A pickle holds no factorisation.

    Args:
        q_limits: Units give up their voltage at a reactive limit, and take it up again.
        saturates: Generators stop at their active limits. Otherwise they move by share · Δ.
        voltage: As in `SetPoints`. By default every generator and DC line end holds its bus.
        rules: The source's, for a power flow. By default every unit regulates its own bus.
    """

    def __init__(
        self,
        network: Network,
        case: Case,
        point: AcPoint,
        q_limits: bool = False,
        saturates: bool = False,
        voltage: np.ndarray | None = None,
        keeps_split: bool = True,
        rules: Rules | None = None,
    ) -> None:
        self.network, self.case = in_emergency(network, case), case
        point = replace(point, extra=np.zeros(0))
        if voltage is None:
            voltage = np.where(is_load(network), np.nan, point.vm[network.unit.bus])
        share, rules = shares(network, case), rules or local_rules(network)
        self.set_points = SetPoints(point, voltage, share, rules, q_limits, saturates, keeps_split)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def flows(self, outages: Sequence[Outage], voltage: np.ndarray | None = None) -> Iterator[Flow]:
        """One for each outage, in order.

        `voltage`, outages × the intact network's buses, gives the units other voltages to hold.
        """
        size = int(np.clip(tuning.BLOCK_BUSES // len(self.network.bus), *tuning.BLOCK_STATES))
        for start in range(0, len(outages), size):
            states = [
                self.state(outages[k], None if voltage is None else voltage[k])
                for k in range(start, min(start + size, len(outages)))
            ]
            alike = [k for k, state in enumerate(states) if state.is_alike]
            found = dict(zip(alike, self._together([states[k] for k in alike]), strict=True))
            yield from (found.get(k) or _alone(state) for k, state in enumerate(states))

    def checked_flows(self, outages: Sequence[Outage]) -> Iterator[tuple[Flow, AcCheck]]:
        return ((flow, check_in_model(flow.network, flow.point)) for flow in self.flows(outages))

    def quick_rows(self, outages: Sequence[Outage]) -> Iterator[tuple[int, OutageRow | Flow]]:
        """Positions among the outages, for those that need no network of their own.

        Each has the row of its checked state, or else the flow that Newton's method found.
        """
        if len(outages) < tuning.WORTH_IN_PLACE:
            return
        whole = self.state(Outage(""))
        is_whole = whole.is_alike and len(whole.network.bus) == len(self.network.bus)
        if not is_whole or self._intact is None:
            return
        in_place = InPlace(self._intact, whole.set_points)
        for k, row in in_place.rows(outages):
            yield k, row or _alone(self.state(outages[k]))

    def flow(self, outage: Outage) -> Flow:
        """If it does not converge, its point is the nearest that was found to a solution."""
        flow = next(self.flows([outage]))
        return flow if flow.converged else _alone(self.state(outage), nearest=True)

    def dc_flow(self, outage: Outage) -> Flow:
        """In the DC model. Units make up what is lacking by their shares, whatever their limits."""
        network, _, set_points, unsupplied, _ = self.state(outage)
        bus, branch, unit, point = network.bus, network.branch, network.unit, set_points.point
        if not len(bus):
            return no_flow(network, set_points)
        output, demand = point.output.copy(), (bus.load + bus.shunt).real
        active = output[: len(unit)]  # a view
        delta = np.bincount(bus.island, demand - network.sum_at_buses(unit.bus, active))
        active += set_points.share * delta[bus.island[unit.bus]]
        reactance = branch.z.imag * branch.tap
        reactance[np.abs(reactance) < _LEAST_REACTANCE] = _LEAST_REACTANCE
        try:
            grid = network.conductances(1 / reactance)
        except (RuntimeError, ValueError):  # reactances of both signs have cancelled
            return replace(no_flow(network, set_points), converged=False)
        va = grid.angles(branch.shift, network.sum_at_buses(unit.bus, active) - demand)
        flow = grid.weight * (va[branch.from_bus] - va[branch.to_bus] - branch.shift)
        jumper_flow, limited = flow[branch.jumpers] + 0j, np.zeros(len(unit), dtype=bool)
        point = replace(point, va=va, output=output, jumper_flow=jumper_flow, dc_flow=flow)
        return Flow(network, set_points, point, True, delta, limited, unsupplied)

    @cached_property
    def _intact(self) -> IntactJacobian | None:
        if not _holders(self.network, self.set_points.voltage).all() or (
            supplied_part(self.network, self.set_points.share) is not self.network
        ):
            return None
        equations = FlowEquations(self.network, replace(self.set_points, saturates=False))
        start_at_limits(equations, block := equations.intact())
        try:
            intact = IntactJacobian(equations, block)
        except RuntimeError:
            return None
        equations.set_points = self.set_points
        return intact

    def state(self, outage: Outage, vm: np.ndarray | None = None) -> _State:
        intact, given = self.network, self.set_points
        if vm is not None:
            given = replace(given, voltage=given.voltage * 0 + vm[intact.unit.bus])
        after = without(intact, outage, self.case)
        needs_control = bool(given.rules.keeps_output.any())
        network, share = energised_part(after, self.case, shares, needs_control)
        unsupplied = np.zeros(0, dtype=np.int64)
        if network is not after:
            unsupplied = np.setdiff1d(after.bus.row, network.bus.row)
        places = Matches([intact], network)
        own = replace(given.carried(places), share=share)
        if outage.changes:
            own = _with_outputs_held(own, network, self.case)
        takes = taking_control(network, ~np.isnan(own.voltage), share, own.rules)
        voltage = np.where(takes, own.point.vm[own.rules.regulated_buses(network)], own.voltage)
        is_alike = not takes.any() and _outline(network) == _outline(intact) and _same_loads(places)
        is_alike &= not (outage.changes or outage.dcline_out)
        is_alike &= len(intact.bus) - len(network.bus) <= tuning.FEW_CUT_OFF
        return _State(network, places, replace(own, voltage=voltage), unsupplied, is_alike)

    def _together(self, states: list[_State]) -> list[Flow | None]:
        """None for those that need Newton's method."""
        if not states or (intact := self._intact) is None:
            return [None] * len(states)
        equations, block = intact.equations, self._block(intact.equations, states)
        solved = solve_together(intact, block)
        block, flows = block[solved], dict.fromkeys(range(len(states)))
        found = equations.points(block), equations.deltas(block), equations.plants.limited(block)
        for k, point, delta, limited in zip(np.flatnonzero(solved).tolist(), *found, strict=True):
            network, places, set_points, unsupplied, _ = states[k]
            point = equations.with_jumper_flows(network, places.point(point))
            own = delta[self.network.bus.island[places.bus.source[network.first_references]]]
            held_back = limited[places.unit.source]
            flows[k] = Flow(network, set_points, point, True, own, held_back, unsupplied)
        return list(flows.values())

    def _block(self, equations: FlowEquations, states: list[_State]) -> Block:
        shape, count = (len(states), len(self.network.unit)), len(self.network.branch)
        voltage, share, working = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, bool)
        lost = np.full((len(states), count - min(len(own.network.branch) for own in states)), -1)
        regulated = np.zeros(shape, dtype=np.int64)
        for k, (network, places, own, *_) in enumerate(states):
            at, is_lost = places.unit.source, np.ones(count, dtype=bool)
            voltage[k, at], share[k, at], working[k, at] = own.voltage, own.share, True
            regulated[k, at] = places.bus.source[own.rules.regulated_buses(network)]
            is_lost[places.branch.source] = False
            lost[k, : is_lost.sum()] = np.flatnonzero(is_lost)
        block = equations.block(voltage, regulated, share, working, lost)
        block.is_dead[:] = True
        for k, state in enumerate(states):
            block.is_dead[k, equations.nodes.of_bus[state.places.bus.source]] = False
        return block


def _with_outputs_held(set_points: SetPoints, network: Network, case: Case) -> SetPoints:
    output, at = set_points.point.output.copy(), np.flatnonzero(is_output_held(network, case))
    output[at] = network.unit.pmax[at]
    return replace(set_points, point=replace(set_points.point, output=output))


def _outline(network: Network) -> tuple[list[int], int]:
    return network.bus.row[network.bus.reference].tolist(), len(network.branch.jumpers)


def _same_loads(places: Matches) -> bool:
    """Whether each bus that is left draws what it did."""
    before, after = places.old[0].bus, places.new.bus
    at = slice(None) if len(after) == len(before) else places.bus.source
    names = "load", "current_load", "impedance_load", "shunt"
    return all((getattr(before, name)[at] == getattr(after, name)).all() for name in names)


def _holders(network: Network, voltage: np.ndarray) -> np.ndarray:
    """Mask of the islands in which a unit holds a voltage. Each has one reference."""
    island = network.bus.island[network.unit.bus]
    return np.bincount(island, ~np.isnan(voltage), len(network.bus.reference)) > 0


def _alone(state: _State, nearest: bool = False) -> Flow:
    if not len(state.network.bus):
        return replace(no_flow(state.network, state.set_points), unsupplied=state.unsupplied)
    equations = FlowEquations(state.network, state.set_points)
    start_at_limits(equations, block := equations.intact())
    converged = solve_with_release(equations, block)
    if nearest and not converged:
        approach(equations, block)
    return replace(as_flow(equations, block, converged), unsupplied=state.unsupplied)

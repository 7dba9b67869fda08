"""The quick way to a state after an outage: a power flow at set points that leave room."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cycleopf.case import Case
from cycleopf.methods.flow.intact import Flow
from cycleopf.methods.flow.screening import Screening
from cycleopf.methods.secure.finding import Finding, Trouble, busy_branches, checked_row
from cycleopf.methods.secure.problem import SecureProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.network.store_flows import with_stores_again, with_stores_as_loads
from cycleopf.run import Run

_VOLTAGE_WEIGHT = 10.0  # against a unit of power


@dataclass(frozen=True)
class Operation:
    """An intact dispatch, as the outages see it."""

    settings: np.ndarray | None  # None leaves each state free to have a dispatch of its own
    point: AcPoint  # of the bare network, with the voltages to begin from
    draws: np.ndarray  # ps + j qs of each of the case's stores, in MW and MVAr


class Flows:
    def __init__(self, problem: SecureProblem, operation: Operation) -> None:
        self.problem, self.operation = problem, operation

    @cached_property
    def case(self) -> Case:
        """With the stores at their set points."""
        case, draws = self.problem.case, self.operation.draws
        if len(draws):
            case = replace(case, storage=case.storage.assign(ps=draws.real, qs=draws.imag))
        return case

    @cached_property
    def screening(self) -> Screening:
        options, is_free = self.problem.options, self.operation.settings is None
        return Screening(
            with_stores_as_loads(self.problem.intact, self.case),
            self.case,
            self.operation.point,
            q_limits=is_free or not options.hold_voltage,
            saturates=is_free or options.redispatch > 0,
        )

    def flows(self, outages: Sequence[int], voltage: np.ndarray) -> Iterator[Flow]:
        """`voltage` is outages × the intact network's units."""
        vm = np.zeros((len(outages), len(self.problem.intact.bus)))
        vm[:, self.problem.intact.unit.bus] = voltage
        return self.screening.flows([self.problem.outages[k] for k in outages], vm)

    @property
    def usual_voltage(self) -> np.ndarray:
        return self.operation.point.vm[self.problem.intact.unit.bus]

    def findings(self, earlier: Mapping[int, Finding | None], run: Run) -> dict[int, Finding]:
        """At the usual set points, or else at those that last served the outage."""
        usual, found = self.usual_voltage, dict[int, Finding]()
        is_held = self.problem.options.hold_voltage and self.operation.settings is not None
        own = {k: old.voltage for k, old in earlier.items() if old and old.voltage is not None}
        for voltages in (dict.fromkeys(earlier, usual), {} if is_held else own):
            outages = [k for k in voltages if not (k in found and found[k].is_secure)]
            flows = self.flows(outages, np.array([voltages[k] for k in outages])) if outages else ()
            for k, flow in zip(outages, flows, strict=True):
                if run.expired:
                    return found
                found[k] = self._finding(flow, voltages[k])
        return found

    def state(self, flow: Flow) -> tuple[Network, AcPoint]:
        """With the stores as stores again, which go on as in the intact state."""
        network = replace(flow.network, is_costed=np.ones(1, dtype=bool))
        if not len(self.operation.draws):
            return flow.network, flow.point
        return with_stores_again(network, flow.point, self.case)

    def _finding(self, flow: Flow, voltage: np.ndarray) -> Finding:
        problem, size = self.problem, len(flow.network.bus)
        # As a load, a store would keep a part alive that is cut off without any other.
        is_split = len(flow.delta) > len(problem.emergency.bus.reference) or len(flow.unsupplied)
        if not (flow.converged and size) or (is_split and len(self.operation.draws)):
            return Finding(troubles={("divergence", 0): 1.0})
        network, point = self.state(flow)
        check, settings = check_point(network, point), self.operation.settings
        row = checked_row(problem, settings, network, point, check, flow.set_points.share)
        if row.status == "ok":
            return Finding(row, dark=flow.unsupplied, voltage=voltage)
        return Finding(
            troubles=_troubles(network, check, flow.delta),
            busy=busy_branches(network, point, check),
        )


def _troubles(network: Network, check: AcCheck, delta: np.ndarray) -> dict[Trouble, float]:
    """The worst broken limit of each kind. Outages that share one tend to share a cure."""
    (active, reactive), excess = check.violations["output limit"].reshape(2, -1), check.violations
    found = {}
    for kind, rows, values in (
        ("rating", network.branch.row, excess["flow limit"]),
        ("angle", network.branch.row, excess["angle limit"]),
        ("voltage", network.bus.row, excess["voltage limit"]),
        ("qg", network.unit.row, reactive),
    ):
        if values.max(initial=0.0) > FEASIBILITY_TOLERANCE:
            weight = _VOLTAGE_WEIGHT if kind == "voltage" else 1.0
            found[kind, int(rows[values.argmax()])] = weight * float(values.max())
    if active.max() > FEASIBILITY_TOLERANCE or not found:
        largest = float(delta[np.abs(delta).argmax()])
        found["pg", int(np.sign(largest))] = abs(largest)
    return found

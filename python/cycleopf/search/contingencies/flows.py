"""The quick way to a state after an outage: a power flow at set points that leave room."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint
from cycleopf.network.network import Network
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.storage import with_storage_again, with_storage_as_loads
from cycleopf.run import Run
from cycleopf.search.contingencies.results import (
    ContingencyResult,
    Operation,
    checked_state,
    loaded_branches,
)
from cycleopf.study.contingencies import Contingencies


class FlowState(NamedTuple):
    network: Network
    point: AcPoint
    share: np.ndarray  # of each unit
    delta: np.ndarray  # of each island
    de_energised: np.ndarray


class Flows:
    """Of the outages of one period. Its controls are fixed, and its storage is at set points."""

    def __init__(self, contingencies: Contingencies, operation: Operation) -> None:
        self.contingencies, self.operation, study = contingencies, operation, contingencies.study
        period, settings, point, draws, is_free = operation
        self.case, self.is_dc = study.cases[period], study.options.method == "dc"
        if len(draws):
            self.case = replace(
                self.case, storage=self.case.storage.assign(ps=draws.real, qs=draws.imag)
            )
        self.intact = contingencies.response.with_controls_at(study.bare[period], settings)
        self.is_held = study.options.hold_voltage and not is_free
        saturates = is_free or study.options.redispatch > 0
        network = with_storage_as_loads(self.intact, self.case)
        self.screening = Screening(network, self.case, point, not self.is_held, saturates)

    def results(
        self, earlier: Mapping[int, ContingencyResult], run: Run
    ) -> dict[int, ContingencyResult]:
        """At the usual voltage set points, or else at those that last served the outage."""
        usual, found = self.operation.point.vm[self.intact.unit.bus], dict[int, ContingencyResult]()
        own = {k: old.voltage for k, old in earlier.items() if old.voltage is not None}
        for voltages in (dict.fromkeys(earlier, usual), {} if self.is_held or self.is_dc else own):
            left = [k for k in voltages if not (k in found and found[k].is_secure)]
            for k, state in zip(left, self.states(left, [voltages[k] for k in left]), strict=True):
                if run.expired:
                    return found
                found[k] = self._result(state, voltages[k])
        return found

    def states(
        self, outages: Sequence[int], voltages: Sequence[np.ndarray]
    ) -> Iterator[FlowState | None]:
        """None where there is none. The storage is storage again, and goes on as in the period."""
        screening, draws = self.screening, self.operation.draws
        vm = np.zeros((len(outages), len(self.intact.bus)))
        vm[:, self.intact.unit.bus] = np.reshape(voltages, (len(outages), len(self.intact.unit)))
        listed = [self.contingencies.listed[k].outage for k in outages]
        for flow in map(screening.dc_flow, listed) if self.is_dc else screening.flows(listed, vm):
            network, point = flow.network, flow.point
            # As a load, storage would keep a part alive that is cut off without any other.
            is_split = len(flow.delta) > len(screening.network.bus.reference) or len(
                flow.unsupplied
            )
            if not (flow.converged and len(network.bus)) or (is_split and len(draws)):
                yield None
                continue
            if len(draws):
                network, point = with_storage_again(network, point, self.case)
            yield FlowState(network, point, flow.set_points.share, flow.delta, flow.unsupplied)

    def _result(self, state: FlowState | None, voltage: np.ndarray) -> ContingencyResult:
        period = self.operation.period
        if state is None:
            return ContingencyResult(violations={("divergence", 0, period): 1.0})
        network, point, share, delta, de_energised = state
        row, check = checked_state(self.contingencies, self.operation.held, network, point, share)
        if row.status == "ok":
            return ContingencyResult(row, 0.0, de_energised, voltage)
        worst = {
            (kind, row, period): size for kind, row, size in _violations(network, check, delta)
        }
        return ContingencyResult(violations=worst, loaded=loaded_branches(network, point, check))


def _violations(
    network: Network, check: AcCheck, delta: np.ndarray
) -> list[tuple[str, int, float]]:
    """The worst broken limit of each kind. Outages that share one tend to share a cure."""
    (active, reactive), excess = check.violations["output limit"].reshape(2, -1), check.violations
    found = [
        (kind, int(rows[values.argmax()]), weight * float(values.max()))
        for kind, rows, values, weight in (
            ("rating", network.branch.row, excess["flow limit"], 1.0),
            ("angle", network.branch.row, excess["angle limit"], 1.0),
            ("voltage", network.bus.row, excess["voltage limit"], tuning.VOLTAGE_PENALTY),
            ("qg", network.unit.row, reactive, 1.0),
        )
        if values.max(initial=0.0) > FEASIBILITY_TOLERANCE
    ]
    if active.max() > FEASIBILITY_TOLERANCE or not found:
        largest = float(delta[np.abs(delta).argmax()])
        found.append(("pg", int(np.sign(largest)), abs(largest)))
    return found

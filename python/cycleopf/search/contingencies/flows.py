"""The quick way to a state after an outage: a power flow at set points that leave room."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck
from cycleopf.powerflow.intact import Flow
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
from cycleopf.study.voltages import with_fixed_voltages


class Flows:
    """Of the outages of one period. Its controls are fixed, and its storage is at set points."""

    def __init__(self, contingencies: Contingencies, operation: Operation) -> None:
        self.contingencies, self.operation, study = contingencies, operation, contingencies.study
        period, settings, point, draws, is_free = operation
        self.case, self.is_dc = study.cases[period], study.options.method == "dc"
        if len(draws):
            storage = self.case.storage.assign(ps=draws.real, qs=draws.imag)
            self.case = replace(self.case, storage=storage)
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
            for k, flow in zip(left, self.flows({k: voltages[k] for k in left}), strict=True):
                if run.expired:
                    return found
                found[k] = self._result(flow, voltages[k])
        return found

    def flows(self, voltages: Mapping[int, np.ndarray]) -> Iterator[Flow]:
        """After these outages, each with its units' voltages. The storage is storage again."""
        screening, has_storage = self.screening, len(self.operation.draws) > 0
        vm = np.zeros((len(voltages), len(self.intact.bus)))
        for row, own in zip(vm, voltages.values(), strict=True):
            row[self.intact.unit.bus] = own
        listed = [self.contingencies.listed[k].outage for k in voltages]
        for flow in map(screening.dc_flow, listed) if self.is_dc else screening.flows(listed, vm):
            # As a load, storage would keep a part alive that is cut off without any other.
            is_whole = len(flow.delta) <= len(screening.network.bus.reference) and flow.solved
            flow = replace(flow, network=with_fixed_voltages(flow.network, self.case))
            if has_storage and is_whole:
                network, point = with_storage_again(flow.network, flow.point, self.case)
                flow = replace(flow, network=network, point=point)
            yield flow if is_whole or not has_storage else replace(flow, converged=False)

    def _result(self, flow: Flow, voltage: np.ndarray) -> ContingencyResult:
        network, point, period = flow.network, flow.point, self.operation.period
        if not (flow.converged and len(network.bus)):
            return ContingencyResult(violations={("divergence", 0, period): 1.0})
        row, check = checked_state(self.contingencies.response, self.operation.held, network, point)
        if row.status == "ok":
            return ContingencyResult(row, 0.0, flow.unsupplied, voltage)
        worst = {(*limit, period): size for limit, size in _violations(flow, check).items()}
        return ContingencyResult(violations=worst, loaded=loaded_branches(network, point, check))


def _violations(flow: Flow, check: AcCheck) -> dict[tuple[str, int], float]:
    """The worst broken limit of each kind. Outages that share one tend to share a cure."""
    network, excess = flow.network, check.violations
    active, reactive = excess["output limit"].reshape(2, -1)
    found = {
        (kind, int(rows[values.argmax()])): weight * float(values.max())
        for kind, rows, values, weight in (
            ("rating", network.branch.row, excess["flow limit"], 1.0),
            ("angle", network.branch.row, excess["angle limit"], 1.0),
            ("voltage", network.bus.row, excess["voltage limit"], tuning.VOLTAGE_PENALTY),
            ("qg", network.unit.row, reactive, 1.0),
        )
        if values.max(initial=0.0) > FEASIBILITY_TOLERANCE
    }
    if active.max() > FEASIBILITY_TOLERANCE or not found:
        largest = float(flow.delta[np.abs(flow.delta).argmax()])
        found["pg", int(np.sign(largest))] = abs(largest)
    return found

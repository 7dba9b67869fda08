"""The DC power flow of MATPOWER's `rundcpf`: no losses, no reactive power, all voltages at 1."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from cycleopf import tuning
from cycleopf.case.outages import Outage
from cycleopf.network.check import AcCheck, check_in_model
from cycleopf.network.network import Network
from cycleopf.powerflow.intact import Flow
from cycleopf.powerflow.screening import Screening
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.sharing import Groups, active_response
from cycleopf.powerflow.summary import OutageRow

_LEAST_REACTANCE = 1e-8  # stands in for none; any less would cost more in rounding than it gains
LEAST_BYPASS = 1e-4  # with less of a lost branch's flow on other paths, an update is inexact


class DcModel:
    """A network's susceptances, factorised. Raises `RuntimeError` if some of them cancel."""

    def __init__(self, network: Network) -> None:
        self.network, bus, branch = network, network.bus, network.branch
        reactance, count = branch.z.imag * branch.tap, len(branch)
        reactance[np.abs(reactance) < _LEAST_REACTANCE] = _LEAST_REACTANCE
        self.susceptance = 1 / reactance
        place = np.tile(np.arange(count), 2), np.append(branch.from_bus, branch.to_bus)
        self.incidence = csr_array((np.repeat([1.0, -1.0], count), place), (count, len(bus)))
        self.flows = diags_array(self.susceptance) @ self.incidence  # per bus angle
        self.outflows = self.incidence.T.tocsr()  # of the buses, per branch flow
        self._is_free = ~np.isin(np.arange(len(bus)), bus.reference)
        free = diags_array(1.0 * self._is_free)
        matrix = free @ self.outflows @ self.flows @ free + diags_array(1.0 - self._is_free)
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})

    def moves(self, injections: np.ndarray) -> np.ndarray:
        """Of the angles, for each column of injections, which the reference buses take up."""
        return self._factors.solve((injections.T * self._is_free).T)

    def angles(self, injection: np.ndarray) -> np.ndarray:
        bus, held = self.network.bus, np.zeros(len(injection))
        held[bus.reference] = bus.reference_angle
        return held + self.moves(injection - self.outflows @ self.branch_flows(held))

    def branch_flows(self, va: np.ndarray) -> np.ndarray:
        return self.susceptance * (self.incidence @ va - self.network.branch.shift)

    def transfers(self, branches: np.ndarray) -> np.ndarray:
        """The angles that carry a unit from one end to the other, in a column for each branch."""
        return self.moves(self.incidence[branches].toarray().T)

    def angles_without(self, lost: np.ndarray, injection: np.ndarray) -> np.ndarray | None:
        """A lost branch is as one whose whole flow is injected at its ends. None if inexact."""
        va = self.angles(injection)
        if not len(lost):
            return va
        moves = self.transfers(lost)
        bypassed = np.eye(len(lost)) - self.flows[lost] @ moves
        if np.linalg.svd(bypassed, compute_uv=False).min() < LEAST_BYPASS:
            return None
        return va + moves @ np.linalg.solve(bypassed, self.branch_flows(va)[lost])


def intact_dc_flow(network: Network, given: SetPoints) -> Flow:
    """Of a bare network in which every island has a unit with a share."""
    bus, unit = network.bus, network.unit
    active, delta = _balanced(network, given)
    if not len(bus):
        return _as_flow(network, given, active, delta, np.zeros(0), np.zeros(0))
    try:
        model = DcModel(network)
    except RuntimeError:
        flow = _as_flow(network, given, active, delta, 0.0 * bus.row, 0.0 * network.branch.row)
        return replace(flow, converged=False)
    injection = _injection(network, active)
    flows = model.branch_flows(va := model.angles(injection))
    if len(bus.reference) > len(delta):  # the slack at each of them gives what their angles ask
        lacking = model.outflows @ flows - injection
        active = active + (given.share > 0) * lacking[unit.bus]
    return _as_flow(network, given, active, delta, va, flows)


class DcScreening(Screening):
    """Outages that leave every bus in its island share the intact network's factorisation."""

    def flows(self, outages: Sequence[Outage], voltage: np.ndarray | None = None) -> Iterator[Flow]:
        return map(self.flow, outages)

    def quick_rows(self, outages: Sequence[Outage]) -> Iterator[tuple[int, OutageRow | Flow]]:
        return iter(())

    def checked_flows(self, outages: Sequence[Outage]) -> Iterator[tuple[Flow, AcCheck]]:
        """The loss of one branch needs no network of its own: the branch stays, and is idle."""
        intact, model = self.flow(Outage("")), self._model
        if model is None or len(intact.network.bus) < len(self.network.bus):
            yield from super().checked_flows(outages)
            return
        check, branch = check_in_model(intact.network, intact.point), intact.network.branch
        position = dict(zip(branch.row.tolist(), range(len(branch)), strict=True))
        for start in range(0, len(outages), tuning.DC_OUTAGES):
            some = outages[start : start + tuning.DC_OUTAGES]
            lost = np.array([position.get(_only_branch(outage), -1) for outage in some])
            moves = iter(model.transfers(lost[lost >= 0]).T)
            for outage, k in zip(some, lost.tolist(), strict=True):
                found = _with_branch_idle(model, intact, check, k, next(moves)) if k >= 0 else None
                yield found or next(super().checked_flows([outage]))

    def flow(self, outage: Outage) -> Flow:
        network, places, given, unsupplied, _ = self.state(outage)
        before, kept = self.network.bus, places.branch.source
        if self._model and np.array_equal(network.bus.island, before.island):
            is_lost = np.ones(len(self.network.branch), dtype=bool)
            is_lost[kept] = False
            active, delta = _balanced(network, given)
            va = self._model.angles_without(is_lost.nonzero()[0], _injection(network, active))
            if va is not None:
                flows = self._model.branch_flows(va)[kept]
                return _as_flow(network, given, active, delta, va, flows)
        return replace(intact_dc_flow(network, given), unsupplied=unsupplied)

    @cached_property
    def _model(self) -> DcModel | None:
        try:
            return DcModel(self.network)
        except RuntimeError:
            return None


def _only_branch(outage: Outage) -> int:
    """Its row, if the outage is of one branch and nothing else; or -1."""
    rows = outage.branch_out
    return rows[0] if len(rows) == 1 and outage == Outage(outage.name, rows) else -1


def _with_branch_idle(
    model: DcModel, intact: Flow, check: AcCheck, lost: int, transfer: np.ndarray
) -> tuple[Flow, AcCheck] | None:
    """From the intact flow and its check. None if the loss splits the network, or nearly does."""
    branch, before = intact.network.branch, intact.point
    ends = transfer[branch.from_bus[lost]], transfer[branch.to_bus[lost]]
    if abs(bypassed := 1 - model.susceptance[lost] * (ends[0] - ends[1])) < LEAST_BYPASS:
        return None
    va = before.va + transfer * (check.series[lost].real / bypassed)
    across = model.incidence @ va
    flows = model.susceptance * (across - branch.shift)
    angle = np.maximum(branch.angmin - across, across - branch.angmax)
    flows[lost] = angle[lost] = 0.0
    mismatch = check.mismatch.real + model.outflows @ (check.series.real - flows)
    violations = {"flow limit": np.abs(flows) - branch.rating, "angle limit": angle}
    violations["power balance"], series = np.abs(mismatch), flows + 0j
    flow = replace(intact, point=replace(before, va=va, dc_flow=flows))
    return flow, AcCheck(series, series, -series, mismatch, check.violations | violations)


def _injection(network: Network, active: np.ndarray) -> np.ndarray:
    bus = network.bus
    return network.sum_at_buses(network.unit.bus, active) - (bus.load + bus.shunt).real


def _balanced(network: Network, given: SetPoints) -> tuple[np.ndarray, np.ndarray]:
    """The active outputs at which each island meets its load, and each island's Δ."""
    bus, unit = network.bus, network.unit
    start, delta = given.point.output[: len(unit)], np.zeros(len(network.first_references))
    groups = Groups(bus.island[unit.bus], len(delta))
    share, active = given.share / groups.spread(given.share), start
    for _ in range(1 + np.count_nonzero(share[unit.n_gen :])):  # a DC line passes its Δ on
        delta = delta - np.bincount(bus.island, _injection(network, active))
        limited_from = start if given.saturates else None
        active = start + active_response(unit, groups, delta, share, limited_from)
    return active, delta


def _as_flow(
    network: Network,
    given: SetPoints,
    active: np.ndarray,
    delta: np.ndarray,
    va: np.ndarray,
    flows: np.ndarray,
) -> Flow:
    output, jumper_flow = np.append(active, 0 * active), flows[network.branch.jumpers] + 0j
    point = replace(given.point, vm=np.ones(len(va)), va=va, output=output)
    point = replace(point, jumper_flow=jumper_flow, dc_flow=flows)
    return Flow(network, given, point, True, delta, np.zeros(len(active), dtype=bool))

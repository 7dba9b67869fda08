"""The AC equations at given voltages, and the check of a point against every limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cycleopf.network.links import REACTIVE, Quantities
from cycleopf.network.network import Branches, Network
from cycleopf.schema import CONTROLS

FEASIBILITY_TOLERANCE = 5e-6  # per unit or radians; MATPOWER's opf.violation


@dataclass(frozen=True)
class AcPoint:
    vm: np.ndarray
    va: np.ndarray
    output: np.ndarray  # the units' output vector
    jumper_flow: np.ndarray  # series power of the jumpers, which voltages do not determine
    extra: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    dc_flow: np.ndarray | None = None  # of each branch, if this is a point of the DC model


def series_admittance(branch: Branches) -> np.ndarray:
    """1/z, and 0 for a jumper."""
    return np.divide(1, branch.z, out=np.zeros(len(branch), dtype=complex), where=branch.z != 0)


def drop_weight(branch: Branches) -> float:
    """The most current that a unit of voltage across a jumper could drive round a loop."""
    return float(np.abs(series_admittance(branch)).max(initial=1.0))


@dataclass(frozen=True)
class AcCheck:
    """The flows of a point and its violations, which are positive where a limit is broken."""

    series: np.ndarray
    s_from: np.ndarray
    s_to: np.ndarray
    mismatch: np.ndarray  # complex, per bus
    violations: dict[str, np.ndarray]

    @property
    def flows(self) -> np.ndarray:
        return np.array([self.s_from, self.s_to])

    @cached_property
    def worst(self) -> float:
        return float(np.concatenate(list(self.violations.values())).max(initial=0.0))

    @property
    def worst_kind(self) -> str:
        return max(self.violations, key=lambda kind: self.violations[kind].max(initial=0.0))

    @property
    def feasible(self) -> bool:
        return self.worst <= FEASIBILITY_TOLERANCE


def rated_flow(network: Network, power: np.ndarray, vm: np.ndarray) -> np.ndarray:
    """What the rating limits at an end of each branch, with this power and voltage."""
    branch, flow = network.branch, np.abs(power)
    if not branch.flow_limit.any():
        return flow
    flow = np.where(branch.limits("current"), flow / vm, flow)
    return np.where(branch.limits("active"), np.abs(power.real), flow)


def quantities(network: Network, point: AcPoint, flows: np.ndarray) -> Quantities[np.ndarray]:
    """`flows` are those into the from ends and into the to ends."""
    ends, controls = flows.ravel(), tuple(control(network, point, kind) for kind in CONTROLS)
    return Quantities(point.vm**2, point.output, ends.real, ends.imag, point.extra, controls)


def control(network: Network, point: AcPoint, kind: str) -> np.ndarray:
    """The tap or shift of each branch, or the susceptance of each switched shunt."""
    if kind != "shunt":
        return getattr(point, kind)
    at = network.extra["shunt"]
    return point.extra[at] / point.vm[network.extra.bus[at]] ** 2


def check_point(network: Network, point: AcPoint) -> AcCheck:
    """Written with phasors and currents, apart from the equations that any solver uses."""
    branch = network.branch
    f, t, short = branch.from_bus, branch.to_bus, branch.jumpers
    voltage = point.vm * np.exp(1j * point.va)
    v_from, v_to = voltage[f] / (point.tap * np.exp(1j * point.shift)), voltage[t]
    current = (v_from - v_to) * series_admittance(branch)
    current[short] = np.conj(point.jumper_flow / v_from[short])
    s_from = v_from * np.conj(current + branch.y_from * v_from)
    s_to = v_to * np.conj(branch.y_to * v_to - current)
    drop = np.abs(v_from - v_to)[short] * (drop_weight(branch) if len(short) else 0)
    return _check(network, point, v_from * current.conj(), s_from, s_to, drop)


def check_in_model(network: Network, point: AcPoint) -> AcCheck:
    """The AC check, or for a point of the DC model that model's equations and limits."""
    if (flow := point.dc_flow) is None:
        return check_point(network, point)
    branch, s = network.branch, flow + 0j
    across = point.va[branch.from_bus] - point.va[branch.to_bus] - point.shift
    check = _check(network, point, s, s, -s, np.abs(across - branch.z.imag * branch.tap * flow))
    violations, n = check.violations, len(network.unit)
    violations["power balance"] = np.abs(check.mismatch.real)
    violations["voltage limit"][:] = violations["output limit"][n:] = 0.0
    violations["extra limit"][network.extra["converter"]] = 0.0
    for link in network.links:
        violations[link.name] *= not len(link.positions(*REACTIVE))
    return check


def _check(
    network: Network,
    point: AcPoint,
    series: np.ndarray,
    s_from: np.ndarray,
    s_to: np.ndarray,
    drop: np.ndarray,
) -> AcCheck:
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    f, t, (pg, qg) = branch.from_bus, branch.to_bus, point.output.reshape(2, -1)
    injected = np.concatenate([pg + 1j * qg, extra.power * point.extra, -s_from, -s_to])
    mismatch = network.sum_at_buses(np.concatenate([unit.bus, extra.bus, f, t]), injected)
    mismatch -= bus.shunt.conj() * point.vm**2 + bus.load
    if len(bus.voltage_dependent):
        mismatch -= network.served(point.extra) * (bus.load_at(point.vm) - bus.load)
    flow = np.maximum(
        rated_flow(network, s_from, point.vm[f]), rated_flow(network, s_to, point.vm[t])
    )
    violations = {
        "power balance": np.abs(mismatch),
        "voltage drop": drop,
        "voltage limit": _outside(bus.vmin, point.vm, bus.vmax),
        "output limit": _outside(unit.lower, point.output, unit.upper),
        "flow limit": flow - network.allowed_flow(point.extra),
        "angle limit": _outside(branch.angmin, point.va[f] - point.va[t], branch.angmax),
        "reference angle": np.abs(point.va[bus.reference] - bus.reference_angle),
        "tap limit": _outside(branch.tap_range[0], point.tap, branch.tap_range[1]),
        "shift limit": _outside(branch.shift_range[0], point.shift, branch.shift_range[1]),
        "extra limit": _outside(extra.lower, point.extra, extra.upper),
    }
    if network.links:
        values = quantities(network, point, np.array([s_from, s_to]))
        violations |= {link.name: link.excess(values) for link in network.links}
    for steps in network.steps:
        position = control(network, point, steps.kind)[steps.element]
        violations[f"{steps.kind} step"] = np.abs(position - steps.nearest(position))
    if network.exclusive:
        both = np.minimum(point.extra[extra["charge"]], point.extra[extra["discharge"]])
        violations["charge beside discharge"] = both
    return AcCheck(series, s_from, s_to, mismatch, violations)


def _outside(lower: np.ndarray, value: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.maximum(lower - value, value - upper)

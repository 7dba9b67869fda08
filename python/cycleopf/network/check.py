"""The AC equations at given voltages, and the check of a point against every limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cycleopf.network.links import Quantities
from cycleopf.network.network import Branches, Network, Steps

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
    """What the rating limits at a branch end with this power and voltage."""
    if network.flow_limit == "active":
        return np.abs(power.real)
    return np.abs(power) / (vm if network.flow_limit == "current" else 1.0)


def quantities(point: AcPoint, s_from: np.ndarray, s_to: np.ndarray) -> Quantities[np.ndarray]:
    flows = np.concatenate([s_from, s_to])
    return Quantities(point.vm**2, point.output, flows.real, flows.imag, point.extra)


def switched_susceptance(network: Network, point: AcPoint) -> np.ndarray:
    at = network.extra["shunt"]
    return point.extra[at] / point.vm[network.extra.bus[at]] ** 2


def setting(network: Network, point: AcPoint, steps: Steps) -> np.ndarray:
    """Where the stepped controls of one kind stand."""
    is_shunt = steps.kind == "shunt"
    values = switched_susceptance(network, point) if is_shunt else getattr(point, steps.kind)
    return values[steps.element]


def check_point(network: Network, point: AcPoint) -> AcCheck:
    """Written with phasors and currents, apart from the equations that any solver uses."""
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    f, t, short = branch.from_bus, branch.to_bus, branch.jumpers
    voltage = point.vm * np.exp(1j * point.va)
    v_from, v_to = voltage[f] / (point.tap * np.exp(1j * point.shift)), voltage[t]
    current = (v_from - v_to) * series_admittance(branch)
    current[short] = np.conj(point.jumper_flow / v_from[short])
    s_from = v_from * np.conj(current + branch.y_from * v_from)
    s_to = v_to * np.conj(branch.y_to * v_to - current)
    pg, qg = point.output.reshape(2, -1)
    injected = np.concatenate([pg + 1j * qg, extra.power * point.extra, -s_from, -s_to])
    mismatch = network.sum_at_buses(np.concatenate([unit.bus, extra.bus, f, t]), injected)
    mismatch -= bus.shunt.conj() * point.vm**2 + bus.load
    flow = np.maximum(
        rated_flow(network, s_from, point.vm[f]), rated_flow(network, s_to, point.vm[t])
    )
    violations = {
        "power balance": np.abs(mismatch),
        "voltage drop": np.abs(v_from - v_to)[short] * (drop_weight(branch) if len(short) else 0),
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
        values = quantities(point, s_from, s_to)
        violations |= {link.name: link.excess(values) for link in network.links}
    for steps in network.steps:
        position = setting(network, point, steps)
        violations[f"{steps.kind} step"] = np.abs(position - steps.nearest(position))
    if network.exclusive:
        both = np.minimum(point.extra[extra["charge"]], point.extra[extra["discharge"]])
        violations["charge beside discharge"] = both
    return AcCheck(v_from * current.conj(), s_from, s_to, mismatch, violations)


def _outside(lower: np.ndarray, value: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.maximum(lower - value, value - upper)

"""The AC check of `check.py`, for many states of one bare network."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from cycleopf.case.service import label_islands
from cycleopf.network.check import AcPoint, drop_weight, rated_flow, series_admittance
from cycleopf.network.network import Network


def phasors(vm: np.ndarray, va: np.ndarray) -> np.ndarray:
    """By the tangent of half the angle, which is several times faster than a sine and a cosine."""
    tangent = 0.5 * va
    np.tan(tangent, out=tangent)
    scale = tangent * tangent
    scale += 1
    np.divide(vm, scale, out=scale)
    scale *= 2
    voltage = np.empty_like(tangent, dtype=complex)
    np.subtract(scale, vm, out=voltage.real)
    np.multiply(scale, tangent, out=voltage.imag)
    return voltage


class BlockCheck:
    """At the taps and shifts of `point`. It shares no matrix with a solver."""

    def __init__(self, network: Network, point: AcPoint) -> None:
        self.network, branch, n = network, network.branch, len(network.bus)
        ratio, y = point.tap * np.exp(1j * point.shift), series_admittance(branch)
        f, t = branch.from_bus, branch.to_bus
        self._ends = np.append(f, t)  # all from ends, and then all to ends
        own = np.append((y + branch.y_from) / point.tap**2, y + branch.y_to)
        mutual = np.append(-y / ratio.conj(), -y / ratio)
        place = np.tile(np.arange(len(own)), 2), np.concatenate([f, t, t, f])
        self._currents = csr_array((np.append(own, mutual), place), (len(own), n))
        self._jumpers = _Jumpers(network, point) if len(branch.jumpers) else None
        self._of_ends, self._of_units = _at_buses(self._ends, n), _at_buses(network.unit.bus, n)

    def violations(
        self,
        vm: np.ndarray,
        va: np.ndarray,
        output: np.ndarray,
        lost: np.ndarray,
        working: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """As `AcCheck.violations`, with a line for each state, and −∞ for equipment that is out.

        `lost` has positions of branches that are no jumpers, padded with -1. `working` is a mask of
        the units.
        """
        network, bus, branch, unit = (net := self.network), net.bus, net.branch, net.unit
        state, k = np.nonzero(lost >= 0)
        out, count = lost[state, k], len(branch)
        voltage = phasors(vm, va).T
        power = self._currents @ voltage
        np.conjugate(power, out=power)
        power *= voltage[self._ends]
        power[out, state] = power[count + out, state] = 0.0

        pg, qg = np.split(output.T, 2)
        mismatch = _summed(self._of_units, (pg + 1j * qg) * working.T)
        mismatch -= _summed(self._of_ends, power)
        mismatch = mismatch.T
        mismatch -= bus.shunt.conj() * vm**2
        mismatch -= bus.load_at(vm)
        drop = np.zeros((len(vm), 0))
        if self._jumpers:
            carried, drop = self._jumpers.powers_and_drops(voltage, mismatch.T)
            at = np.append(branch.jumpers, count + branch.jumpers)
            power[at] += carried
            mismatch -= (self._of_ends[:, at] @ carried).T

        f, t = branch.from_bus, branch.to_bus
        at_from, at_to = (vm[:, f], vm[:, t]) if branch.flow_limit.any() else (np.ones(1),) * 2
        flow = rated_flow(network, power[:count].T, at_from)
        np.maximum(flow, rated_flow(network, power[count:].T, at_to), out=flow)
        flow -= branch.rating
        flow[state, out] = -np.inf
        outputs = np.where(np.tile(working, 2), _outside(unit.lower, output, unit.upper), -np.inf)
        violations = {
            "power balance": np.abs(mismatch),
            "voltage drop": drop,
            "voltage limit": _outside(bus.vmin, vm, bus.vmax),
            "output limit": outputs,
            "flow limit": flow,
        }
        if len(branch.angle_limited):
            violations["angle limit"] = _outside(branch.angmin, va[:, f] - va[:, t], branch.angmax)
            violations["angle limit"][state, out] = -np.inf
        violations["reference angle"] = np.abs(va[:, bus.reference] - bus.reference_angle)
        for link in network.links:  # those of a bare network are about the outputs of one unit
            terms = link.on_outputs(output.shape[1])
            rows = csr_array((terms.weight, (terms.row, terms.column)), (len(link), len(output.T)))
            excess = _outside(link.lower, (rows @ output.T).T + terms.constant, link.upper)
            violations[link.name] = np.where(working[:, link.element], excess, -np.inf)
        return violations


class _Jumpers:
    """Voltages do not determine their flows. Those of `point` change as over equal impedances."""

    def __init__(self, network: Network, point: AcPoint) -> None:
        branch, short, n = network.branch, network.branch.jumpers, len(network.bus)
        self._from, self._to = branch.from_bus[short], branch.to_bus[short]
        self._ratio = (point.tap * np.exp(1j * point.shift))[short, None]
        self._given, self._weight = point.jumper_flow[:, None], drop_weight(branch)
        first = np.unique(label_islands(n, self._from, self._to), return_index=True)[1]
        self._others = np.delete(np.arange(n), first)  # of the buses that jumpers join
        self._leaving = (_at_buses(self._from, n) - _at_buses(self._to, n))[self._others]
        self._factors = splu((self._leaving @ self._leaving.T).tocsc().astype(complex))

    def powers_and_drops(
        self, voltage: np.ndarray, surplus: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From buses × states: ends × states of the series powers, and states × jumpers."""
        left = surplus[self._others] - self._leaving @ self._given
        flow = self._given + self._leaving.T @ self._factors.solve(left)
        inner, at_to = voltage[self._from] / self._ratio, voltage[self._to]
        return np.vstack([flow, -flow * at_to / inner]), np.abs(inner - at_to).T * self._weight


def _at_buses(bus: np.ndarray, n_bus: int) -> csr_array:
    return csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), (n_bus, len(bus)))


def _summed(at_buses: csr_array, power: np.ndarray) -> np.ndarray:
    """As pairs of real numbers, which takes a quarter of the multiplications."""
    return (at_buses @ np.ascontiguousarray(power).view(float)).view(complex)


def _outside(lower: np.ndarray, value: np.ndarray, upper: np.ndarray) -> np.ndarray:
    excess = lower - value
    return np.maximum(excess, value - upper, out=excess)

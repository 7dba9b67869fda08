"""The solutions of a power flow as load and generation grow, by pseudo-arclength continuation.

A point is x followed by the factor. Each step goes along the tangent, and is corrected at right
angles to it. It is cut short where a plant meets or leaves a reactive limit, or the factor turns.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array

from cycleopf import tuning
from cycleopf.network.network import Buses, Network
from cycleopf.powerflow.block import AT_LOWER, AT_UPPER, HELD
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.intact import intact_block
from cycleopf.powerflow.newton import factorised
from cycleopf.powerflow.reactive_limits import against_the_rule, past_set_point
from cycleopf.powerflow.release import solve_with_release
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.run import Run

_SMALL = 1e-7  # per unit; an event is found between 1 and 10 times this beyond its place
_DIFFERENCE, _LEAST_VOLTAGE = 1e-5, 0.02


class _Point(NamedTuple):
    z: np.ndarray
    tangent: np.ndarray
    events: np.ndarray  # each passes 0 upwards: one for each plant, and last the nose


class Continuation:
    """Of a network whose loads are `growing`'s times the factor, beside some that stay."""

    def __init__(self, network: Network, given: SetPoints, growing: Buses) -> None:
        self.equations = equations = FlowEquations(network, given)
        self.block, unit = equations.intact(), network.unit
        self._loads, self._growth = equations.loads, equations.node_loads(growing)
        self._active = self.block.fixed.real.copy()
        self._more_active = self._active * (np.arange(len(unit)) < unit.n_gen)
        self._by_factor = np.append(np.zeros(self.block.x.size), 1.0)
        # The length of a step is that of the mean angle and voltage, and of the factor.
        is_voltage = ~equations.is_delta(np.arange(self.block.x.size))
        self._metric = np.append(is_voltage / len(equations.nodes), 1.0)

    def starts(self) -> bool:
        """Solve the flow at a factor of 1, and say whether it keeps the reactive limits."""
        self.block, converged = intact_block(self.equations, Run())
        return converged and not against_the_rule(self.equations, self.block).any()

    def trace(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The factors, the buses' voltages at each, and whether the last is the nose."""
        points, length = [np.append(self.block.x, 1.0)], 1.0
        here = self._corrected(points[0], self._by_factor)
        for _ in range(tuning.CURVE_STEPS + 4 * len(self.block.side[0])):
            if here is None or length < _SMALL:
                break
            if (here.events[:-1] > 0).any():
                here = self._switched(here) or self._beyond(here)
            elif here.events[-1] > 0:
                if (there := self._beyond(here)) is None:
                    break
                here = there
                points.append(here.z)
            elif there := self._step(here, length * _longest_step(here)):
                here, length = there, min(2 * length, 1.0)
                points.append(here.z)
            else:
                length /= 2
        found, has_nose = np.array(points), here is not None and here.events[-1] > 0
        return found[:, -1], self.equations.at_buses(found[:, :-1])[0], bool(has_nose)

    def _step(self, start: _Point, length: float) -> _Point | None:
        """The point at that length, or just past the first event on the way, by false position."""
        normal = start.tangent * self._metric
        low, high, before = 0.0, length, np.minimum(start.events, 0.0)
        end = self._corrected(start.z + length * start.tangent, normal)
        while end is not None and end.events.max() > 10 * _SMALL and high - low > 1e-12:
            passed = end.events > 10 * _SMALL
            part = ((_SMALL - before)[passed] / (end.events - before)[passed]).min()
            middle = low + (high - low) * np.clip(part, 0.001, 0.9)
            if (found := self._corrected(start.z + middle * start.tangent, normal)) is None:
                return None
            if found.events.max() > 0:
                high, end = middle, found
            else:
                low, before = middle, found.events
        return end

    def _switched(self, at: _Point) -> _Point | None:
        """With the plant of the event on its other side."""
        self._residual(at.z)
        block, plant = self.block, at.events[:-1].argmax()
        limit = AT_UPPER if block.reactive[0, plant] > block.upper[0, plant] else AT_LOWER
        block.side[0, plant] = limit if block.side[0, plant] == HELD else HELD
        if (found := self._corrected(at.z, at.tangent * self._metric)) is None:
            return None
        # The way on is that on which the plant moves away from its event.
        self._residual(found.z + _DIFFERENCE * found.tangent)
        way = -1.0 if self._plant_events()[plant] > found.events[plant] else 1.0
        events = np.append(found.events[:-1], -way * found.tangent[-1])
        events[plant] = min(events[plant], 0.0)
        return _Point(found.z, way * found.tangent, events)

    def _beyond(self, turn: _Point) -> _Point | None:
        """The flow at a slightly greater factor, if a change of several plants' sides gives one.

        The voltages may, for one, drop at a limit only until another plant leaves its lower one.
        """
        if not self.equations.set_points.q_limits:
            return None
        self._residual(z := turn.z + _DIFFERENCE * self._by_factor)
        equations, block = self.equations, self.block
        if not solve_with_release(equations, block) or against_the_rule(equations, block).any():
            return None
        return self._corrected(np.append(block.x, z[-1]), self._by_factor)

    def _corrected(self, z: np.ndarray, normal: np.ndarray) -> _Point | None:
        """The solution in the plane through z with this normal, by Newton's method."""
        equations, start = self.equations, z
        for _ in range(tuning.CORRECTOR_ITERATIONS):
            ahead, residual = self._residual(z + _DIFFERENCE * self._by_factor), self._residual(z)
            rise = csr_array((ahead - residual)[:, None] / _DIFFERENCE)
            border = csr_array(1e-6 * normal[None])  # so small that it is not chosen as a pivot
            rows = [[equations.jacobian(self.block), rise], [border[:, :-1], border[:, -1:]]]
            try:
                factors = factorised(block_array(rows, format="csc"))
            except RuntimeError:
                return None
            if equations.error(residual) <= 1:
                tangent = factors.solve(self._by_factor)
                tangent /= np.sqrt(self._metric @ tangent**2)
                return _Point(z, tangent, np.append(self._plant_events(), -tangent[-1]))
            z = z - factors.solve(np.append(residual, 0.0))
            is_near = np.abs(z - start)[1::2].max() < tuning.LARGEST_CORRECTION
            if not (is_near and z[1::2].min() > _LEAST_VOLTAGE):
                break
        return None

    def _residual(self, z: np.ndarray) -> np.ndarray:
        self.equations.loads = self._loads + (z[-1] - 1) * self._growth
        fixed = self._active + (z[-1] - 1) * self._more_active + 1j * self.block.fixed.imag
        self.block = replace(self.block, x=z[None, :-1], fixed=fixed)
        return self.equations.residual(self.block)[0]

    def _plant_events(self) -> np.ndarray:
        """As of the last residual: how far each is beyond a limit, or past leaving one."""
        block = self.block
        beyond = np.maximum(block.reactive - block.upper, block.lower - block.reactive)
        events = np.where(block.side == HELD, beyond, past_set_point(self.equations, block))
        return np.where(self.equations.set_points.q_limits, events - _SMALL, -1.0).clip(min=-1e3)[0]


def _longest_step(at: _Point) -> float:
    fastest = max(np.abs(at.tangent[1::2]).max(), _SMALL)
    return min(tuning.CURVE_STEP * at.z[-1], tuning.CURVE_VOLTAGE_STEP / fastest)

"""Loads in the cone model. Those that change with the voltage need variables of their own."""

from collections.abc import Iterator

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.model.cone.problem import ConeProblem

# Both leave the solver an interior where a range is very narrow.
_BELOW_SECANT, _WIDER = 1e-7, 1e-5


class Loads:
    """`power` is what each bus draws, before `Extras.power` takes off the shed load at 1 p.u.

    `variables` are vm of each bus whose load changes with it; then, where a share s of such a load
    can be shed, s · vm and s · u. vm lies between √u and its secant, and the two products lie
    within McCormick's envelopes. `bus`, `ranges` and `weight` go with `variables`.
    """

    def __init__(
        self, program: ConicProgram, problem: ConeProblem, u: Affine, extra: Affine
    ) -> None:
        network, bus = problem.network, problem.network.bus
        self.power: Affine | np.ndarray = bus.load
        self.variables, self.ranges = program.variables(0), np.zeros((2, 0))
        self.weight = np.zeros(0, dtype=complex)
        self.bus = at = bus.voltage_dependent
        if not len(at):
            return
        vm, limits = program.variables(len(at)), np.array([bus.vmin, bus.vmax])
        low, high = limits[:, at]
        secant = (u[at] + low * high) / (low + high)
        program.nonnegative("load voltage", vm - secant + _BELOW_SECANT)
        program.second_order("load voltage", u[at] + 1.0, u[at] - 1.0, 2 * vm)

        shed, own = network.shed_by_voltage, network.extra.bus[network.shed_by_voltage]
        share, of_share = extra[np.tile(shed, 2)], problem.box.extra[:, np.tile(shed, 2)]
        voltage = Affine.stack([vm[at.searchsorted(own)], u[own]])
        of_voltage = np.hstack([limits[:, own], limits[:, own] ** 2])
        product = program.variables(len(share))
        for rows in _mccormick(product, share, of_share, voltage, of_voltage):
            program.nonnegative("shed load", rows)

        self.variables, self.bus = Affine.stack([vm, product]), np.concatenate([at, own, own])
        corners = (of_share[:, None] * of_voltage).reshape(4, -1)
        self.ranges = np.hstack([limits[:, at], [corners.min(axis=0), corners.max(axis=0)]])
        # Each variable stands for a share times a power of u, and has a weight in its bus's load.
        self._share, self._u = Affine.stack([Affine.fixed(np.ones(len(at))), share]), u[self.bus]
        self._exponent = np.repeat([0.5, 0.5, 1.0], [len(at), len(own), len(own)])
        parts = bus.current_load[at], -bus.current_load[own], -bus.impedance_load[own]
        self.weight = np.concatenate(parts)
        change = (self.weight * (self.variables - self._share)).sum_into(self.bus, len(bus))
        self.power = change + bus.impedance_load * (u - 1.0) + bus.load

    def error(self, x: np.ndarray) -> np.ndarray:
        """For each variable, the power by which it is off what it stands for."""
        if not len(self.bus):
            return np.zeros(0)
        meant = self._share.at(x) * self._u.at(x).clip(min=0.0) ** self._exponent
        return np.abs(self.weight * (self.variables.at(x) - meant))


def _mccormick(
    product: Affine, a: Affine, a_range: np.ndarray, b: Affine, b_range: np.ndarray
) -> Iterator[Affine]:
    """Rows that are 0 or more wherever product = a · b."""
    for a_end, a_side in zip(a_range, (1.0, -1.0), strict=True):
        for b_end, b_side in ((b_range[0] - _WIDER, 1.0), (b_range[1] + _WIDER, -1.0)):
            yield a_side * b_side * (product - a_end * b - b_end * a + a_end * b_end)

"""The power into each branch, and how much of its rating that takes, with exact derivatives."""

import numpy as np

from cycleopf.algebra.nonlinear import Derivatives
from cycleopf.network.check import series_admittance
from cycleopf.network.network import Branches

# The upper triangle over a branch's four variables.
_FIRST, _SECOND = np.triu_indices(4)
# The slope of the shared term over that term: angle × end.
_TURN = np.array([[1j, -1j], [-1j, 1j]])[:, :, None]
_JUMPER_SLOPES = np.outer([1, -1], [1, 1j]).T[:, :, None]  # variable × end


class BranchFlows:
    """Values: P at the from ends and at the to ends, Q likewise, then the loadings likewise.

    `variables` has a line for each of θ_from, θ_to, v_from and v_to. A jumper, whose flow the
    voltages do not determine, has its own P and Q in place of the angles. The power into an end is

        own · v² + mutual · v_from · v_to · e^(±j(θ_from − θ_to − shift))

    and its loading is (P² + Q²) / rating², or P² / rating² if only active power counts.
    """

    def __init__(self, branch: Branches, variables: np.ndarray) -> None:
        self._variables, self._shift = variables, branch.shift
        self._jumpers = branch.jumpers
        self._rated = slice(None) if len(branch.rated) == len(branch) else branch.rated
        y = series_admittance(branch)
        self._own = np.conj([(y + branch.y_from) / branch.tap**2, y + branch.y_to])
        self._mutual = -y.conj() / branch.tap
        counts = np.array([np.ones(len(branch)), ~branch.limits("active")])  # P, then Q
        self._inverse_square = (counts / branch.rating**2).take(branch.rated, axis=1)[:, None]
        self.arguments = np.hstack([variables] * 4 + [variables[:, branch.rated]] * 2)
        self.hessian_pattern = (variables[_FIRST].ravel(), variables[_SECOND].ravel())

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        local, rated, n = x.take(self._variables), self._rated, len(self._shift)
        v = local[2:]
        shared = np.empty((2, n), dtype=complex)
        np.exp(1j * (local[0] - local[1] - self._shift), out=shared[0])
        np.conjugate(shared[0], out=shared[1])
        shared *= self._mutual * (v[0] * v[1])
        own = self._own * v
        power = own * v + shared
        if len(short := self._jumpers):
            power[:, short] += np.outer([1, -1], local[0, short] + 1j * local[1, short])
        flows = np.array([power.real, power.imag])  # P or Q × end × branch
        pull = self._inverse_square * (counted := flows[..., rated])  # half of ∂loading/∂flow
        of_p, of_q = pull * counted

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = np.empty(self.arguments.shape)
            of_flows = slopes[:, : 4 * n].reshape(4, 2, 2, n)  # variable × (P or Q) × end × branch
            slope = self._power_slopes(v, own, shared)
            of_flows[:, 0], of_flows[:, 1] = slope.real, slope.imag
            counted_slopes = of_flows[..., rated]
            of_loading = slopes[:, 4 * n :].reshape(4, *of_p.shape)
            np.einsum("pek,ipek->iek", 2 * pull, counted_slopes, out=of_loading)

            on_flows = weights[: 4 * n].reshape(flows.shape).copy()
            on_loading = 2 * weights[4 * n :].reshape(of_p.shape)
            on_flows[..., rated] += on_loading * pull
            hessian = self._flow_curvature(v, shared, on_flows[0] - 1j * on_flows[1])
            stiff = (self._inverse_square * on_loading) * counted_slopes
            hessian[:, rated] += np.einsum("ipek,jpek->ijk", stiff, counted_slopes)[_FIRST, _SECOND]
            return slopes, hessian

        return np.concatenate([flows, of_p + of_q], axis=None), derivatives

    def _power_slopes(self, v: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Variable × end × branch. `own` is each end's own term over its voltage."""
        slope = np.empty((4, *shared.shape), dtype=complex)
        np.multiply(shared, _TURN, out=slope[:2])
        np.multiply(shared, 1 / v[:, None], out=slope[2:])
        slope.reshape(8, -1)[4::3] += 2 * own  # by each end's own voltage
        if len(self._jumpers):
            slope[:2, :, self._jumpers] = _JUMPER_SLOPES
        return slope

    def _flow_curvature(self, v: np.ndarray, shared: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The upper triangle of the Hessian of Σ Re(weight · power) over a branch's ends."""
        weighted = weight * shared
        even, odd = weighted.real[0] + weighted.real[1], weighted.imag[1] - weighted.imag[0]
        square = 2 * (weight * self._own).real
        odd_f, odd_t = odd / v
        cross, minus = even / (v[0] * v[1]), -even
        return np.array(
            [minus, even, odd_f, odd_t, minus, -odd_f, -odd_t, square[0], cross, square[1]]
        )

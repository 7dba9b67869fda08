"""The power into each branch, and how much of its rating that takes, with exact derivatives."""

import numpy as np

from cycleopf.algebra.nonlinear import Derivatives
from cycleopf.network.check import series_admittance
from cycleopf.network.network import Branches

# The upper triangle over a branch's four variables.
_FIRST, _SECOND = np.triu_indices(4)
_TURN = np.array([[1j], [-1j]])  # ∂/∂θ_from of the shared term, over that term, at either end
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
        self._jumpers, self._rated = branch.jumpers, branch.rated
        y = series_admittance(branch)
        self._own = np.conj([(y + branch.y_from) / branch.tap**2, y + branch.y_to])
        self._mutual = -y.conj() / branch.tap
        counts = np.array([np.ones(len(branch)), ~branch.limits("active")])  # P, then Q
        self._inverse_square = (counts / branch.rating**2)[:, None, branch.rated]
        self.arguments = np.hstack([variables] * 4 + [variables[:, branch.rated]] * 2)
        self.hessian_pattern = (variables[_FIRST].ravel(), variables[_SECOND].ravel())

    def _of_rated(self, values: np.ndarray) -> np.ndarray:
        is_all = len(self._rated) == values.shape[-1]
        return values if is_all else values.take(self._rated, axis=-1)

    def at(self, x: np.ndarray) -> tuple[np.ndarray, Derivatives]:
        local = x[self._variables]
        v = local[2:]
        turn = np.exp(1j * (local[0] - local[1] - self._shift))
        shared = (self._mutual * (v[0] * v[1])) * np.array([turn, turn.conj()])
        power = self._own * v**2 + shared
        if len(short := self._jumpers):
            power[:, short] += np.outer([1, -1], local[0, short] + 1j * local[1, short])
        flows = np.array([power.real, power.imag])  # P or Q × end × branch
        counted = self._of_rated(flows)
        loading = (counted**2 * self._inverse_square).sum(axis=0)

        def derivatives(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            on_flows = weights[: flows.size].reshape(flows.shape).copy()
            on_loading = weights[flows.size :].reshape(loading.shape)
            slopes = self._flow_slopes(v, shared)
            counted_slopes = self._of_rated(slopes)
            pull = (2 * self._inverse_square) * counted  # ∂loading/∂flow
            on_flows[:, :, self._rated_index] += on_loading * pull
            hessian = self._flow_curvature(v, shared, on_flows[0] - 1j * on_flows[1])
            stiff = (2 * self._inverse_square * on_loading) * counted_slopes
            outer = np.einsum("ipek,jpek->ijk", stiff, counted_slopes)
            hessian[:, self._rated_index] += outer[_FIRST, _SECOND]
            of_loading = np.einsum("pek,ipek->iek", pull, counted_slopes)
            return np.hstack([slopes.reshape(4, -1), of_loading.reshape(4, -1)]), hessian

        return np.concatenate([flows.ravel(), loading.ravel()]), derivatives

    @property
    def _rated_index(self) -> np.ndarray | slice:
        return slice(None) if len(self._rated) == len(self._shift) else self._rated

    def _flow_slopes(self, v: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Variable × (P or Q) × end × branch."""
        slope = np.empty((4, *shared.shape), dtype=complex)
        np.multiply(shared, _TURN, out=slope[0])
        np.negative(slope[0], out=slope[1])
        np.multiply(shared, 1 / v[:, None], out=slope[2:])
        own = 2 * v * self._own
        slope[2, 0] += own[0]
        slope[3, 1] += own[1]
        if len(self._jumpers):
            slope[:2, :, self._jumpers] = _JUMPER_SLOPES
        parts = np.empty((4, 2, *shared.shape))
        parts[:, 0], parts[:, 1] = slope.real, slope.imag
        return parts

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

"""The paper's angle envelope, (16) and (17), and the cycles that its angles close."""

from dataclasses import dataclass

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.model.cone.angle_cuts import is_convex_range
from cycleopf.network.cycles import CycleArrays
from cycleopf.network.network import Network


@dataclass(frozen=True)
class Envelope:
    """slope_lower · M − half_width ≤ θ − shift ≤ slope_upper · M + half_width."""

    branch: np.ndarray  # those that have a θ; the arrays below follow this order
    slope_lower: np.ndarray
    slope_upper: np.ndarray
    half_width: float
    theta_min: np.ndarray  # finite only for an angle limit that no angle cut can express
    theta_max: np.ndarray
    cycles: CycleArrays

    @property
    def cycle_entries(self) -> np.ndarray:
        """For each entry of `cycles`, the position of its θ."""
        return np.searchsorted(self.branch, self.cycles.branch)


def build_envelope(network: Network, cycles: CycleArrays, kind: str, degrees: float) -> Envelope:
    branch, bus = network.branch, network.bus
    limited = np.isfinite(branch.angmin) | np.isfinite(branch.angmax)
    limited &= ~is_convex_range(branch.angmin, branch.angmax)
    at = np.flatnonzero(cycles.meshed | limited)
    half = np.radians(degrees) / 2
    k_lower = k_upper = np.ones(len(at))
    if kind == "printed":
        f, t = branch.from_bus[at], branch.to_bus[at]
        k_lower = bus.vmax[f] * bus.vmax[t] / branch.tap[at]
        k_upper = bus.vmin[f] * bus.vmin[t] / branch.tap[at]
        if not k_upper.all():
            raise CaseError('The "printed" envelope divides by vmin, which is 0 at some bus.')
    return Envelope(
        branch=at,
        slope_lower=1 / (k_lower * np.cos(half)),
        slope_upper=1 / (k_upper * np.cos(half)),
        half_width=float(np.tan(half) - half),
        theta_min=np.where(limited, branch.angmin, -np.inf)[at],
        theta_max=np.where(limited, branch.angmax, np.inf)[at],
        cycles=cycles,
    )

"""Angle limits in convex form."""

from dataclasses import dataclass

import numpy as np

from cycleopf.network.links import Vector
from cycleopf.network.network import Branches, Network


@dataclass(frozen=True)
class AngleCuts:
    """lower ≤ θ_from − θ_to ≤ upper on leading branches, each range 180° wide at most."""

    branch: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.branch)

    def __getitem__(self, index: np.ndarray) -> "AngleCuts":
        return AngleCuts(self.branch[index], self.lower[index], self.upper[index])


def is_convex_range(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whether a range of angles is a convex set of phasors. A wider one has all as its hull."""
    return upper <= lower + np.pi


def pair_ranges(branch: Branches) -> tuple[np.ndarray, np.ndarray]:
    """The tightest angle limits of each set of parallel branches, stored at its leader.

    They are those of the angle at the nominal shift, so a free shift widens them.
    """
    angmin = branch.angmin + (branch.shift - branch.shift_range[1])
    angmax = branch.angmax + (branch.shift - branch.shift_range[0])
    lower, upper = np.full(len(branch), -np.inf), np.full(len(branch), np.inf)
    np.maximum.at(lower, branch.leader, np.where(branch.aligned, angmin, -angmax))
    np.minimum.at(upper, branch.leader, np.where(branch.aligned, angmax, -angmin))
    return lower, upper


def build_angle_cuts(lower: np.ndarray, upper: np.ndarray) -> AngleCuts:
    at = is_convex_range(lower, upper).nonzero()[0]
    return AngleCuts(at, lower[at], upper[at])


def angle_cut_rows(
    network: Network, angle_cuts: AngleCuts, series_product: Vector, u_from: Vector, u: Vector
) -> list[Vector]:
    """What is not negative: the two sides of each range, and two lifted nonlinear cuts."""
    bus, branch, at = network.bus, network.branch, angle_cuts.branch
    t, product, u_f = branch.to_bus[at], series_product[at], u_from[at]
    lower, upper = angle_cuts.lower - branch.shift[at], angle_cuts.upper - branch.shift[at]
    rows = [(product * np.exp(-1j * lower)).imag, (product * -np.exp(-1j * upper)).imag]
    along, u_t = (product * np.exp(-0.5j * (lower + upper))).real, u[t]
    v_f, v_t = network.from_range[:, at], np.array([bus.vmin[t], bus.vmax[t]])
    sum_f, sum_t, corners = v_f[0] + v_f[1], v_t[0] + v_t[1], v_f * v_t
    size = np.cos((upper - lower) / 2) / (sum_f * sum_t)
    for near, far in ((1, 0), (0, 1)):
        plane = u_f * (size * v_t[near] * sum_t) + u_t * (size * v_f[near] * sum_f)
        rows.append(along - plane - size * corners[near] * (corners[far] - corners[near]))
    return rows

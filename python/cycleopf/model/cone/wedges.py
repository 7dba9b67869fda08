"""Angle limits in convex form."""

from dataclasses import dataclass

import numpy as np

from cycleopf.network.network import Branches, Network


@dataclass(frozen=True)
class Wedges:
    """lower ≤ θ_from − θ_to ≤ upper on leading branches, each range 180° wide at most."""

    branch: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def __len__(self) -> int:
        return len(self.branch)

    def __getitem__(self, index: np.ndarray) -> "Wedges":
        return Wedges(self.branch[index], self.lower[index], self.upper[index])


def is_wedge(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whether a range of angles is a convex set of phasors. A wider one has all as its hull."""
    return upper <= lower + np.pi


def pair_ranges(branch: Branches) -> tuple[np.ndarray, np.ndarray]:
    """The tightest angle limits of each set of parallel branches, stored at its leader."""
    lower, upper = np.full(len(branch), -np.inf), np.full(len(branch), np.inf)
    np.maximum.at(lower, branch.leader, np.where(branch.aligned, branch.angmin, -branch.angmax))
    np.minimum.at(upper, branch.leader, np.where(branch.aligned, branch.angmax, -branch.angmin))
    return lower, upper


def build_wedges(network: Network) -> Wedges:
    lower, upper = pair_ranges(network.branch)
    at = np.flatnonzero(is_wedge(lower, upper))
    return Wedges(at, lower[at], upper[at])

"""Angle limits in convex form."""

from dataclasses import dataclass

import numpy as np

from cycleopf.network.network import Branches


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
    """The tightest angle limits of each set of parallel branches, stored at its leader.

    They are those of the angle at the nominal shift, so a free shift widens them.
    """
    angmin = branch.angmin + (branch.shift - branch.shift_range[1])
    angmax = branch.angmax + (branch.shift - branch.shift_range[0])
    lower, upper = np.full(len(branch), -np.inf), np.full(len(branch), np.inf)
    np.maximum.at(lower, branch.leader, np.where(branch.aligned, angmin, -angmax))
    np.minimum.at(upper, branch.leader, np.where(branch.aligned, angmax, -angmin))
    return lower, upper


def build_wedges(lower: np.ndarray, upper: np.ndarray) -> Wedges:
    at = is_wedge(lower, upper).nonzero()[0]
    return Wedges(at, lower[at], upper[at])

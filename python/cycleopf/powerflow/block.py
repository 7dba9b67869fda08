"""States of one network, side by side, as Newton's method moves them."""

from dataclasses import dataclass, fields

import numpy as np

HELD, AT_UPPER, AT_LOWER = 0, 1, -1
_MOVING = ("x", "side", "reactive")  # the fields that solving changes in place


def distinct(lines: np.ndarray) -> np.ndarray:
    """The one line that all states share, as in `Block.repeated`, or else all of them."""
    return lines[:1] if lines.strides[0] == 0 else lines


def of_states(lines: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`lines[at]`, with the states adjacent in memory, where a sparse product is fastest."""
    if len(distinct(lines)) < len(lines):
        return np.broadcast_to(lines[0], (len(lines[at, :0]), lines.shape[1]))
    return (lines.T.compress(at, axis=1) if at.dtype == bool else lines.T.take(at, axis=1)).T


@dataclass
class Block:
    """A line for each state. Units that are out have no output and no share."""

    x: np.ndarray
    lost: np.ndarray  # positions of branches, padded with -1
    is_dead: np.ndarray  # per node: it is cut off, so its voltage stays and its balances go
    # Per unit:
    fixed: np.ndarray  # the complex set point, without the reactive part of one that regulates
    share: np.ndarray
    working: np.ndarray
    regulates: np.ndarray
    # Per plant, which is a node with units that regulate:
    side: np.ndarray  # HELD, or the reactive limit that it is at
    regulated: np.ndarray  # the node whose voltage it holds
    target: np.ndarray  # that voltage
    weight: np.ndarray  # among the plants that hold one node
    origin: np.ndarray  # the reactive output from which its part counts
    lower: np.ndarray  # on the reactive output
    upper: np.ndarray
    reactive: np.ndarray  # the output that x calls for, as of the last residual

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, at: np.ndarray) -> "Block":
        return Block(*(of_states(getattr(self, field.name), at) for field in fields(self)))

    def repeated(self, count: int) -> "Block":
        """So many copies of a block of one state. They share the lines that do not move."""
        shared = {
            name: np.broadcast_to(line, (count, line.size)) for name, line in vars(self).items()
        }
        return Block(**shared | {name: shared[name].copy(order="F") for name in _MOVING})

    def copy(self) -> "Block":
        return self[np.arange(len(self))]

    def become(self, other: "Block") -> None:
        vars(self).update(vars(other))

    @property
    def limit(self) -> np.ndarray:
        """The reactive output of each plant that holds no voltage."""
        return np.where(self.side == AT_UPPER, distinct(self.upper), distinct(self.lower))

    @property
    def off_target(self) -> np.ndarray:
        """For each plant, how far the voltage that it regulates is above the target."""
        return np.take_along_axis(self.x, 2 * self.regulated + 1, axis=1) - self.target

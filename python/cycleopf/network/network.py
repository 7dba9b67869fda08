"""One or more states of a case as per-unit arrays, indexed by position. States are islands."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.network.injections import Injections
from cycleopf.network.laplacian import Laplacian
from cycleopf.network.links import Extras, Link
from cycleopf.schema import CONTROLS, FLOW_LIMITS


@dataclass(frozen=True)
class Buses:
    row: np.ndarray  # the position in the case's table; -1 inside a storage unit
    state: np.ndarray
    number: np.ndarray  # the user's
    load: np.ndarray  # pd + j qd, at a voltage of 1
    current_load: np.ndarray  # the part of it that goes with |V|
    impedance_load: np.ndarray  # and the part that goes with |V|²
    shunt: np.ndarray  # gs + j bs; the bus draws conj(shunt) |V|²
    vmin: np.ndarray
    vmax: np.ndarray
    island: np.ndarray
    reference: np.ndarray  # positions of the buses whose angle is fixed, one or more per island
    reference_angle: np.ndarray

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def voltage_dependent(self) -> np.ndarray:
        """The buses whose load changes with their voltage."""
        return np.flatnonzero((self.current_load != 0) | (self.impedance_load != 0))

    def load_at(self, vm: np.ndarray) -> np.ndarray:
        if not len(self.voltage_dependent):
            return self.load
        return self.load + self.current_load * (vm - 1) + self.impedance_load * (vm**2 - 1)

    def load_changes(self) -> np.ndarray:
        """How far the two parts of the load can move: part × (at vmin, at vmax) × buses."""
        vm = np.array([self.vmin, self.vmax])
        return np.array([self.current_load * (vm - 1), self.impedance_load * (vm**2 - 1)])


@dataclass(frozen=True)
class Branches:
    """From bus, ideal transformer tap·e^(j·shift), shunt, series impedance, shunt, to bus."""

    row: np.ndarray  # the position in the case's table; -1 inside a storage unit
    from_bus: np.ndarray
    to_bus: np.ndarray
    z: np.ndarray
    y_from: np.ndarray
    y_to: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    turns: np.ndarray  # whole turns, in radians, that were added to the case's shift
    tap_range: np.ndarray  # 2 × branches; both lines are `tap` unless it is free
    shift_range: np.ndarray
    rating: np.ndarray  # infinite where there is none
    flow_limit: np.ndarray  # what it limits, as a position in FLOW_LIMITS
    angmin: np.ndarray  # on θ_from − θ_to
    angmax: np.ndarray

    def __len__(self) -> int:
        return len(self.from_bus)

    @cached_property
    def jumpers(self) -> np.ndarray:
        """The branches of no impedance."""
        return (self.z == 0).nonzero()[0]

    @cached_property
    def rated(self) -> np.ndarray:
        return np.isfinite(self.rating).nonzero()[0]

    def limits(self, flow: str) -> np.ndarray:
        """Mask of the branches whose rating is of "apparent" power, "current" or "active" power."""
        return self.flow_limit == FLOW_LIMITS.index(flow)

    @cached_property
    def angle_limited(self) -> np.ndarray:
        return (np.isfinite(self.angmin) | np.isfinite(self.angmax)).nonzero()[0]

    @cached_property
    def free_tap(self) -> np.ndarray:
        return (self.tap_range[0] < self.tap_range[1]).nonzero()[0]

    @cached_property
    def free_shift(self) -> np.ndarray:
        return (self.shift_range[0] < self.shift_range[1]).nonzero()[0]

    @cached_property
    def is_free(self) -> np.ndarray:
        free = np.zeros(len(self), dtype=bool)
        free[self.free_tap] = free[self.free_shift] = True
        return free

    @cached_property
    def leader(self) -> np.ndarray:
        """For each branch, the one of least impedance among those that join the same buses.

        One with a free tap or shift stands alone.
        """
        low = np.minimum(self.from_bus, self.to_bus).astype(np.int64)
        high = np.maximum(self.from_bus, self.to_bus)
        pair = np.where(
            self.is_free, -1 - np.arange(len(low)), low * (high.max(initial=0) + 1) + high
        )
        order = np.lexsort((np.abs(self.z), pair))
        leader = np.empty_like(order)
        leader[order] = order[pair[order].searchsorted(pair[order])]
        return leader

    @cached_property
    def aligned(self) -> np.ndarray:
        """Whether a branch points the same way as its leader."""
        return self.from_bus == self.from_bus[self.leader]


@dataclass(frozen=True)
class Storage:
    """Each storage unit in each state, with the powers that it draws as the terms of a link."""

    row: np.ndarray
    state: np.ndarray
    branch: np.ndarray  # the first of its spur, or -1
    ps: Affine
    qs: Affine


@dataclass(frozen=True)
class Steps:
    """Controls of one kind that must lie on origin + k · size, for k from 0 to `last`."""

    kind: str  # "tap", "shift" or "shunt"
    element: np.ndarray  # a branch, or a position among the switched shunts
    origin: np.ndarray
    size: np.ndarray
    last: np.ndarray

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return self.origin + self.size * np.rint((values - self.origin) / self.size).clip(
            0, self.last
        )


@dataclass(frozen=True)
class Network:
    base_mva: float
    bus: Buses
    branch: Branches
    unit: Injections
    flow_limit: str  # that of the branches which have none of their own
    hours: np.ndarray = field(default_factory=lambda: np.ones(1))  # how long each state lasts
    # The periods come first, and have no parent. That of a state after an outage is its period.
    parent: np.ndarray = field(default_factory=lambda: np.full(1, -1))
    label: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=np.int64))  # see `Matches`
    extra: Extras = field(default_factory=Extras)
    added_links: tuple[Link, ...] = ()
    dead: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # of the buses
    storage: Storage | None = None
    bs_range: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))  # of switched shunts
    # The choices that a continuous solve leaves open, and that the AC check holds all the same.
    steps: tuple[Steps, ...] = ()
    exclusive: bool = False  # no storage unit may both charge and discharge

    @cached_property
    def links(self) -> tuple[Link, ...]:
        return (*self.unit.links(self.bus.state), *filter(len, self.added_links))

    @cached_property
    def relaxed_links(self) -> tuple[Link, ...]:
        """Those that a cone model can state. It has no variable for a tap, a shift or a shunt."""
        return tuple(link for link in self.links if not len(link.positions(*CONTROLS)))

    @cached_property
    def is_period(self) -> np.ndarray:
        """Per state. After an outage only the charges count, and not the cost."""
        return self.parent < 0

    @cached_property
    def period(self) -> np.ndarray:
        return np.where(self.is_period, self.label, self.parent)

    def as_state(self, label: int, parent: int = -1, hours: float = 1.0) -> "Network":
        """This network of one state, as a period or as the state after an outage."""
        return replace(
            self, label=np.full(1, label), parent=np.full(1, parent), hours=np.full(1, hours)
        )

    def control_range(self, kind: str) -> np.ndarray:
        """The least and the greatest setting of each branch, or of each switched shunt."""
        return self.bs_range if kind == "shunt" else getattr(self.branch, f"{kind}_range")

    def link(self, name: str) -> Link | None:
        return next((link for link in self.links if link.name == name), None)

    def with_link(self, link: Link) -> "Network":
        """This network with the link, in place of any that has its name."""
        others = (old for old in self.added_links if old.name != link.name)
        return replace(self, added_links=(*others, link))

    def continuous(self) -> "Network":
        return replace(self, steps=(), exclusive=False) if self.steps or self.exclusive else self

    @cached_property
    def first_references(self) -> np.ndarray:
        """For each island, the bus from which angles count and whose price is that of energy."""
        reference = self.bus.reference
        return reference[np.unique(self.bus.island[reference], return_index=True)[1]]

    @cached_property
    def first_buses(self) -> np.ndarray:
        """For each state, a bus at which to put an extra variable that injects nothing."""
        return np.unique(self.bus.state, return_index=True)[1]

    @cached_property
    def output_rows(self) -> np.ndarray:
        """The balance that each output enters: the buses' active ones, then their reactive ones."""
        return np.concatenate([self.unit.bus, self.unit.bus + len(self.bus)])

    @cached_property
    def overload(self) -> np.ndarray:
        """For each branch, the extra variable by which it may exceed its rating, or -1."""
        overload, at = np.full(len(self.branch), -1), self.extra["overload"]
        overload[self.extra.element[at]] = at
        return overload

    @cached_property
    def firm_rating(self) -> np.ndarray:
        """The ratings that cannot be exceeded at any price."""
        return np.where(self.overload < 0, self.branch.rating, np.inf)

    def allowed_flow(self, extra: np.ndarray) -> np.ndarray:
        return self.branch.rating + np.append(extra, 0.0)[self.overload]

    @cached_property
    def from_range(self) -> np.ndarray:
        """The least and the greatest voltage behind each branch's tap."""
        at = self.branch.from_bus
        return np.array([self.bus.vmin[at], self.bus.vmax[at]]) / self.branch.tap_range[::-1]

    def served(self, extra: np.ndarray) -> np.ndarray:
        """The share of each bus's load that is not shed; above 1 where loads are scaled up."""
        at = self._unserved
        return 1 - self.sum_at_buses(self.extra.bus[at], extra[at])

    @property
    def _unserved(self) -> np.ndarray:
        return np.append(self.extra["shed"], self.extra["scaled"])

    def load_changes(self) -> np.ndarray:
        """Each bus's `Buses.load_changes`, for the least and for the most that may be served."""
        changes = self.bus.load_changes()
        shares = self.served(self.extra.lower), self.served(self.extra.upper)
        return np.concatenate([share * changes for share in shares], axis=1)

    @cached_property
    def shed_by_voltage(self) -> np.ndarray:
        """The extra variables that shed a share of a voltage-dependent load."""
        at = self._unserved
        return at[np.isin(self.extra.bus[at], self.bus.voltage_dependent)]

    @cached_property
    def typical_power(self) -> float:
        """What a diagnosis weighs voltages and angles against, so that the base MVA has no say."""
        load = np.abs(self.bus.load).sum() / len(self.hours)
        return min(tuning.TYPICAL_MVA / self.base_mva, float(load) or np.inf)

    @cached_property
    def laplacian(self) -> Laplacian:
        return self.conductances(1 / np.abs(self.branch.z).clip(1e-7, 1e4))

    def conductances(self, weight: np.ndarray) -> Laplacian:
        """Each branch as one of this size, held at the reference buses."""
        held = np.full(len(self.bus), np.nan)
        held[self.bus.reference] = self.bus.reference_angle
        return Laplacian(self.branch.from_bus, self.branch.to_bus, weight, held)

    def sum_at_buses(self, bus: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sum_by(bus, values, len(self.bus))

"""The working part of a case, as per-unit arrays indexed by position."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cycleopf.algebra.affine import sum_by
from cycleopf.case import Case
from cycleopf.case.service import InService, bus_positions, in_service, label_islands
from cycleopf.errors import CaseError
from cycleopf.network.conventions import NEGLIGIBLE_IMPEDANCE, needs_its_impedance, unwound_shifts
from cycleopf.network.injections import Injections, build_injections
from cycleopf.schema import REFERENCE_BUS


@dataclass(frozen=True)
class Buses:
    number: np.ndarray  # the user's
    load: np.ndarray  # pd + j qd
    shunt: np.ndarray  # gs + j bs; the bus draws conj(shunt) |V|²
    vmin: np.ndarray
    vmax: np.ndarray
    island: np.ndarray
    reference: np.ndarray  # positions of the buses whose angle is fixed, one or more per island
    reference_angle: np.ndarray

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True)
class Branches:
    """From bus, ideal transformer tap·e^(j·shift), shunt, series impedance, shunt, to bus."""

    from_bus: np.ndarray
    to_bus: np.ndarray
    z: np.ndarray
    y_from: np.ndarray
    y_to: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    rating: np.ndarray  # infinite where there is none
    angmin: np.ndarray  # on θ_from − θ_to
    angmax: np.ndarray

    def __len__(self) -> int:
        return len(self.from_bus)

    @cached_property
    def leader(self) -> np.ndarray:
        """For each branch, the one of least impedance among those that join the same buses."""
        low = np.minimum(self.from_bus, self.to_bus)
        high = np.maximum(self.from_bus, self.to_bus)
        pair = low * (high.max(initial=0) + 1) + high
        order = np.argsort(np.abs(self.z), kind="stable")
        _, first = np.unique(pair[order], return_index=True)
        return order[first][np.unique(pair, return_inverse=True)[1]]

    @cached_property
    def aligned(self) -> np.ndarray:
        """Whether a branch points the same way as its leader."""
        return self.from_bus == self.from_bus[self.leader]


@dataclass(frozen=True)
class Network:
    base_mva: float
    bus: Buses
    branch: Branches
    unit: Injections
    flow_limit: str  # what a rating limits: "apparent", "current" or "active"
    rows: InService  # where these elements are in the case's tables

    @property
    def output_rows(self) -> np.ndarray:
        """The balance that each output enters: the buses' active ones, then their reactive ones."""
        return np.concatenate([self.unit.bus, self.unit.bus + len(self.bus)])

    def sum_at_buses(self, bus: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sum_by(bus, values, len(self.bus))


def build_network(case: Case, flow_limit: str = "apparent") -> Network:
    rows = in_service(case, _energised(case))
    if not len(rows.bus):
        raise CaseError(
            f"{case.name} has no generator and no load in service, so there is nothing to solve."
        )
    position = np.full(len(case.bus), -1)
    position[rows.bus] = np.arange(len(rows.bus))
    branch = _branches(case, rows.branch, position)
    unit = build_injections(case, rows, position)
    bus = _buses(case, rows.bus, branch, unit)
    return Network(case.base_mva, bus, branch, unit, flow_limit, rows)


def _energised(case: Case) -> np.ndarray:
    """Mask of the buses in service, less the islands that have neither a source nor a load."""
    rows = in_service(case)
    ends = [bus_positions(case, case.branch, end)[rows.branch] for end in ("from_bus", "to_bus")]
    island = label_islands(len(case.bus), ends[0], ends[1])
    active = np.zeros(len(case.bus), dtype=bool)
    loaded = (case.bus["pd"].to_numpy() != 0) | (case.bus["qd"].to_numpy() != 0)
    active[rows.bus] = loaded[rows.bus]
    active[bus_positions(case, case.gen, "bus")[rows.gen]] = True
    for end in ("from_bus", "to_bus"):
        active[bus_positions(case, case.dcline, end)[rows.dcline]] = True
    return np.isin(island, island[active])


def _branches(case: Case, rows: np.ndarray, position: np.ndarray) -> Branches:
    def column(name: str) -> np.ndarray:
        return case.branch[name].to_numpy(dtype=float)[rows]

    from_bus = position[bus_positions(case, case.branch, "from_bus")[rows]]
    to_bus = position[bus_positions(case, case.branch, "to_bus")[rows]]
    z, rating = column("r") + 1j * column("x"), column("rate_a") / case.base_mva
    if (refused := needs_its_impedance(from_bus, to_bus, z, rating)).any():
        labels = ", ".join(map(str, case.branch.index[rows[refused]][:10]))
        raise CaseError(
            f"{case.name}: branch rows {labels} have {NEGLIGIBLE_IMPEDANCE:g} p.u. or less of "
            "impedance in a mesh of rated branches that all have almost none, so their flows "
            "cannot be resolved. Raise those impedances, set them to 0, or remove the ratings."
        )
    angmin, angmax = np.radians(column("angmin")), np.radians(column("angmax"))
    return Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        z=np.where(np.abs(z) <= NEGLIGIBLE_IMPEDANCE, 0, z),
        y_from=column("g_from") + 1j * (column("b") / 2 + column("b_from")),
        y_to=column("g_to") + 1j * (column("b") / 2 + column("b_to")),
        tap=column("tap"),
        shift=unwound_shifts(from_bus, to_bus, np.radians(column("shift")), angmin, angmax),
        rating=rating,
        angmin=angmin,
        angmax=angmax,
    )


def _buses(case: Case, rows: np.ndarray, branch: Branches, unit: Injections) -> Buses:
    def column(name: str) -> np.ndarray:
        return case.bus[name].to_numpy(dtype=float)[rows]

    island = label_islands(len(rows), branch.from_bus, branch.to_bus)
    fixed = column("type") == REFERENCE_BUS
    # An island without a reference bus takes the bus that can generate most.
    capacity = np.bincount(unit.bus, unit.pmax, len(rows))
    order = np.lexsort((-capacity, ~fixed))
    fixed[order[np.unique(island[order], return_index=True)[1]]] = True
    return Buses(
        number=case.bus.index.to_numpy()[rows],
        load=(column("pd") + 1j * column("qd")) / case.base_mva,
        shunt=(column("gs") + 1j * column("bs")) / case.base_mva,
        vmin=np.maximum(column("vmin"), 0.0),
        vmax=column("vmax"),
        island=island,
        reference=np.flatnonzero(fixed),
        reference_angle=np.radians(column("va")[fixed]),
    )

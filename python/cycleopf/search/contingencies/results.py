"""What is known of each outage at one dispatch of the periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_in_model
from cycleopf.network.network import Network
from cycleopf.network.objective import charges_only
from cycleopf.powerflow.summary import OutageRow, outage_row
from cycleopf.search.starts import Start, joined
from cycleopf.study.contingencies import After, Contingencies
from cycleopf.study.response import Response

Violation = tuple[str, int, int]  # a kind of limit, a row of the case or a sign, and the period

_TRACE = 1e-6  # per unit; an interior point leaves less than this of what is really zero


class Operation(NamedTuple):
    """The dispatch of one period, as its outages see it."""

    period: int
    settings: np.ndarray
    point: AcPoint  # of the bare network, with the voltages to begin from
    draws: np.ndarray  # ps + j qs of each of the case's storage units, in MW and MVAr
    is_free: bool = False  # each state may have a dispatch of its own

    @property
    def held(self) -> np.ndarray | None:
        return None if self.is_free else self.settings


class State(NamedTuple):
    """A `Start` without its network, which is too large to keep for every outage."""

    point: AcPoint
    price: np.ndarray
    multipliers: Multipliers | None


@dataclass(frozen=True)
class ContingencyResult:
    row: OutageRow = OutageRow("unchecked")  # noqa: RUF009 (it is a tuple)
    charges: float = 0.0  # over its period's hours, and without those for de-energised load
    de_energised: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    voltage: np.ndarray | None = None  # the set point of each unit of its period
    state: State | None = None  # an optimiser's; a power flow's is computed again when needed
    sensitivity: np.ndarray | None = None  # of the objective, to its period's settings
    violations: dict[Violation, float] = field(default_factory=dict)  # of a power flow, per unit
    loaded: np.ndarray | None = None  # the case's rows of the branches that come near their ratings

    @property
    def is_secure(self) -> bool:
        return self.row.status == "ok"

    @property
    def is_smooth(self) -> bool:
        """Whether a Benders cut can stand for it. Charges for shed load change too sharply."""
        return self.is_secure and not self.row.shed > 0


@dataclass(frozen=True)
class Security:
    """All that the screening has found at one dispatch."""

    contingencies: Contingencies
    results: Mapping[int, ContingencyResult] = field(default_factory=dict)
    operations: list[Operation] = field(default_factory=list)
    is_secure: bool = False  # every outage has a checked state, in the model that was solved
    start: Start | None = None  # the solution of the active part
    influence: Mapping[int, float] = field(default_factory=dict)  # of the outages that bind
    multipliers: Multipliers | None = None  # of all states after outages, summed into the periods

    @property
    def is_ac_secure(self) -> bool:
        return self.is_secure and self.contingencies.study.options.method == "ac"

    def lost_load(self, k: int) -> float:
        return self.contingencies.lost_load(k, self.results[k].de_energised)

    def unavoidable(self, k: int) -> float:
        """The charges for the load that an outage cuts off from all supply, at any dispatch."""
        price = self.contingencies.study.options.shed or 0.0
        return price * self.lost_load(k) * self.contingencies.hours(k)

    @property
    def all_unavoidable(self) -> float:
        return sum(map(self.unavoidable, self.results))

    def operation(self, k: int) -> Operation:
        return self.operations[self.contingencies.listed[k].period]

    def state_of(self, k: int) -> Start:
        """An optimised state with its network."""
        state = self.results[k].state
        assert state is not None
        return Start(self.contingencies.alone(k, self.operation(k).settings).network, *state)

    def row(self, k: int) -> OutageRow:
        """For the user's table: with the load that is de-energised, and with charges per hour."""
        result = self.results.get(k, ContingencyResult())
        if not result.is_secure:
            return result.row
        charges = (result.charges + self.unavoidable(k)) / self.contingencies.hours(k)
        shed = result.row.shed + self.lost_load(k)
        return result.row._replace(shed=shed, charges=charges, binds=k in self.influence)

    def start_on(self, network: Network) -> Start:
        """For the periods with any outages."""
        assert self.start is not None
        old, new = (own.label[~own.is_period] for own in (self.start.network, network))
        added = [k for k in np.setdiff1d(new, old).tolist() if self.results[k].state]
        return joined([self.start, *map(self.state_of, added)], network)


def checked_state(
    response: Response, settings: np.ndarray | None, network: Network, point: AcPoint
) -> tuple[OutageRow, AcCheck]:
    """The only source of the status "ok": every limit, and the rule of response."""
    check = check_in_model(network, point)
    row = outage_row(network, point, check)
    if settings is None or not check.feasible:
        return row, check
    excess = response.excess(settings, network, point)
    if excess > FEASIBILITY_TOLERANCE:
        row = row._replace(status="violated", broken="response")
    return row._replace(max_violation=max(row.max_violation, excess)), check


def loaded_branches(network: Network, point: AcPoint, check: AcCheck) -> np.ndarray:
    branch, at = network.branch, network.branch.rated
    flow = check.violations["flow limit"][at] + network.allowed_flow(point.extra)[at]
    return branch.row[at[flow > tuning.NEAR_RATING * branch.rating[at]]]


def optimised_result(
    contingencies: Contingencies, settings: np.ndarray | None, after: After, state: State
) -> ContingencyResult:
    """From an optimiser's state of `contingencies.alone`, which is checked here."""
    (network, de_energised), point, response = after, state.point, contingencies.response
    row, check = checked_state(response, settings, network, point)
    shed = (network.extra.power.real * point.extra)[network.extra["shed"]]
    row = row._replace(shed=float(shed[shed > _TRACE].sum()) * network.base_mva)
    charges = charges_only(network).charges @ point.extra if row.shed or row.overload else 0.0
    links = (
        state.multipliers.links if state.multipliers and not _is_idle_in_dc(network, state) else {}
    )
    intact = contingencies.study.bare[network.period[0]]
    vm = Matches([network.as_state(intact.label[0])], intact).bus.carry([point.vm], 1.0)
    return ContingencyResult(
        row,
        float(charges),
        de_energised,
        voltage=vm[intact.unit.bus],
        state=state,
        sensitivity=response.sensitivity(network, links),
        loaded=loaded_branches(network, point, check),
    )


def _is_idle_in_dc(network: Network, state: State) -> bool:
    """Without losses an output may stay at its limit, and share that price with the period."""
    point, mu = state.point, state.multipliers
    if point.dc_flow is None or mu is None:
        return False
    moves = np.abs(point.extra[np.append(network.extra["delta"], network.extra["shed"])]) > _TRACE
    of_branches = np.abs([*mu.flow, mu.angle]).max(initial=0.0)
    return not moves.any() and of_branches <= 1e-4 * np.abs(mu.output).max(initial=0.0)

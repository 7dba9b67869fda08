"""The intact state with the outages that have joined it, and estimates of the others' charges."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.engines.interior_point import BOLD
from cycleopf.methods.ac import AcSearch
from cycleopf.methods.choices import netted
from cycleopf.methods.outcome import Dispatch, Outcome
from cycleopf.methods.secure.alone import priced_start
from cycleopf.methods.secure.finding import Finding, optimised
from cycleopf.methods.secure.problem import SecureProblem, numbered
from cycleopf.methods.starts import Start, carried_start
from cycleopf.methods.strategy import Strategy
from cycleopf.methods.study import Study
from cycleopf.methods.working_set import WorkingSet
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.links import Link, term
from cycleopf.network.network import Network
from cycleopf.run import Run

# After an outage prices have both signs, as they add up to 0, so some losses are worth having.
_AFRESH = replace(BOLD, barrier=0.03, push=0.03, iterations=250, patience=0.85)
_NEARBY = replace(_AFRESH, barrier=1e-4, push=3e-3, iterations=100, patience=0.7)
_HOLDS = 1e-5


class Tangent(NamedTuple):
    """Of an outage's least charges, as a function of the settings. It proves nothing."""

    intercept: float
    slope: np.ndarray
    state: Start  # at which it touches

    def at(self, settings: np.ndarray) -> float:
        return self.intercept + float(self.slope @ settings)


@dataclass(frozen=True)
class Master:
    """A feasible dispatch with the states of `members`; as a rule, a local optimum."""

    study: Study
    members: Sequence[int]
    dispatch: Dispatch
    tangents: Mapping[int, Sequence[Tangent]] = field(default_factory=dict)

    def weighted_tangents(self) -> list[tuple[int, float, Tangent]]:
        """Those that hold, with their outages. One outage's weights add up to 1 at most."""
        if not (self.tangents and (mu := self.dispatch.multipliers)):
            return []
        flat = [(k, tangent) for k, own in self.tangents.items() for tangent in own]
        pairs = zip(flat, -mu.links["estimate"] / self.study.network.extra.price[-1], strict=True)
        return [(k, weight, tangent) for (k, tangent), weight in pairs if weight > _HOLDS]

    @property
    def objective(self) -> float:
        """Without the estimates."""
        extra = self.study.network.extra
        at = extra["estimate"]
        return self.dispatch.objective - float(extra.price[at] @ self.dispatch.point.extra[at])

    def state(self, network: Network, number: int = 0) -> Start:
        return carried_start(self.study.network, self.dispatch, numbered(network, number))

    def findings(self, problem: SecureProblem, settings: np.ndarray) -> dict[int, Finding]:
        """Each member's state, checked by itself."""
        found = {}
        for number, k in enumerate(self.members, 1):
            bare, dark = problem.after(k)
            network = problem.alone(bare, settings)
            found[k] = optimised(problem, settings, network, dark, self.state(network, number))
        return found


def solve_master(
    problem: SecureProblem,
    intact: tuple[Network, Start],
    members: Mapping[int, Start],
    estimated: Mapping[int, Sequence[Tangent]],
    settings: np.ndarray,
    is_near: bool,
    run: Run,
) -> Master | Outcome:
    """The outcome of a failure has the diagnosis. `settings` are those of the intact start."""
    with run.stage("assemble"):
        study, tangents = problem.together(list(members)), list(estimated.values())
        estimates = np.array([max(0.0, *(t.at(settings) for t in own)) for own in tangents])
        price = study.objective.scale
        network = _with_estimates(study.network, problem, tangents, price)
        options = replace(study.options, bound=None, gap=None, engine="clarabel")
        posed = replace(study, network=network, options=options)
        parts = [(problem.alone(problem.after(k).network, settings), members[k]) for k in members]
        start = side_by_side(network, [intact, *parts])
        start.point.extra[network.extra["estimate"]] = estimates / price
        if tangents and start.multipliers:  # the newest of each is the one that holds
            start.multipliers.links["estimate"][np.cumsum([*map(len, tangents)]) - 1] = -price
    search = AcSearch(network.continuous(), posed.objective, WorkingSet(network), run)
    if not (is_near and search.attempt(start, _NEARBY)):
        price = start.price * (network.bus.state == 0)
        search.attempt(priced_start(network, start.point, price), _AFRESH)
    if (optimum := search.optimum) and network.exclusive:
        optimum = netted(network, optimum)
    if optimum and optimum.converged:
        return Master(posed, list(members), replace(optimum, linearised=None), estimated)
    outcome = Strategy(posed, run).solve()
    if outcome.dispatch and outcome.dispatch.check.feasible:
        return Master(posed, list(members), outcome.dispatch, estimated)
    return outcome


def _with_estimates(
    network: Network, problem: SecureProblem, tangents: Sequence[Sequence[Tangent]], price: float
) -> Network:
    """For each outage a variable, in units of `price`, that is no less than 0 or any tangent."""
    if not tangents:
        return network
    count, flat = len(tangents), [tangent for own in tangents for tangent in own]
    owner = np.repeat(np.arange(count), list(map(len, tangents)))
    at_any_bus = np.zeros(count, dtype=np.int64)
    extra = network.extra.extended("estimate", np.arange(count), at_any_bus, 0.0, np.inf, 0, price)
    slopes = np.array([tangent.slope for tangent in flat]) / price
    row, setting = slopes.nonzero()
    terms = problem.response.settings(network)[setting] * slopes[row, setting]
    above: Affine = term("extra", extra["estimate"][owner]) - terms.sum_into(row, len(flat))
    least = np.array([tangent.intercept for tangent in flat]) / price
    link = Link("estimate", least, above, np.full(len(flat), np.inf), owner, 0 * owner)
    return replace(network, extra=extra).with_link(link)


def side_by_side(network: Network, parts: Sequence[tuple[Network, Start]]) -> Start:
    """One start for a stack, from one with multipliers for each of its states."""
    same = [Matches(numbered(own, number), network) for number, (own, _) in enumerate(parts)]

    def joined(kind: str, values: Iterable[np.ndarray]) -> np.ndarray:
        each = (getattr(own, kind).carry(part) for own, part in zip(same, values, strict=True))
        return reduce(np.add, each)

    points = [start.point for _, start in parts]
    known = [x.multipliers or priced_start(own, x.point, x.price).multipliers for own, x in parts]
    series = [sum_by(own.branch.jumpers, x.point.jumper_flow, len(own.branch)) for own, x in parts]
    kinds = {"vm": "bus", "va": "bus", "output": "output", "extra": "extra"}
    point = AcPoint(
        **{name: joined(kind, (getattr(x, name) for x in points)) for name, kind in kinds.items()},
        jumper_flow=joined("branch", series)[network.branch.jumpers],
        tap=network.branch.tap,
        shift=network.branch.shift,
    )
    links = {link.name: np.zeros(len(link)) for link in network.links}
    for own, mu in zip(same, known, strict=True):
        assert mu is not None
        for name in mu.links.keys() & own.links.keys():
            links[name] += own.links[name].carry(mu.links[name])
    kinds |= {"price": "bus", "flow": "branch", "angle": "branch"}
    del kinds["va"]
    multipliers = Multipliers(
        **{name: joined(kind, (getattr(mu, name) for mu in known)) for name, kind in kinds.items()},
        links=links,
    )
    return Start(point, multipliers.price, multipliers)

"""What ties the state after an outage to its period.

The quantities that carry over are the period's **settings**: the active power of each generator,
DC line and storage unit, any voltages that are held, and the controls. They have one place for
each row of the case, so that states with different equipment can share them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine, sum_by
from cycleopf.case import Case
from cycleopf.network.check import AcPoint, quantities
from cycleopf.network.links import Link, evaluate, term
from cycleopf.network.network import Network
from cycleopf.schema import CONTROLS
from cycleopf.study.additions import Addition
from cycleopf.study.controls import with_range
from cycleopf.study.outages import is_load, shares


class _Tied(NamedTuple):
    terms: Affine
    setting: np.ndarray  # its place among the settings of one period
    bus: np.ndarray
    span: np.ndarray  # of the values that it can take


@dataclass(frozen=True)
class Response:
    """|pg_after − pg − share · Δ| ≤ redispatch · (pmax − pmin), with one Δ for each island.

    All other settings stay as they are. Each kind of setting has a link of its name.
    """

    cases: Sequence[Case]  # of the periods
    redispatch: float = 0.0
    held: Sequence[str] = ()  # any of "voltage", "tap", "shift", "shunt" and "capacity"
    addition: Addition | None = None

    @cached_property
    def _starts(self) -> dict[str, int]:
        """Where each kind of setting begins, and where they end."""
        case = self.cases[0]
        sizes = {"output": len(case.gen) + len(case.dcline), "storage": len(case.storage)}
        for kind in self.held:
            sizes[kind] = len(case.branch if kind in ("tap", "shift") else case.bus)
        sizes |= {"capacity": 1} if "capacity" in self.held else {}
        return dict(zip([*sizes, "end"], accumulate(sizes.values(), initial=0), strict=True))

    def _tied(self, network: Network) -> dict[str, _Tied]:
        bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
        at = np.arange(unit.n_gen + len(unit.dc_from))
        rows = unit.row[at] + len(self.cases[0].gen) * (at >= unit.n_gen)
        tied = {"output": _Tied(term("p", at), rows, unit.bus[at], (unit.pmax - unit.pmin)[at])}
        if storage := network.storage:
            at, other = extra["charge"], extra["discharge"]
            net = term("extra", at) - term("extra", other)
            span = extra.upper[at] + extra.upper[other]
            tied["storage"] = _Tied(net, storage.row, extra.bus[at], span)
        for kind in self.held:
            if kind == "voltage":
                at = np.unique(unit.bus[: unit.n_gen][~is_load(network)[: unit.n_gen]])
                tied[kind] = _Tied(term("u", at), bus.row[at], at, (bus.vmax**2 - bus.vmin**2)[at])
                continue
            if kind == "capacity":
                at = extra[kind]
                span = (extra.upper - extra.lower)[at]
                tied[kind] = _Tied(term("extra", at), 0 * at, extra.bus[at], span)
                continue
            span = np.ptp(network.control_range(kind), axis=0)
            terms, rows, buses = term(kind, np.arange(len(span))), branch.row, branch.from_bus
            if kind == "shunt":  # the whole susceptance of each bus
                owner, rows, buses = extra.bus[extra["shunt"]], bus.row, np.arange(len(bus))
                terms = terms.sum_into(owner, len(bus)) + bus.shunt.imag
                span = sum_by(owner, span, len(bus))
            at = np.flatnonzero(rows >= 0)
            tied[kind] = _Tied(terms[at], rows[at], buses[at], span[at])
        return {k: own._replace(setting=own.setting + self._starts[k]) for k, own in tied.items()}

    def _of_periods(self, network: Network, values: Sequence[Affine]) -> Affine:
        """`values` go with `_tied`. Those of the periods are put in their places, end to end."""
        tied, size = self._tied(network).values(), self._starts["end"]
        state = network.bus.state[np.concatenate([own.bus for own in tied])]
        place = network.period[state] * size + np.concatenate([own.setting for own in tied])
        at = np.flatnonzero(network.is_period[state])
        return Affine.stack(values)[at].sum_into(place[at], len(self.cases) * size)

    def settings(self, network: Network) -> Affine:
        """Those of all periods, end to end, as the terms of a link."""
        return self._of_periods(network, [own.terms for own in self._tied(network).values()])

    def values(self, network: Network, point: AcPoint) -> np.ndarray:
        """Periods × settings."""
        known = quantities(network, point, np.zeros(0))
        return evaluate(self.settings(network), known).reshape(len(self.cases), -1)

    def spans(self, network: Network) -> np.ndarray:
        """How far each setting of each period could move; no further than a period's load."""
        most = max(np.abs(network.bus.load).sum() / len(self.cases), 1.0)
        spans = [Affine.fixed(own.span.clip(max=most)) for own in self._tied(network).values()]
        return self._of_periods(network, spans).constant.reshape(len(self.cases), -1)

    def with_controls_at(self, bare: Network, settings: np.ndarray) -> Network:
        """The network of a period with its controls and any addition fixed at its settings."""
        if self.addition and "capacity" in self.held:
            bare = self.addition.fixed_in(bare, settings[self._starts["capacity"]])
        for kind in set(self.held) & set(CONTROLS):
            rows = bare.bus.row if kind == "shunt" else bare.branch.row
            values = settings[self._starts[kind] + rows]
            if kind == "shunt":
                bare = replace(bare, bus=replace(bare.bus, shunt=bare.bus.shunt.real + 1j * values))
            else:
                at = np.flatnonzero((values > 0) | (kind == "shift"))  # a dead island has no taps
                bare = with_range(bare, kind, at, values[at], values[at])
        return bare

    def shares(self, network: Network) -> np.ndarray:
        """Of the units after an outage, by the case of their period."""
        if len(network.parent) == 1 and not network.is_period[0]:
            return shares(network, self.cases[network.parent[0]])
        parent = network.parent[network.bus.state[network.unit.bus]]
        share = np.zeros(len(parent))
        for k in np.unique(parent[parent >= 0]):
            share[parent == k] = shares(network, self.cases[k])[parent == k]
        return share

    def _margins(self, network: Network, share: np.ndarray) -> np.ndarray:
        """For each generator and DC line. A line that supplies an island is free."""
        unit = network.unit
        span = (unit.pmax - unit.pmin)[: unit.n_gen + len(unit.dc_from)]
        margin = self.redispatch * span if self.redispatch else np.zeros(len(span))
        margin[(span == 0) & (share[: len(span)] == 0)] = np.inf  # its limits say where it is
        margin[unit.dc_from[share[unit.dc_from] + share[unit.dc_to] > 0]] = np.inf
        return margin

    def linked(self, network: Network, settings: np.ndarray | None = None) -> Network:
        """With the rule in each state after an outage. One without its period needs `settings`."""
        before = self.settings(network) if settings is None else Affine.fixed(settings)
        stride = self._starts["end"] if settings is None else 0
        for kind, tied in self._tied(network).items():
            state, margin, share = network.bus.state[tied.bus], *np.zeros((2, len(tied.bus)))
            if kind == "output":
                share = self.shares(network)
                margin, share = self._margins(network, share), share[: len(state)]
            # A row that the limits already imply would only leave the solver less room.
            is_needed = np.isfinite(margin) & ((tied.span > 0) | (share > 0))
            moved = tied.terms - before[network.period[state] * stride + tied.setting]
            if kind == "output":
                network, made_up = _with_delta(network, tied, share * is_needed, margin)
                moved -= made_up
            link = Link(f"held {kind}", -margin, moved, margin, tied.setting, state)
            network = network.with_link(link[np.flatnonzero(is_needed & ~network.is_period[state])])
        return network

    def sensitivity(self, network: Network, multipliers: dict[str, np.ndarray]) -> np.ndarray:
        """What a unit more of each setting adds to the objective, by one state's multipliers."""
        total = np.zeros(self._starts["end"])
        for kind in self._starts:
            if (link := network.link(f"held {kind}")) and link.name in multipliers:
                total[link.element] = -multipliers[link.name]
        return total

    def excess(self, before: np.ndarray, network: Network, point: AcPoint) -> float:
        """By how much one state breaks the rule, whatever its Δ. It uses no link."""
        known, tied = quantities(network, point, np.zeros(0)), self._tied(network)
        share = self.shares(network)
        move, *held = (evaluate(own.terms, known) - before[own.setting] for own in tied.values())
        island, margin = network.bus.island[tied["output"].bus], self._margins(network, share)
        by_island = [island == k for k in np.flatnonzero(np.bincount(island))]
        excess = [_least_excess(move[at], share[: len(move)][at], margin[at]) for at in by_island]
        return float(max([0.0, *excess, *(np.abs(own).max(initial=0.0) for own in held)]))


def _with_delta(
    network: Network, outputs: _Tied, share: np.ndarray, margin: np.ndarray
) -> tuple[Network, Affine]:
    """With a Δ for each island that has units with a share; and what each unit makes up."""
    at, island = np.flatnonzero(share > 0), network.bus.island
    _, first, own = np.unique(island[outputs.bus[at]], return_index=True, return_inverse=True)
    most = np.full(len(first), np.inf)  # it never binds, but a bound's proof needs one
    np.minimum.at(most, own, 1.1 * (outputs.span + margin)[at] / share[at] + 0.01)
    bus = outputs.bus[at[first]]
    extra = network.extra.extended("delta", island[bus], bus, -most, most)
    made_up = (term("extra", extra["delta"][own]) * share[at]).sum_into(at, len(share))
    return replace(network, extra=extra), made_up


def _least_excess(move: np.ndarray, share: np.ndarray, margin: np.ndarray) -> float:
    """The greatest |move − share · Δ| − margin, at a Δ that makes it as good as least."""
    at, delta = (share > 0) & np.isfinite(margin), 0.0
    if at.any():
        allowed = margin[at] + 1e-6  # or the rounding of a unit with a tiny share would decide
        low, high = ((move[at] + sign * allowed) / share[at] for sign in (-1, 1))
        delta = np.clip(move[at].sum() / share[at].sum(), low.max(), high.min())
    return float((np.abs(move - share * delta) - margin).max())

"""What ties the state after an outage to the intact one.

The intact quantities that carry over are the **settings**: the active power of each generator and
DC line, each bus's squared voltage, and each store's charge and discharge. They have one place for
each row of the case, so that states with different equipment can share them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.network.check import AcPoint
from cycleopf.network.links import Link, Quantities, evaluate, term
from cycleopf.network.network import Network
from cycleopf.network.outages import is_load, shares


class _Tied(NamedTuple):
    terms: Affine
    setting: np.ndarray
    bus: np.ndarray
    span: np.ndarray  # of the values that it can take
    unit: np.ndarray  # of the first so many


@dataclass(frozen=True)
class Response:
    """|pg_after − pg − share · Δ| ≤ redispatch · (pmax − pmin), with one Δ for each island."""

    case: Case
    redispatch: float
    hold_voltage: bool

    @property
    def _starts(self) -> np.ndarray:
        case = self.case
        return np.cumsum([0, *map(len, (case.gen, case.dcline, case.bus, *[case.storage] * 2))])

    def _tied(self, network: Network) -> _Tied:
        bus, unit, extra, starts = network.bus, network.unit, network.extra, self._starts
        units = np.arange(unit.n_gen + len(unit.dc_from))
        held = self._held_buses(network)
        stored = np.append(extra["charge"], extra["discharge"])
        rows = network.stores.row if network.stores else stored
        own = unit.row[units] + starts[1] * (units >= unit.n_gen)
        spans = (unit.pmax - unit.pmin)[units], (bus.vmax**2 - bus.vmin**2)[held]
        return _Tied(
            Affine.stack([term("p", units), term("u", held), term("extra", stored)]),
            np.concatenate([own, starts[2] + bus.row[held], starts[3] + rows, starts[4] + rows]),
            np.concatenate([unit.bus[units], held, extra.bus[stored]]),
            np.concatenate([*spans, extra.upper[stored]]),
            units,
        )

    def _held_buses(self, network: Network) -> np.ndarray:
        gens = slice(network.unit.n_gen if self.hold_voltage else 0)
        return np.unique(network.unit.bus[gens][~is_load(network)[gens]])

    def settings(self, network: Network) -> Affine:
        """Those of state 0, as the terms of a link."""
        tied = self._tied(network)
        at = np.flatnonzero(network.bus.state[tied.bus] == 0)
        return tied.terms[at].sum_into(tied.setting[at], self._starts[-1])

    def values(self, intact: Network, point: AcPoint) -> np.ndarray:
        none = np.zeros(0)
        known = Quantities(point.vm**2, point.output, none, none, point.extra)
        return evaluate(self.settings(intact), known)

    def spans(self, intact: Network) -> np.ndarray:
        """How far each setting could move at most; no further than the whole load."""
        tied, reach = self._tied(intact), max(np.abs(intact.bus.load).sum(), 1.0)
        return np.bincount(tied.setting, tied.span.clip(max=reach), self._starts[-1])

    def _margins(self, network: Network, share: np.ndarray) -> np.ndarray:
        """For each generator and DC line. A line that supplies an island is free."""
        unit = network.unit
        span = (unit.pmax - unit.pmin)[: unit.n_gen + len(unit.dc_from)]
        margin = self.redispatch * span if self.redispatch else np.zeros(len(span))
        margin[unit.dc_from[share[unit.dc_from] + share[unit.dc_to] > 0]] = np.inf
        return margin

    def linked(self, network: Network, before: Affine) -> Network:
        """With the rule in each state whose cost does not count. `before` has the settings."""
        bus, tied, share = network.bus, self._tied(network), shares(network, self.case)
        others = (0, len(tied.bus) - len(tied.unit))
        margin = np.pad(self._margins(network, share), others)
        share = np.pad(share[tied.unit], others)
        # A row that the limits already imply would only leave the solver less room.
        is_needed = np.isfinite(margin) & ((tied.span > 0) | (share > 0))
        at = np.flatnonzero(is_needed & ~network.is_costed[bus.state[tied.bus]])

        sharing = at[share[at] > 0]
        _, first, island = np.unique(
            bus.island[tied.bus[sharing]], return_index=True, return_inverse=True
        )
        reach = np.full(len(first), np.inf)  # it never binds, but a bound's proof needs one
        np.minimum.at(reach, island, 1.1 * (tied.span + margin)[sharing] / share[sharing] + 0.01)
        place = tied.bus[sharing[first]]
        extra = network.extra.extended("delta", bus.island[place], place, -reach, reach)
        made_up = term("extra", extra["delta"][island]) * share[sharing]
        moved = tied.terms[at] - before[tied.setting[at]]
        moved -= made_up.sum_into(at.searchsorted(sharing), len(at))
        rows = (-margin[at], moved, margin[at], tied.setting[at], bus.state[tied.bus[at]])
        return replace(network, extra=extra).with_link(Link("response", *rows))

    def excess(
        self, before: np.ndarray, network: Network, point: AcPoint, share: np.ndarray
    ) -> float:
        """By how much one state breaks the rule, whatever its Δ. It uses no link."""
        bus, unit, starts = network.bus, network.unit, self._starts
        gens, lines = np.arange(unit.n_gen), unit.dc_from
        move = np.append(
            point.output[gens] - before[unit.row[gens]],
            point.output[lines] - before[starts[1] + unit.row[lines]],
        )
        margin, worst = self._margins(network, share), 0.0
        island, share = bus.island[unit.bus[: len(move)]], share[: len(move)]
        for own in (island == k for k in np.unique(island)):
            worst = max(worst, _least_excess(move[own], share[own], margin[own]))
        held = self._held_buses(network)
        off = [point.vm[held] - np.sqrt(before[starts[2] + bus.row[held]])]
        if stores := network.stores:
            for name, start in (("charge", starts[3]), ("discharge", starts[4])):
                off.append(point.extra[network.extra[name]] - before[start + stores.row])
        return float(np.abs(np.concatenate(off)).max(initial=worst))


def _least_excess(move: np.ndarray, share: np.ndarray, margin: np.ndarray) -> float:
    """The greatest |move − share · Δ| − margin, at a Δ that makes it as good as least."""
    at, delta = (share > 0) & np.isfinite(margin), 0.0
    if at.any():
        room = margin[at] + 1e-6  # or the rounding of a unit with a tiny share would decide
        low, high = ((move[at] + sign * room) / share[at] for sign in (-1, 1))
        delta = np.clip(move[at].sum() / share[at].sum(), low.max(), high.min())
    return float((np.abs(move - share * delta) - margin).max())

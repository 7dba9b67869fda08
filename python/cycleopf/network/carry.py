"""Which elements of one network are which of another, so that a solution can start the next."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from cycleopf.algebra.affine import sum_by
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network

_GROUP_NUMBERS: defaultdict[str, int] = defaultdict(count().__next__)  # of the extra variables


class Match:
    """`source` has for each new element its position among the old ones, or -1.

    Equal keys are paired in their order. An element without a pair may use its key in `otherwise`.
    """

    def __init__(self, old: np.ndarray, new: np.ndarray, otherwise: np.ndarray | None) -> None:
        if len(old) == len(new) and (old == new).all():
            self.source = np.arange(len(new))
            return
        old_order, new_order = old.argsort(kind="stable"), new.argsort(kind="stable")
        known, old_order = np.append(old[old_order], -1), np.append(old_order, -1)

        def look_up(keys: np.ndarray, skip: np.ndarray | int) -> np.ndarray:
            place = (known[:-1].searchsorted(keys) + skip).clip(max=len(old))
            return np.where(known[place] == keys, old_order[place], -1)

        ranked, self.source = new[new_order], np.empty(len(new), dtype=np.int64)
        self.source[new_order] = look_up(ranked, np.arange(len(new)) - ranked.searchsorted(ranked))
        if otherwise is not None:
            self.source = np.where(self.source < 0, look_up(otherwise, 0), self.source)

    def carry(self, old: Iterable[np.ndarray], default: np.ndarray | float = 0.0) -> np.ndarray:
        """The old networks' values along their last axis, with the default for new elements."""
        values = np.concatenate(list(old), axis=-1)
        if not values.shape[-1]:
            return np.zeros((*values.shape[:-1], len(self.source)), dtype=values.dtype) + default
        return np.where(self.source >= 0, values[..., self.source], default)


class Matches:
    """All the networks hold states of one case, which are known by their `label`.

    That is the number of a period, or of an outage among all of the study. With `inherit`, a state
    after an outage that the old networks lack is matched with its period.
    """

    def __init__(self, old: Sequence[Network], new: Network, inherit: bool = False) -> None:
        self.old, self.new, self._inherit = old, new, inherit and not new.is_period.all()

    def _match(self, kind: str) -> Match:
        old = np.concatenate([_keys(network, kind) for network in self.old])
        return Match(
            old, _keys(self.new, kind), _keys(self.new, kind, True) if self._inherit else None
        )

    bus = cached_property(lambda self: self._match("bus"))
    branch = cached_property(lambda self: self._match("branch"))
    unit = cached_property(lambda self: self._match("unit"))
    extra = cached_property(lambda self: self._match("extra"))

    def link(self, name: str) -> Match:
        return self._match(name)

    def outputs(self, old: Iterable[np.ndarray]) -> np.ndarray:
        return self.unit.carry(values.reshape(2, -1) for values in old).ravel()

    def point(self, *points: AcPoint) -> AcPoint:
        """The old networks' points as one of the new."""
        branch, extra, flows = self.new.branch, self.new.extra, np.zeros(0, dtype=complex)
        if len(branch.jumpers):
            pairs = zip(self.old, points, strict=True)
            series = (
                sum_by(old.branch.jumpers, x.jumper_flow, len(old.branch)) for old, x in pairs
            )
            flows = self.branch.carry(series)[branch.jumpers] + 0j
        values, tap, shift = np.clip(0.0, extra.lower, extra.upper), branch.tap, branch.shift
        if len(extra):
            values = self.extra.carry((x.extra for x in points), values)
        if branch.is_free.any():
            tap = self.branch.carry((x.tap for x in points), tap).clip(*branch.tap_range)
            shift = self.branch.carry((x.shift for x in points), shift).clip(*branch.shift_range)
        dc_flows = [x.dc_flow for x in points if x.dc_flow is not None]
        return AcPoint(
            self.bus.carry((x.vm for x in points), 1.0),
            self.bus.carry(x.va for x in points),
            self.outputs(x.output for x in points),
            flows,
            values,
            tap,
            shift,
            self.branch.carry(dc_flows) if len(dc_flows) == len(points) else None,
        )


def _keys(network: Network, kind: str, as_period: bool = False) -> np.ndarray:
    """A number for each bus, branch, unit, extra variable or row of the link of this name."""
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    label = 2 * network.period if as_period else 2 * network.label + ~network.is_period
    state = np.append(label, -1).astype(np.int64) * 2**32 + 2  # a total is in state -1
    if kind == "bus":
        return state[bus.state] + bus.row
    if kind == "branch":
        return state[bus.state[branch.from_bus]] + branch.row
    if kind == "unit":
        return state[bus.state[unit.bus]] + 2 * unit.row + (np.arange(len(unit)) >= unit.n_gen)
    if kind == "extra":
        keys, at = state[bus.state[extra.bus]] + bus.row[extra.bus], extra["overload"]
        keys[at] += branch.row[extra.element[at]] - bus.row[extra.bus[at]]
        for name, at in extra.groups.items():
            keys[at] = 64 * keys[at] + _GROUP_NUMBERS[name]
        return keys
    link = network.link(kind)
    return state[link.state] + link.element if link else np.zeros(0, dtype=np.int64)

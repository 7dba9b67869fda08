"""Which elements of one network are which of another, so that a solution can start the next."""

from dataclasses import dataclass

import numpy as np

from cycleopf.network.network import Network


@dataclass(frozen=True)
class Match:
    """For each element of the new network, its position in the old one, or -1."""

    source: np.ndarray

    def carry(self, old: np.ndarray, default: np.ndarray | float = 0.0) -> np.ndarray:
        """Values along the last axis, with the default where an element is new."""
        if not old.shape[-1]:
            return np.zeros((*old.shape[:-1], len(self.source)), dtype=old.dtype) + default
        return np.where(self.source >= 0, old[..., self.source], default)


def match(old: np.ndarray, new: np.ndarray) -> Match:
    """Equal keys are paired in their order."""
    if len(old) == len(new) and (old == new).all():
        return Match(np.arange(len(new)))
    if not len(old):
        return Match(np.full(len(new), -1))
    old_order, new_order = old.argsort(kind="stable"), new.argsort(kind="stable")
    ranked = new[new_order]
    place = old[old_order].searchsorted(ranked) + np.arange(len(new)) - ranked.searchsorted(ranked)
    found, source = old_order[place.clip(max=len(old) - 1)], np.empty(len(new), dtype=np.int64)
    source[new_order] = np.where((place < len(old)) & (old[found] == ranked), found, -1)
    return Match(source)


class Matches:
    """The two networks are states of one case, and equally numbered states correspond."""

    def __init__(self, old: Network, new: Network) -> None:
        before, after = _keys(old), _keys(new)
        self.bus, self.branch, self.unit = (
            match(before[k], after[k]) for k in ("bus", "branch", "unit")
        )
        self.output = Match(
            np.concatenate(
                [
                    self.unit.source,
                    np.where(self.unit.source < 0, -1, self.unit.source + len(old.unit)),
                ]
            )
        )
        source = np.full(len(new.extra), -1)
        for name, at in new.extra.groups.items():
            earlier, kind = old.extra[name], "branch" if name == "overload" else "bus"
            keys = [
                own[kind][(network.extra.element if kind == "branch" else network.extra.bus)[rows]]
                for own, network, rows in ((before, old, earlier), (after, new, at))
            ]
            source[at] = match(*keys).carry(earlier, -1)
        self.extra = Match(source)
        self.links = {
            link.name: match(_key(rows.state, rows.element), _key(link.state, link.element))
            for link in new.links
            if (rows := old.link(link.name))
        }


def _key(state: np.ndarray, row: np.ndarray) -> np.ndarray:
    return state.astype(np.int64) * 2**32 + row


def _keys(network: Network) -> dict[str, np.ndarray]:
    bus, branch, unit, state = network.bus, network.branch, network.unit, network.bus.state
    is_dc = np.arange(len(unit)) >= unit.n_gen
    return {
        "bus": _key(state, bus.row),
        "branch": _key(state[branch.from_bus], branch.row),
        "unit": _key(state[unit.bus], 2 * unit.row + is_dc),
    }

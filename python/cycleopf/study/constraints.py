"""The user's own constraints, as links."""

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.network.links import LimitNames, Link, term
from cycleopf.network.network import Network
from cycleopf.schema import QUANTITIES


def with_constraints(network: Network, case: Case) -> Network:
    """A row in each period; or one in all, in state -1, for a total."""
    if not len(case.constraint):
        return network
    states = np.flatnonzero(network.is_period)
    rows, element, state = [], [], []
    for k, (terms, total) in enumerate(
        zip(*(case.constraint[c] for c in ("terms", "total")), strict=True)
    ):
        parts = [
            _sums(network, case, quantity, terms) for quantity in sorted({q for q, _ in terms})
        ]
        by_state = sum(parts[1:], parts[0])[states]
        if total:
            by_state = (network.hours[states] * by_state).sum_into(np.zeros_like(states), 1)
        rows.append(by_state)
        element += [k] * len(by_state)
        state += [-1] if total else states.tolist()
    scale = constraint_scale(case)[element]
    lower, upper = case.constraint[["lower", "upper"]].to_numpy(dtype=float)[element].T / scale
    terms = Affine.stack(rows) * (case.base_mva / scale)
    names, places = LimitNames("constraint", "lower", "upper", "MW"), np.array([element, state])
    link = Link(
        "constraint", lower, terms, upper, places[0], places[1], tuning.CONSTRAINT_PENALTY, names
    )
    return network.with_link(link)


def constraint_scale(case: Case) -> np.ndarray:
    """The user's value over the link's, whose largest weight is 1."""
    largest = [max(map(abs, terms.values())) or 1.0 for terms in case.constraint["terms"]]
    return case.base_mva * np.array(largest)


def _sums(
    network: Network, case: Case, quantity: str, terms: dict[tuple[str, int], float]
) -> Affine:
    """The weighted sum of one quantity in each state. What a state lacks counts as 0."""
    table = getattr(case, QUANTITIES[quantity])
    weight = np.zeros(len(table) + 1)  # the last is for the branches inside storage units
    own = {label: value for (name, label), value in terms.items() if name == quantity}
    weight[table.index.get_indexer(list(own))] = list(own.values())
    values, row, state = _quantity(network, quantity)
    at = np.flatnonzero(weight[row])
    return (values[at] * weight[row[at]]).sum_into(state[at], len(network.hours))


def _quantity(network: Network, name: str) -> tuple[Affine, np.ndarray, np.ndarray]:
    """The quantity of every element that has it, and their rows and states."""
    unit, branch, storage, state = network.unit, network.branch, network.storage, network.bus.state
    if QUANTITIES[name] == "storage":
        assert storage is not None
        return getattr(storage, name), storage.row, storage.state
    if QUANTITIES[name] == "branch":
        return term(name, np.arange(len(branch))), branch.row, state[branch.from_bus]
    power, end = name[-2], name[-1]
    at = {"g": np.arange(unit.n_gen), "f": unit.dc_from, "t": unit.dc_to}[end]
    sign = -1.0 if name == "dcline_pf" else 1.0
    return sign * term(power, at), unit.row[at], state[unit.bus[at]]

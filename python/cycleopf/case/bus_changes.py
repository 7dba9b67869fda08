"""What a contingency does besides switching off: it changes loads, shunts and generation."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from cycleopf.case.service import bus_positions, in_service
from cycleopf.formats.tables import Tables, optional_column
from cycleopf.schema import LOAD_SHARES

BUS_COLUMNS = ("pd", "qd", "gs", "bs", *LOAD_SHARES)
# "load" is `pd`, with `qd` at a constant power factor. "pg" is that of the buses' generators.
CHANGEABLE = ("load", "pg", *BUS_COLUMNS)
_SHARES_OF = {"pd": ("p_current", "p_impedance"), "qd": ("q_current", "q_impedance")}
_NEGLIGIBLE_MW = 1e-3  # a total that is too small to be scaled


class Change(NamedTuple):
    """The buses' total becomes `factor` · total + `amount`, and each keeps its part of it.

    So a percentage is one of the load in each period or scenario.
    """

    quantity: str  # one of `CHANGEABLE`
    buses: tuple[int, ...]  # row positions
    factor: float = 1.0
    amount: float = 0.0  # MW or MVAr
    to: int | None = None  # the bus that takes over what these give up


def bus_columns(case: Tables) -> dict[str, np.ndarray]:
    return {column: optional_column(case.bus, column, 0.0) for column in BUS_COLUMNS}


def changed_buses(
    before: dict[str, np.ndarray], changes: Iterable[Change]
) -> dict[str, np.ndarray]:
    """`bus_columns` after the changes, which are made in their order."""
    bus = {column: values.copy() for column, values in before.items()}
    for quantity, buses, factor, amount, to in changes:
        if quantity == "pg":
            continue
        at, columns = list(buses), ("pd", "qd") if quantity == "load" else (quantity,)
        total = bus[columns[0]][at].sum()
        can_scale = abs(total) > _NEGLIGIBLE_MW
        for column in columns:
            old, shares = bus[column][at], _SHARES_OF.get(column, ())
            bus[column][at] = factor * old + (amount * (old / total) if can_scale else 0.0)
            parts = [float(bus[share][at] @ (old - bus[column][at])) for share in shares]
            if not can_scale and column == columns[0]:  # there is no power factor to keep
                _add(bus, column, at, amount / len(at), [0.0] * len(shares))
            if to is not None:
                _add(bus, column, [to], (old - bus[column][at]).sum(), parts)
    return bus


def _add(
    bus: dict[str, np.ndarray], column: str, at: list[int], amount: float, parts: list[float]
) -> None:
    """`parts` of the amount depend on the voltage, as in `_SHARES_OF`."""
    old = bus[column][at]
    bus[column][at] = new = old + amount
    for share, part in zip(_SHARES_OF.get(column, ()), parts, strict=True):
        bus[share][at] = (bus[share][at] * old + part) / np.where(new == 0, np.inf, new)


def changed_outputs(
    case: Tables, changes: Iterable[Change], gen_out: Collection[int]
) -> dict[int, float]:
    """The MW at which the changes hold generators, by row position."""
    if not (changes := [change for change in changes if change.quantity == "pg"]):
        return {}
    pg, held = case.gen["pg"].to_numpy(copy=True), dict[int, float]()
    rows = np.setdiff1d(producers(case), list(gen_out))
    places = bus_positions(case, case.gen, "bus")[rows]

    def set_total(buses: Collection[int], factor: float, amount: float) -> float:
        """Returns what their generators give up."""
        if not len(at := rows[np.isin(places, list(buses))]):
            return 0.0
        total = pg[at].sum()
        parts = pg[at] / total if abs(total) > _NEGLIGIBLE_MW else 1 / len(at)
        pg[at] = (factor * total + amount) * parts
        held.update(zip(at.tolist(), pg[at].tolist(), strict=True))
        return float(total - pg[at].sum())

    for _, buses, factor, amount, to in changes:
        given_up = set_total(buses, factor, amount)
        if to is not None:
            set_total([to], 1.0, given_up)
    return held


def producers(case: Tables) -> np.ndarray:
    """The generators in service, without dispatchable loads and compensators."""
    rows = in_service(case).gen
    return rows[case.gen["pmax"].to_numpy()[rows] > _NEGLIGIBLE_MW]


def apply_changes(case: Tables, changes: Collection[Change], gen_out: Collection[int]) -> None:
    before = bus_columns(case)
    for column, values in changed_buses(before, changes).items():
        if (values != before[column]).any():
            case.bus[column] = values
    if held := changed_outputs(case, changes, gen_out):
        for column in ("pg", "pmin", "pmax"):
            values = case.gen[column].to_numpy(copy=True)
            values[list(held)] = list(held.values())
            case.gen[column] = values


def prices_before(case: Tables, changes: Collection[Change], price: np.ndarray) -> np.ndarray:
    """From what more load at each bus costs after the changes, what it costs before them."""
    before, step, found = bus_columns(case), _NEGLIGIBLE_MW / 10, price.copy()
    after = changed_buses(before, changes)
    for row in {row for change in changes for row in change.buses}:
        found[row] = 0.0
        for column, part in (("pd", 1.0), ("qd", 1j)):
            more = before[column].copy()
            more[row] += step
            moved = changed_buses(before | {column: more}, changes)
            cost = price.real @ (moved["pd"] - after["pd"]) + price.imag @ (
                moved["qd"] - after["qd"]
            )
            found[row] += part * cost / step
    return found

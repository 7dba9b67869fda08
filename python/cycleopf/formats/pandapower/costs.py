"""The `poly_cost` and `pwl_cost` tables of a pandapower net."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import cost_table

Row = dict[str, Any]
CostTable: TypeAlias = pd.DataFrame | None

_TERMS = {
    "p": {"c2": "cp2_eur_per_mw2", "c1": "cp1_eur_per_mw", "c0": "cp0_eur"},
    "q": {"c2": "cq2_eur_per_mvar2", "c1": "cq1_eur_per_mvar", "c0": "cq0_eur"},
}


def read_costs(net: Any, gens: pd.DataFrame, place: str) -> tuple[CostTable, CostTable, CostTable]:
    """Active and reactive costs of `gens` (element, index), and the costs of the DC lines."""
    if net.poly_cost.empty and net.pwl_cost.empty:
        return None, None, None
    units = list(zip(gens["element"], gens["index"], strict=True))
    lines = [("dcline", index) for index in net.dcline.index]
    dispatched = {*units, *lines}
    costs: dict[tuple[str, str, int], Row] = {}
    faults = []
    for source, power, kind, index, row in (*_polynomials(net), *_piecewise(net)):
        if not isinstance(net.get(kind), pd.DataFrame) or index not in net[kind].index:
            faults.append(f"{source}: there is no {kind} {index}")
        elif (kind, index) not in dispatched:
            continue
        elif isinstance(row, str):
            faults.append(f"{source}: {row}")
        elif (power, kind) == ("q", "dcline"):
            faults.append(f"{source}: a reactive cost on a dcline is not supported")
        elif costs.setdefault((power, kind, index), row) is not row:
            faults.append(f"{source}: {kind} {index} already has a cost")
    raise_faults(place, faults)

    active, reactive = ([costs.get((power, *unit), {}) for unit in units] for power in "pq")
    flows = [costs.get(("p", *line), {}) for line in lines]
    return (
        cost_table(active, "gen"),
        cost_table(reactive, "gen") if any(reactive) else None,
        cost_table(flows, "dcline") if any(flows) else None,
    )


def _polynomials(net: Any) -> Iterator[tuple[str, str, str, int, Row | str]]:
    for number, cost in zip(net.poly_cost.index, net.poly_cost.to_dict("records"), strict=True):
        kind = cost["et"]
        for power, columns in _TERMS.items():
            terms = {term: float(cost[column]) for term, column in columns.items()}
            if not any(terms.values()):
                continue
            # runopp negates the whole polynomial of the power that these elements inject.
            if kind in ("load", "dcline"):
                terms = {term: -value for term, value in terms.items()}
            if kind == "dcline":  # our variable is the power that it draws
                terms["c1"] = -terms["c1"]
            row: Row | str = terms
            if kind in ("load", "dcline") and terms["c2"] < 0:
                row = (
                    f"runopp negates {columns['c2']} of a {kind}, which makes this cost concave; "
                    "give it a negative value"
                )
            yield f"poly_cost {number}", power, kind, cost["element"], row


def _piecewise(net: Any) -> Iterator[tuple[str, str, str, int, Row | str]]:
    for number, cost in zip(net.pwl_cost.index, net.pwl_cost.to_dict("records"), strict=True):
        row: Row | str
        try:
            corners = _corners(cost["points"])
            if cost["et"] == "load":
                corners = [(-power, total) for power, total in reversed(corners)]
            row = {"points": tuple(corners)}
        except (TypeError, ValueError, IndexError):
            row = "points must be [from, to, slope] ranges, each starting where the last one ends"
        if cost["power_type"] not in _TERMS:
            row = 'power_type must be "p" or "q"'
        yield f"pwl_cost {number}", cost["power_type"], cost["et"], cost["element"], row


def _corners(ranges: Any) -> list[tuple[float, float]]:
    start, _, slope = map(float, ranges[0])
    corners = [(start, start * slope)]
    for part in ranges:
        start, end, slope = map(float, part)
        if start != corners[-1][0]:
            raise ValueError
        corners.append((end, corners[-1][1] + (end - start) * slope))
    return corners

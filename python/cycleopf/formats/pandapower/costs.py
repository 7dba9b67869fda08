"""The `poly_cost` and `pwl_cost` tables of a pandapower net."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import pandas as pd

from cycleopf.formats.converting import cost_table, note
from cycleopf.formats.pandapower.converter import Conversion
from cycleopf.formats.uses import error_about

Row = dict[str, Any]
CostTable: TypeAlias = pd.DataFrame | None

_TERMS = {
    "p": {"c2": "cp2_eur_per_mw2", "c1": "cp1_eur_per_mw", "c0": "cp0_eur"},
    "q": {"c2": "cq2_eur_per_mvar2", "c1": "cq1_eur_per_mvar", "c0": "cq0_eur"},
}
_CONSUMERS = ("load", "storage", "dcline")  # a DC line's cost is of what it draws at from_bus
_NOT_COUNTED = "As in runopp, the costs of elements that are not controllable do not count"
_AS_DOCUMENTED = (
    "A consumer's poly_cost with a positive square term is read as pandapower documents it, "
    "though runopp negates that term and the constant"
)
_AS_COMPUTED = (
    "A consumer's poly_cost without a positive square term is read as runopp computes it, "
    "with that term and the constant negated"
)


def read_costs(
    conversion: Conversion, gens: pd.DataFrame
) -> tuple[CostTable, CostTable, CostTable]:
    """Active and reactive costs of `gens` (kind, element), and the costs of the DC lines."""
    net = conversion.original
    if net.poly_cost.empty and net.pwl_cost.empty:
        return None, None, None
    units = list(zip(gens["kind"], gens["element"], strict=True))
    lines = [("dcline", index) for index in net.dcline.index]
    dispatched = {*units, *lines}
    fixed = {(kind, k) for kind in ("sgen", "load", "storage") for k in conversion.live(kind).index}
    costs: dict[tuple[str, str, int], Row] = {}
    errors = []
    remarks: defaultdict[str, list[str]] = defaultdict(list)
    for source, power, kind, index, row in (*_polynomials(net), *_piecewise(net)):
        if not isinstance(net.get(kind), pd.DataFrame) or index not in net[kind].index:
            errors.append(f"{source}: there is no {kind} {index}")
        elif (kind, index) not in dispatched:
            if (kind, index) in fixed:
                remarks[_NOT_COUNTED].append(f"{kind} {index}")
        elif isinstance(row, str):
            errors.append(f"{source}: {row}")
        elif (power, kind) == ("q", "dcline"):
            errors.append(f"{source}: a reactive cost on a dcline is not supported")
        elif (power, kind, index) in costs:
            errors.append(f"{source}: {kind} {index} already has a cost")
        else:
            if kind in _CONSUMERS and "points" not in row:
                row, remark = _of_power_drawn(row)
                if remark:
                    remarks[remark].append(f"{kind} {index}")
            costs[power, kind, index] = _mirrored(row) if kind in ("load", "storage") else row
    conversion.errors += [error_about("gencost", error) for error in errors]
    for sentence, elements in remarks.items():
        conversion.notes += note(sentence, elements)

    active, reactive = ([costs.get((power, *unit), {}) for unit in units] for power in "pq")
    flows = [costs.get(("p", *line), {}) for line in lines]
    return (
        cost_table(active, "gen"),
        cost_table(reactive, "gen") if any(reactive) else None,
        cost_table(flows, "dcline") if any(flows) else None,
    )


def priced(net: Any, kind: str) -> list[int]:
    """The elements of one kind that have a cost."""
    return [index for _, _, of, index, _ in (*_polynomials(net), *_piecewise(net)) if of == kind]


def _of_power_drawn(terms: Row) -> tuple[Row, str | None]:
    """pandapower documents c2 p² + c1 p + c0, and its runopp computes −c2 p² + c1 p − c0.

    Only one of the two is convex, and that is taken to be the one meant.
    """
    if terms["c2"] > 0:
        return terms, _AS_DOCUMENTED
    negated = terms | {"c2": -terms["c2"], "c0": -terms["c0"]}
    return negated, _AS_COMPUTED if terms["c2"] or terms["c0"] else None


def _mirrored(row: Row) -> Row:
    """A cost of the power drawn, as one of the power injected."""
    if "points" in row:
        return {"points": tuple((-power, cost) for power, cost in reversed(row["points"]))}
    return row | {"c1": -row["c1"]}


def _polynomials(net: Any) -> Iterator[tuple[str, str, str, int, Row | str]]:
    for number, cost in zip(net.poly_cost.index, net.poly_cost.to_dict("records"), strict=True):
        for power, columns in _TERMS.items():
            terms = {term: float(cost[column]) for term, column in columns.items()}
            if any(terms.values()):
                yield f"poly_cost {number}", power, cost["et"], cost["element"], terms


def _piecewise(net: Any) -> Iterator[tuple[str, str, str, int, Row | str]]:
    for number, cost in zip(net.pwl_cost.index, net.pwl_cost.to_dict("records"), strict=True):
        row: Row | str
        try:
            row = {"points": tuple(_corners(cost["points"]))}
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

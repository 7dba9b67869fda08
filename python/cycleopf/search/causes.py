"""Exceeded limits as causes: each in a sentence, and with the edit of the case that makes room."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

import numpy as np

from cycleopf.case import Case
from cycleopf.formats.tables import optional_column
from cycleopf.network.check import FEASIBILITY_TOLERANCE, check_in_model, quantities
from cycleopf.network.links import evaluate
from cycleopf.search.outcome import Cause, Dispatch
from cycleopf.study.limits import NOUNS, BrokenLimit, broken_limits
from cycleopf.study.study import Study
from cycleopf.study.voltages import fixed_buses

_TOLERANCE = FEASIBILITY_TOLERANCE / 10
# A limit that is eased by just its excess leaves one feasible point, whose prices are infinite.
_MARGIN = 0.1
_LEAST_MARGIN = {"MW": 1.0, "MVAr": 1.0, "MVA": 1.0, "MWh": 1.0, "p.u.": 0.005, "degrees": 0.2}
# What an element needs, by its limit, or else by that limit's unit.
_NEEDS = {
    "rating": "{amount} {unit} more",
    "thermal_rating": "{amount} {unit} more",
    "ramp": "to ramp {amount} {unit} more",
    "lower": "its lower limit {amount} {way}",
    "upper": "its upper limit {amount} {way}",
    "capability curve": "its capability curve's {column} {amount} {unit} {way}",
    "p.u.": "its voltage limit {column} {amount} {unit} {way}",
    "degrees": "its {column} {amount}° {way}",
}


def describe(study: Study, elastic: Dispatch) -> list[Cause]:
    """The exceeded limits, the weightiest first."""
    point, found = elastic.point, list(_energy(study, elastic))
    for broken in broken_limits(study, point, check_in_model(elastic.network, point), _TOLERANCE):
        is_reactive = broken.unit in ("p.u.", "MVAr") or broken.limit == "capability curve"
        if broken.penalty and (elastic.is_ac or not is_reactive):
            found += [(broken.penalty * broken.excess, own) for own in _causes(study, broken)]
    return [cause for _, cause in sorted(found, key=lambda pair: -pair[0])]


def placed(study: Study, state: int, cause: Cause) -> Cause:
    """With the period and the outage of its state, in its text too."""
    if state < 0:
        return cause
    network, text = study.network, f"{cause.text} {study.places[state]}".strip()
    outage = -1 if network.is_period[state] else int(network.label[state])
    return cause._replace(text=text, period=int(network.period[state]), outage=outage)


def _causes(study: Study, broken: BrokenLimit) -> Iterator[Cause]:
    table, row, state, limit, value, allowed, unit, *_ = broken
    if limit in ("vmin", "vmax"):
        if holders := _holders(study, row, state):
            yield from (_other_set_point(study, gen, state, value) for gen in holders)
            return
        after = optional_column(study.case.bus, f"{limit}_outage")[row]
        limit += "_outage" * (not (study.network.is_period[state] or np.isnan(after)))
    if table == "reserve":
        yield placed(study, state, _less_reserve(study.case, row, allowed - value, value))
        return
    frame, change, cells = getattr(study.case, table), value - allowed, {limit: allowed}
    if limit == "rating":
        cells = {"rate_a" if study.network.is_period[state] else "rate_c": allowed}
    elif limit == "capability curve":  # both ends of the line move
        link, n = study.network.link(limit), len(study.network.unit)
        assert link is not None
        terms = link[np.array([broken.position])].on_outputs(2 * n)
        change, unit = change / float(terms.weight[terms.column >= n].sum()), "MVAr"
        columns = (f"qc{end}{'max' if change > 0 else 'min'}" for end in "12")
        cells = {column: frame[column].iat[row] for column in columns}
    elif state < 0:
        unit = "MWh"
    name, way = element_name(study.case, table, row), "higher" if change > 0 else "lower"
    subject = f"{name}, a second reference bus," if limit == "va" else name
    need = _NEEDS.get(limit) or _NEEDS.get(unit) or "its {column} {amount} {unit} {way}"
    for column, old in cells.items():
        text = need.format(column=column, amount=_enough(abs(change)), unit=unit, way=way)
        shown = column if limit == "rating" else limit
        cause = Cause(name, shown, abs(change), unit, f"{subject} needs {text}")
        if limit != "ramp":  # which no one cell holds
            margin = (_MARGIN * abs(change) + _LEAST_MARGIN[unit]) * (limit != "va")
            new = old + change + np.sign(change) * margin
            new = max(new, 0.0) if column in ("vmin", "vmin_outage", "final_energy") else new
            cause = cause._replace(
                table=table, row=frame.index[row], column=column, value=float(new)
            )
        yield placed(study, state, cause)


def _less_reserve(case: Case, zone: int, lacking: float, held: float) -> Cause:
    """A zone beyond the case's stands for the option `reserve`."""
    is_listed = zone < len(case.reserve)
    name = element_name(case, "reserve", zone) if is_listed else "the system"
    text = f"{name} must do with {_enough(lacking)} MW less reserve"
    if not is_listed:
        return Cause(name, "reserve", lacking, "MW", text)
    less = max(held - _MARGIN * lacking - _LEAST_MARGIN["MW"], 0.0)
    edit = "reserve", case.reserve.index[zone], "requirement", float(less)
    return Cause(name, "requirement", lacking, "MW", text, *edit)


def _holders(study: Study, bus: int, state: int) -> list[int]:
    """The generators whose `fixed_vg` stands in for the voltage limits of this row of buses."""
    network, unit = study.network, study.network.unit
    rows = unit.row[: unit.n_gen][network.bus.state[unit.bus[: unit.n_gen]] == state]
    return list(rows[fixed_buses(study.case)[rows] == bus])


def _other_set_point(study: Study, row: int, state: int, vm: float) -> Cause:
    gen, name = study.case.gen, element_name(study.case, "gen", row)
    change = vm - gen["vg"].iat[row]
    way, margin = "higher" if change > 0 else "lower", np.sign(change) * _LEAST_MARGIN["p.u."]
    text = f"{name} needs its fixed set point vg {_enough(abs(change))} p.u. {way}"
    edit = "gen", gen.index[row], "vg", float(vm + margin)
    return placed(study, state, Cause(name, "vg", abs(change), "p.u.", text, *edit))


def element_name(case: Case, table: str, row: int) -> str:
    frame = getattr(case, table)
    label = frame.index[row]
    if table == "reserve":
        return f"reserve zone {label!r}"
    if table in ("bus", "constraint"):
        return f"bus {label}" if table == "bus" else f"constraint {label!r}"
    if table != "branch":
        bus = frame["bus" if "bus" in frame else "from_bus"].iat[row]
        return f"{NOUNS.get(table, table)} {label} at bus {bus}"
    ends = frame[["from_bus", "to_bus"]].to_numpy()
    has_twin = (np.isin(ends, ends[row]).all(axis=1) & (frame["status"] > 0)).sum() > 1
    return f"branch {ends[row, 0]}-{ends[row, 1]}" + f" (row {label})" * bool(has_twin)


def _enough(amount: float) -> str:
    """Three digits, rounded up so that the change as written suffices."""
    upwards = Context(prec=3, rounding=ROUND_CEILING)
    return f"{upwards.create_decimal(f'{amount:.6g}'):f}"


def _energy(study: Study, elastic: Dispatch) -> Iterator[tuple[float, Cause]]:
    """All that a storage unit lacks, once, and in the period in which it would run dry or over."""
    network, point = study.network, elastic.point
    if not ((link := network.link("stored energy")) and network.storage):
        return
    errors = evaluate(link.rows, quantities(network, point, elastic.flows))
    rows, extra = network.storage.row[link.element], network.extra
    for sign, need, fate in ((1, "", "runs dry"), (-1, "room for ", "is full")):
        for row in np.unique(rows[sign * errors > _TOLERANCE]):
            own = np.flatnonzero(rows == row)
            added, at = (sign * errors[own]).clip(min=0.0), extra["energy"][own]
            spare = point.extra[at] if sign > 0 else extra.upper[at] - point.extra[at]
            state = link.state[own[(added.cumsum() > spare + FEASIBILITY_TOLERANCE).argmax()]]
            name, amount = (
                element_name(study.case, "storage", row),
                float(added.sum() * network.base_mva),
            )
            text = f"{name} needs {need}{_enough(amount)} MWh more, as it {fate}"
            cause = placed(study, state, Cause(name, "energy", amount, "MWh", text))
            yield link.penalty * added.max(), cause

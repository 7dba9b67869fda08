"""Exceeded limits in the user's terms, each with the edit of the case that makes room."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from cycleopf.methods.diagnosis import GIVE
from cycleopf.methods.outcome import Cause
from cycleopf.methods.study import Study
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, quantities
from cycleopf.network.constraints import constraint_scale
from cycleopf.network.links import Link, evaluate

# A limit that is eased by just its excess leaves one feasible point, whose prices are infinite.
_MARGIN = 0.1
_LEAST_MARGIN = {"MW": 1.0, "MVAr": 1.0, "MVA": 1.0, "MWh": 1.0, "p.u.": 0.005, "degrees": 0.2}


def describe(
    study: Study, point: AcPoint, check: AcCheck, tolerance: float = FEASIBILITY_TOLERANCE / 10
) -> list[Cause]:
    """The exceeded limits, the weightiest first."""
    namer, found = _Namer(study, point, check), []
    give = GIVE | {link.name: link.give for link in study.network.links}
    for kind, causes in namer.by_kind.items():
        excess = check.violations.get(kind, np.zeros(0))
        for k in np.flatnonzero(excess > tolerance).tolist():
            found += [(give[kind] * excess[k], cause) for cause in causes(k, float(excess[k]))]
    return [cause for _, cause in sorted(found, key=lambda pair: -pair[0])]


def _enough(amount: float) -> str:
    """Three digits, rounded up so that the change as written suffices."""
    upwards = Context(prec=3, rounding=ROUND_CEILING)
    return f"{upwards.create_decimal(f'{amount:.6g}'):f}"


def _way(sign: float) -> str:
    return "higher" if sign > 0 else "lower"


class _Namer:
    def __init__(self, study: Study, point: AcPoint, check: AcCheck) -> None:
        self.study, self.network, self.point, self.check = study, study.network, point, check
        self.base = study.network.base_mva
        self.quantities = quantities(point, check.s_from, check.s_to)
        self.by_kind = {
            "flow limit": self._rating,
            "voltage limit": self._voltage,
            "angle limit": self._angle,
            "reference angle": self._reference,
            "output limit": self._output,
            "capability curve": self._capability,
            "ramp": self._ramp,
            "stored energy": self._energy,
            "final energy": self._final_energy,
            "constraint": self._constraint,
        }

    def _cause(
        self,
        element: str,
        need: str,
        cell: tuple[str, int, str],
        change: float,
        unit: str,
        state: int,
        limit: str = "",
        start: float | None = None,
    ) -> Cause:
        """`change` is what `cell` must at least move by, from its value or else from `start`."""
        table, position, column = cell
        cases = self.study.cases
        is_own = 0 <= state < len(cases) and table != "constraint"
        frame: Any = getattr(cases[state] if is_own else self.study.case, table)
        margin = _MARGIN * abs(change) + _LEAST_MARGIN.get(unit, 0.0)
        value = frame[column].iat[position] if start is None else start
        value += change + np.sign(change) * margin * (column != "va")
        if column in ("vmin", "final_energy"):
            value = max(value, 0.0)
        text = f"{element} needs {need} {self.study.places[state] if state >= 0 else ''}".strip()
        edit = (table, frame.index[position], column, float(value))
        return Cause(element, limit or column, abs(change), unit, text, *edit, state)

    def _branch(self, k: int) -> tuple[str, int]:
        """Its name and its state."""
        branch, bus = self.network.branch, self.network.bus
        f, t = branch.from_bus[k], branch.to_bus[k]
        name = f"branch {bus.number[f]}-{bus.number[t]}"
        if (np.isin(branch.from_bus, [f, t]) & np.isin(branch.to_bus, [f, t])).sum() > 1:
            name += f" (row {self.study.case.branch.index[branch.row[k]]})"
        return name, int(bus.state[f])

    def _unit(self, k: int) -> tuple[str, int]:
        unit, bus, case = self.network.unit, self.network.bus, self.study.case
        noun, table = ("generator", case.gen) if k < unit.n_gen else ("DC line", case.dcline)
        at = unit.bus[k]
        return f"{noun} {table.index[unit.row[k]]} at bus {bus.number[at]}", int(bus.state[at])

    def _store(self, k: int) -> tuple[str, int, int]:
        """Its name, its row and its state."""
        stores, table = self.network.stores, self.study.case.storage
        assert stores is not None
        row = int(stores.row[k])
        return f"store {table.index[row]} at bus {table['bus'].iat[row]}", row, int(stores.state[k])

    def _link(self, name: str) -> Link:
        link = self.network.link(name)
        assert link is not None
        return link

    def _rating(self, k: int, excess: float) -> Iterator[Cause]:
        network, amount = self.network, excess * self.base
        unit = "MW" if network.flow_limit == "active" else "MVA"
        need, rating = f"{_enough(amount)} {unit} more", network.branch.rating[k] * self.base
        if network.branch.row[k] < 0:
            assert network.stores is not None
            name, row, state = self._store(network.stores.branch.tolist().index(k))
            yield self._cause(name, need, ("storage", row, "thermal_rating"), amount, unit, state)
            return
        name, state = self._branch(k)
        column = "rate_a" if network.is_costed[state] else "rate_c"
        cell = ("branch", network.branch.row[k], column)
        yield self._cause(name, need, cell, amount, unit, state, start=rating)

    def _voltage(self, k: int, excess: float) -> Iterator[Cause]:
        bus = self.network.bus
        if bus.row[k] >= 0:
            sign, limit = (1, "vmax") if self.point.vm[k] > bus.vmax[k] else (-1, "vmin")
            need = f"its voltage limit {limit} {_enough(excess)} p.u. {_way(sign)}"
            cell, state = ("bus", bus.row[k], limit), int(bus.state[k])
            yield self._cause(f"bus {bus.number[k]}", need, cell, sign * excess, "p.u.", state)

    def _angle(self, k: int, excess: float) -> Iterator[Cause]:
        branch, va, amount = self.network.branch, self.point.va, float(np.degrees(excess))
        over = va[branch.from_bus[k]] - va[branch.to_bus[k]] > branch.angmax[k]
        (name, state), (sign, limit) = self._branch(k), (1, "angmax") if over else (-1, "angmin")
        need, cell = (
            f"its {limit} {_enough(amount)}° {_way(sign)}",
            ("branch", branch.row[k], limit),
        )
        yield self._cause(name, need, cell, sign * amount, "degrees", state)

    def _reference(self, k: int, excess: float) -> Iterator[Cause]:
        bus = self.network.bus
        at = bus.reference[k]
        change = float(np.degrees(self.point.va[at] - bus.reference_angle[k]))
        name, need = f"bus {bus.number[at]}", f"its va {_enough(abs(change))}° {_way(change)}"
        cell, state = ("bus", bus.row[at], "va"), int(bus.state[at])
        cause = self._cause(
            f"{name}, a second reference bus,", need, cell, change, "degrees", state
        )
        yield cause._replace(element=name)

    def _output(self, k: int, excess: float) -> Iterator[Cause]:
        units = self.network.unit
        reactive, at = divmod(k, len(units))
        sign, end = 1 if self.point.output[k] > units.upper[k] else -1, ""
        if at >= units.n_gen and reactive:
            end = "f" if at in units.dc_from else "t"
        elif at >= units.n_gen:
            sign = -sign  # a DC line's limits are on what leaves its from bus
        (name, state), amount = self._unit(at), excess * self.base
        limit, unit = (
            f"{'pq'[reactive]}{'max' if sign > 0 else 'min'}{end}",
            ("MW", "MVAr")[reactive],
        )
        cell = ("gen" if at < units.n_gen else "dcline", units.row[at], limit)
        need = f"its {limit} {_enough(amount)} {unit} {_way(sign)}"
        yield self._cause(name, need, cell, sign * amount, unit, state)

    def _capability(self, k: int, excess: float) -> Iterator[Cause]:
        """Both ends of the line move, so there are two edits."""
        link, units = self._link("capability curve"), self.network.unit
        at, terms = int(link.element[k]), link[np.array([k])].on_outputs(2 * len(units))
        per_mvar = float(terms.weight[terms.column >= len(units)].sum())
        (name, state), change = self._unit(at), excess * self.base / per_mvar
        for end in "12":
            column = f"qc{end}{'max' if change > 0 else 'min'}"
            need = f"its capability curve's {column} {_enough(abs(change))} MVAr {_way(change)}"
            cell = ("gen", units.row[at], column)
            yield self._cause(name, need, cell, change, "MVAr", state, "capability curve")

    def _ramp(self, k: int, excess: float) -> Iterator[Cause]:
        (name, state), amount = self._unit(self._link("ramp").element[k]), excess * self.base
        text = f"{name} needs to ramp {_enough(amount)} MW more {self.study.places[state]}"
        yield Cause(name, "ramp", amount, "MW", text, state=state)

    def _energy(self, k: int, excess: float) -> Iterator[Cause]:
        """All that a store lacks, once, and in the period in which it would run dry or over."""
        link, extra, stores = self._link("stored energy"), self.network.extra, self.network.stores
        assert stores is not None
        name, row, _ = self._store(link.element[k])
        own = np.flatnonzero(stores.row[link.element] == row)
        values = evaluate(link.rows, self.quantities)
        sign, at = np.sign(values[k]), extra["energy"][own]
        added = (sign * values[own]).clip(min=0.0)
        if k != own[added.argmax()]:
            return
        room = self.point.extra[at] if sign > 0 else extra.upper[at] - self.point.extra[at]
        first = (added.cumsum() > room + FEASIBILITY_TOLERANCE).argmax()
        state, amount = int(link.state[own[first]]), float(added.sum() * self.base)
        need, fate = ("", "runs dry") if sign > 0 else ("room for ", "is full")
        text = f"{name} needs {need}{_enough(amount)} MWh more, as it {fate}"
        text = f"{text} {self.study.places[state]}".strip()
        yield Cause(name, "energy", amount, "MWh", text, state=state)

    def _final_energy(self, k: int, excess: float) -> Iterator[Cause]:
        (name, row, state), amount = (
            self._store(self._link("final energy").element[k]),
            excess * self.base,
        )
        need, cell = (
            f"its final_energy {_enough(amount)} MWh lower",
            ("storage", row, "final_energy"),
        )
        yield self._cause(name, need, cell, -amount, "MWh", state)

    def _constraint(self, k: int, excess: float) -> Iterator[Cause]:
        link, case = self._link("constraint"), self.study.case
        row, state = int(link.element[k]), int(link.state[k])
        value = evaluate(link.rows, self.quantities)[k]
        sign, limit = (1, "upper") if value > link.upper[k] else (-1, "lower")
        amount, unit = excess * constraint_scale(case)[row], "MWh" if state < 0 else "MW"
        name, need = (
            f"constraint {case.constraint.index[row]!r}",
            f"its {limit} limit {_enough(amount)} {_way(sign)}",
        )
        start = (link.upper if sign > 0 else link.lower)[k] * constraint_scale(case)[row]
        yield self._cause(
            name, need, ("constraint", row, limit), sign * amount, unit, state, start=start
        )

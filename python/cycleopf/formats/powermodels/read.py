"""PowerModels network data to tables, with the meaning that its `solve_opf` gives it."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import raise_faults
from cycleopf.formats.converting import (
    JUST_ABOVE_ZERO_MW,
    cost_table,
    is_dispatchable_load,
)
from cycleopf.formats.powermodels.write import (
    CAPABILITY_CURVE,
    FULL_TURN,
    GEN_POWERS,
    RAMPS,
    RATINGS,
)
from cycleopf.formats.tables import Tables
from cycleopf.schema import BRANCH, BUS, DCLINE, GEN, MAX_COST_DEGREE, Defaults

Components = dict[int, Mapping[str, Any]]

# Table -> what it holds and the flags that take one of them out of the network when zero.
_UNSUPPORTED = {
    "storage": ("storage", ["status"]),
    "switch": ("a closed switch", ["status", "state"]),
    "ne_branch": ("a candidate branch for network expansion", ["br_status"]),
    "convdc": ("a converter of a DC grid", ["status"]),
    "branchdc": ("a branch of a DC grid", ["status"]),
}
# Key -> default. Limits must be present; null, as PowerModels writes Inf, is no limit.
_BUS: Defaults = {
    "bus_type": None, "vmin": None, "vmax": None, "vm": 1.0, "va": 0.0, "base_kv": 0.0,
    "area": 1, "zone": 1,
}  # fmt: skip
_GEN: Defaults = {"gen_bus": None, "gen_status": 1} | {
    key: default for key, default in GEN.items() if key not in ("bus", "status")
}
_ENDS: Defaults = {"f_bus": None, "t_bus": None, "br_status": 1}
_BRANCH: Defaults = _ENDS | dict.fromkeys([*RATINGS, "c_rating_a", "angmax"], math.inf) | {
    "br_r": None, "br_x": None, "g_fr": 0.0, "b_fr": 0.0, "g_to": 0.0, "b_to": 0.0,
    "tap": 1.0, "shift": 0.0, "angmin": -math.inf,
}  # fmt: skip
_DC_POWERS: Defaults = dict.fromkeys(["pf", "pt", "qf", "qt", "loss0"], 0.0) | {
    f"{power}{side}{end}": None for power in "pq" for side in ("min", "max") for end in "ft"
}
_DCLINE: Defaults = _ENDS | _DC_POWERS | {"loss1": 0.0, "vf": 1.0, "vt": 1.0}


def is_powermodels(mapping: Mapping[str, Any]) -> bool:
    """Whether a dict is PowerModels data rather than PYPOWER's matrices."""
    return any(isinstance(mapping.get(key), Mapping) for key in ("bus", "nw", "it"))


def from_powermodels(mapping: Mapping[str, Any], name: str, path: str | None = None) -> Tables:
    """Read one network, per unit or in mixed units, and list every fault at once."""
    return _Reader(mapping, path or name).tables(name, path)


class _Reader:
    def __init__(self, data: Mapping[str, Any], place: str) -> None:
        self.data, self.place = data, place
        self.faults: list[str] = []
        self._check_top_level()
        self.base = float(data["baseMVA"])
        self.megawatts = self.base if data.get("per_unit") else 1.0
        self.degrees = 180 / math.pi if data.get("per_unit") else 1.0
        # Our writer's stand-in for infinity, which is per unit whatever the other units are.
        self.unlimited = _number(data.get("unlimited")) or math.inf

    def tables(self, name: str, path: str | None) -> Tables:
        self._refuse_unsupported()
        gens, dclines = self._components("gen"), self._components("dcline")
        own_name = self.data.get("name")
        tables = Tables(
            name=own_name if isinstance(own_name, str) and own_name and not path else name,
            base_mva=self.base,
            bus=self._buses(),
            gen=self._generators(gens),
            branch=self._branches(),
            gencost=self._costs("gen", gens, self.megawatts),
            qcost=self._costs("gen", _reactive_costs(gens), 1.0, optional=True),
            dcline=self._dclines(dclines),
            dclinecost=self._costs("dcline", dclines, self.megawatts, optional=True),
            path=path,
        )
        raise_faults(self.place, self.faults)
        return tables

    def _check_top_level(self) -> None:
        data = self.data
        if "it" in data:
            self.faults.append('multi-infrastructure data is not supported; pass data["it"]["pm"]')
        elif data.get("multinetwork") or "nw" in data:
            self.faults.append("multinetwork data is not supported; pass one network at a time")
        elif data.get("time_series"):
            self.faults.append("time_series is not supported; pass one time step at a time")
        elif data.get("conductors", 1) != 1 or "conductor_ids" in data:
            self.faults.append("data with several conductors (unbalanced) is not supported")
        else:
            missing = [key for key in ("baseMVA", "bus", "gen", "branch") if key not in data]
            self.faults += [f"the PowerModels data has no {key}" for key in missing]
            if "baseMVA" in data and not 0 < (_number(data["baseMVA"]) or 0) < math.inf:
                self.faults.append(
                    f"baseMVA must be a positive number, not {data['baseMVA']!r:.40}"
                )
            if data.get("per_unit", False) not in (True, False):
                self.faults.append(f"per_unit must be true or false, not {data['per_unit']!r:.40}")
        raise_faults(self.place, self.faults)

    def _refuse_unsupported(self) -> None:
        for kind, (what, flags) in _UNSUPPORTED.items():
            for index, item in self._components(kind).items():
                if all(item.get(flag, 1) != 0 for flag in flags):
                    self.faults.append(
                        f"{kind} {index}: {what} is not supported; remove it or set {flags[0]} to 0"
                    )

    def _components(self, kind: str) -> Components:
        """One table's entries, in the order of their indices."""
        table = self.data.get(kind) or {}
        if not isinstance(table, Mapping):
            self.faults.append(f"{kind} must be a dict of components keyed by index")
            return {}
        found: Components = {}
        for key, item in table.items():
            if not isinstance(item, Mapping):
                self.faults.append(f"{kind} {key} must be a dict of fields")
                continue
            # PowerModels builds its model from the keys, and only checks `index`.
            index = int(key) if str(key).isdecimal() and len(str(key)) < 16 else None
            if index is None or index in found:
                self.faults.append(f"{kind} {key!r:.40}: the key must be a distinct whole number")
            elif item.get("index", index) != index:
                self.faults.append(f"{kind} {key}: its index is {item['index']!r:.40}")
            else:
                found[index] = item
        return dict(sorted(found.items()))

    def _numbers(self, kind: str, items: Components, schema: Defaults) -> pd.DataFrame:
        columns = {}
        for key, default in schema.items():
            column = []
            for index, item in items.items():
                value = item.get(key, default)
                if value is None and key in item:
                    value = _meaning_of_null(key, default)
                number = _number(value)
                if number is None:
                    what = (
                        f"must be a number, not {item[key]!r:.40}" if key in item else "is missing"
                    )
                    self.faults.append(f"{kind} {index}: {key} {what}")
                column.append(number)
            columns[key] = np.array(column, dtype=float)
        return pd.DataFrame(columns, index=pd.Index(list(items), dtype=int))

    def _powers(self, values: pd.DataFrame) -> pd.DataFrame:
        megawatts = values * self.megawatts
        absent = np.isclose(megawatts.abs(), self.unlimited * self.base, rtol=1e-12, atol=0)
        return megawatts.mask(absent, np.copysign(np.inf, megawatts))

    def _buses(self) -> pd.DataFrame:
        items = self._components("bus")
        bus = self._numbers("bus", items, _BUS).rename(columns={"bus_type": "type"})
        bus["va"] *= self.degrees
        for kind, columns in (("load", ["pd", "qd"]), ("shunt", ["gs", "bs"])):
            at = f"{kind}_bus"
            schema: Defaults = {at: None, "status": 1} | dict.fromkeys(columns)
            parts = self._numbers(kind, self._components(kind), schema)
            for index, number in parts.loc[~parts[at].isin(bus.index), at].dropna().items():
                self.faults.append(f"{kind} {index}: there is no bus {number:.15g}")
            # An isolated bus keeps its load, as in MATPOWER, where it does not count either.
            counts = (parts["status"] != 0) | parts[at].isin(bus.index[bus["type"] == 4])
            totals = parts[counts].groupby(at)[columns].sum()
            bus[columns] = totals.reindex(bus.index, fill_value=0.0).to_numpy() * self.megawatts
        return _with_names(bus[list(BUS)], items).rename_axis("bus")

    def _generators(self, items: Components) -> pd.DataFrame:
        gen = self._numbers("gen", items, _GEN | {"mbase": self.base})
        gen[GEN_POWERS + RAMPS] = self._powers(gen[GEN_POWERS + RAMPS])
        gen["bus"], gen["status"] = gen["gen_bus"], (gen["gen_status"] != 0).astype(int)
        held = np.array([bool(item.get("constant_power_factor")) for item in items.values()], bool)
        gen.loc[is_dispatchable_load(gen) & ~held, "pmax"] = JUST_ABOVE_ZERO_MW
        return _by_row(_with_names(gen[list(GEN)], items), "gen")

    def _branches(self) -> pd.DataFrame:
        items = self._components("branch")
        given = self._numbers("branch", items, _BRANCH)
        rated = given[[*RATINGS, "c_rating_a"]].replace(0.0, np.inf) * self.megawatts
        for index in given.index[(rated["c_rating_a"] < np.inf) & (given["br_status"] != 0)]:
            self.faults.append(
                f"branch {index}: c_rating_a is not supported; "
                'rename it to rate_a and solve with flow_limit="current"'
            )
        angles = given[["angmin", "angmax"]] * self.degrees
        neither = (angles == 0).all(axis=1)
        turn = math.degrees(FULL_TURN) - 1e-3  # files round 2π to as few as six digits
        even = given["b_fr"] == given["b_to"]
        branch = rated.assign(
            **_ends(given),
            r=given["br_r"],
            x=given["br_x"],
            b=(2 * given["b_fr"]).where(even, 0.0),
            tap=given["tap"].replace(0.0, 1.0),
            shift=given["shift"] * self.degrees,
            angmin=angles["angmin"].mask(neither | (angles["angmin"] <= -turn), -np.inf),
            angmax=angles["angmax"].mask(neither | (angles["angmax"] >= turn), np.inf),
            g_from=given["g_fr"],
            b_from=given["b_fr"].mask(even, 0.0),
            g_to=given["g_to"],
            b_to=given["b_to"].mask(even, 0.0),
        )
        return _by_row(_with_names(branch[list(BRANCH)], items), "branch")

    def _dclines(self, items: Components) -> pd.DataFrame:
        given = self._numbers("dcline", items, _DCLINE)
        mw = self._powers(given[list(_DC_POWERS)])
        for index in given.index[given["loss1"] >= 1]:
            self.faults.append(f"dcline {index}: loss1 must be below 1")
        # The to-end limits bound pf too, through pt = loss0 - (1 - loss1) pf.
        low, high = ((mw["loss0"] - mw[key]) / (1 - given["loss1"]) for key in ("pmaxt", "pmint"))
        rounding, far = 1e-9 * self.base, self.unlimited * self.base
        line = given.assign(
            **_ends(given),
            pf=mw["pf"], pt=-mw["pt"], qf=-mw["qf"], qt=-mw["qt"], loss0=mw["loss0"],
            pmin=mw["pminf"].mask((low > mw["pminf"] + rounding) & (low > -far), low),
            pmax=mw["pmaxf"].mask((high < mw["pmaxf"] - rounding) & (high < far), high),
            qminf=-mw["qmaxf"], qmaxf=-mw["qminf"], qmint=-mw["qmaxt"], qmaxt=-mw["qmint"],
        )  # fmt: skip
        return _by_row(_with_names(line[list(DCLINE)], items), "dcline")

    def _costs(
        self, kind: str, items: Components, unit: float, optional: bool = False
    ) -> pd.DataFrame | None:
        """A cost table, where one unit of the data's power is `unit` MW or MVAr."""
        if not any(_is_priced(item) if optional else "cost" in item for item in items.values()):
            return None
        rows = []
        for index, item in items.items():
            excused = optional or item.get("gen_status") == 0
            try:
                rows.append(_cost_row(item, unit) if "cost" in item or not excused else {})
            except ValueError as error:
                self.faults.append(f"{kind} {index}: {error}")
                rows.append({})
        return cost_table(rows, kind)


def _number(value: Any) -> float | None:
    if isinstance(value, float):  # by far the most common, and much quicker to test
        return None if math.isnan(value) else value
    if not isinstance(value, Real | np.bool_):
        return None
    try:
        return _number(float(value))
    except OverflowError:
        return None


def _meaning_of_null(key: str, default: float | None) -> float | None:
    if key in CAPABILITY_CURVE or not ("min" in key or "max" in key or key in RATINGS):
        # Only what does not shape the optimum may be unknown.
        return default if key in ("vm", "va", "pg", "qg", "pf", "pt", "qf", "qt", *RAMPS) else None
    return -math.inf if "min" in key else math.inf


def _reactive_costs(gens: Components) -> Components:
    return {
        index: gen["qcost"] if isinstance(gen.get("qcost"), Mapping) else {}
        for index, gen in gens.items()
    }


def _is_priced(item: Mapping[str, Any]) -> bool:
    return "cost" in item and not (isinstance(item["cost"], list) and not item["cost"])


def _cost_row(item: Mapping[str, Any], unit: float) -> dict[str, Any]:
    given = item.get("cost")
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        raise ValueError("cost must be a list of numbers, since other generators have one")
    values = [number for number in map(_number, given) if number is not None]
    if len(values) < len(given):
        raise ValueError("cost must hold only numbers")
    model = _number(item.get("model"))
    if model not in (1, 2):
        raise ValueError("model must be 1 (piecewise linear) or 2 (polynomial)")
    count = len(values) / (2 if model == 1 else 1)
    if _number(item.get("ncost", count)) != count or count % 1:
        raise ValueError(f"ncost does not match the {len(values)} values of cost")
    row: dict[str, Any] = {key: _number(item.get(key)) or 0.0 for key in ("startup", "shutdown")}
    if model == 1:
        corners = zip(values[::2], values[1::2], strict=True)
        return row | {"points": tuple((power * unit, cost) for power, cost in corners)}
    if count > MAX_COST_DEGREE + 1:
        raise ValueError(f"a polynomial of a degree above {MAX_COST_DEGREE} is not supported")
    with np.errstate(all="ignore"):
        terms = np.array(values[::-1]) / unit ** np.arange(float(count))
    return row | {f"c{degree}": term for degree, term in enumerate(terms) if term}


def _ends(given: pd.DataFrame) -> dict[str, pd.Series]:
    status = (given["br_status"] != 0).astype(int)
    return {"from_bus": given["f_bus"], "to_bus": given["t_bus"], "status": status}


def _with_names(table: pd.DataFrame, items: Components) -> pd.DataFrame:
    names = [item.get("name") for item in items.values()]
    if any(name is not None for name in names):
        return table.assign(name=["" if name is None else str(name) for name in names])
    return table.copy()


def _by_row(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Number the rows from 1, and keep PowerModels' own numbers where they differ."""
    rows = pd.RangeIndex(1, len(table) + 1, name=kind)
    if not rows.equals(table.index):
        table = table.assign(source_index=table.index)
    return table.set_axis(rows)

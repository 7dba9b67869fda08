"""A feeder as its user edits it: tables beside the circuit that OpenDSS has read."""

from copy import copy
from math import inf
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.strays import misspelt
from cycleopf.errors import CaseError, listing, raise_faults
from cycleopf.feeder.circuit import EARTH, Circuit, Device
from cycleopf.feeder.topology import Topology
from cycleopf.formats.opendss import OfAFeeder
from cycleopf.study.options import is_number

TABLES = ("bus", "branch", "load", "gen", "regulator")
_ATTRIBUTES = (*TABLES, "name", "price", "notes", "input_paths")
_FROM_THE_FILE = {"kv", "earthed", "kind", "from_bus", "to_bus", "phases", "model", "terminals"}
_MAY_BE_INFINITE = {"vmax", "rate_amps", "pmin", "pmax", "qmin", "qmax", "smax", "vmaxpu"}
_NOT_NEGATIVE = {"vmin", "smax", "vlowpu", "vminpu", "vcutoffpu", "tap_step"}
_POSITIVE = {"vmax", "rate_amps", "vmaxpu"}
_ORDERED = (("vmin", "vmax"), ("pmin", "pmax"), ("qmin", "qmax"), ("tap_min", "tap_max"))
_GEN = (
    "kind", "terminals", "pg", "qg", "pmin", "pmax", "qmin", "qmax", "smax", "c1", "vminpu",
    "vmaxpu", "status",
)  # fmt: skip


class Feeder(OfAFeeder):
    """An unbalanced network that `load` has read from OpenDSS files; see docs/feeders.md."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._topology = circuit, Topology(circuit)
        self.name, self.price = circuit.name, float(circuit.price)
        self.notes, self.input_paths = list(circuit.notes), tuple(circuit.paths)
        self._as_read = _tables(circuit, self._topology)
        self.bus, self.branch, self.load, self._gen, self.regulator = (
            self._as_read[name].copy() for name in TABLES
        )
        self._added: dict[str, tuple[Any, ...]] = {}  # rows join `gen` together, which is quicker

    @property
    def gen(self) -> pd.DataFrame:
        if self._added:
            rows = _table("gen", list(self._added), list(self._added.values()), _GEN)
            self.gen = pd.concat([self._gen, rows]) if len(self._gen) else rows
        return self._gen

    @gen.setter
    def gen(self, table: pd.DataFrame) -> None:
        self._gen, self._added = table, {}

    def add_gen(
        self,
        terminals: str,
        pmin: float = 0,
        pmax: float = 0,
        qmin: float = 0,
        qmax: float = 0,
        smax: float = inf,
        c1: float = 0,
    ) -> str:
        """Add a generator and return its label.

        Its limits are in MW, MVAr and MVA, and `c1` is its price per MWh. `terminals` says where it
        is connected: "675.1" is from node 1 of bus 675 to earth, "671.1.2" is between two nodes,
        and "675" shares the output equally among all phases.
        """
        given = {"pmin": pmin, "pmax": pmax, "qmin": qmin, "qmax": qmax, "smax": smax, "c1": c1}
        errors = [
            f"{k} must be a number, not {v!r:.40}" for k, v in given.items() if not is_number(v)
        ]
        if isinstance(terminals, float):
            errors.append(f'terminals must be text, such as "{terminals}"')
        raise_faults("add_gen", errors)
        limits = {name: np.array([float(value)]) for name, value in given.items()}
        raise_faults("add_gen", [problem for problem, rows in _problems(limits) if rows.any()])
        try:
            self._topology.parts_at(terminals)
        except CaseError as error:
            raise CaseError(f"add_gen: {error}.") from None
        number = len(self._gen) + len(self._added) + 1
        while (label := f"gen{number}") in self._added or label in self._gen.index:
            number += 1
        numbers = (min(max(0, pmin), pmax), min(max(0, qmin), qmax), *given.values(), 0, inf)
        self._added[label] = ("added", str(terminals), *map(float, numbers), 1)
        return label

    def copy(self) -> "Feeder":
        """Return a copy that can be edited without changing this feeder."""
        tables, other = {name: getattr(self, name).copy() for name in TABLES}, copy(self)
        for name, table in tables.items():
            setattr(other, name, table)
        other.notes = list(self.notes)
        return other

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(getattr(self, name)):,}" for name in TABLES)
        return f"Feeder({self.name!r}, {sizes})"


def checked(feeder: Feeder) -> Feeder:
    """A copy whose tables are in the file's order, or an error that lists what is wrong in them."""
    for name in (name for name in TABLES if not isinstance(getattr(feeder, name), pd.DataFrame)):
        raise CaseError(f"{feeder.name}: {name} must be a DataFrame.")
    errors, feeder = _stray_attributes(feeder), feeder.copy()
    if "tap_step" not in feeder.regulator:  # as in a `Case`, that makes the taps continuous
        feeder.regulator["tap_step"] = 0.0
    if not (is_number(feeder.price) and abs(feeder.price) < inf):
        errors.append(f"price must be a finite number, not {feeder.price!r:.40}")
    for name, as_read in feeder._as_read.items():
        table = getattr(feeder, name)
        if wrong := _shape_errors(name, table, as_read):
            errors += wrong
            continue
        table = table if name == "gen" else table.reindex(as_read.index)
        if len(text := table.columns.difference(as_read.columns, sort=False)):
            note = f"These columns of {name} are not read: {listing(text, 8)}."
            feeder.notes += [note] * (note not in feeder.notes)
        numbers, problems = {}, []
        for column in as_read:
            if column in _FROM_THE_FILE:
                own = as_read[column].reindex(table.index)
                is_edited = (own.notna() & (own != table[column])).to_numpy(bool, na_value=True)
                problems.append((f"{column} can be changed only in the file", is_edited))
            else:
                values = pd.to_numeric(table[column], errors="coerce")
                numbers[column] = table[column] = values.to_numpy(float, na_value=np.nan)
        if name == "load":
            is_stray = (numbers["vcutoffpu"] > 0) & (as_read["model"] != 8).to_numpy(bool)
            problems.append(("vcutoffpu is only for a ZIPV load (model 8)", is_stray))
        for problem, rows in problems + _problems(numbers):
            errors += [f"{name} {listing(table.index[rows], 5)}: {problem}"] if rows.any() else []
        if "status" in table:
            table["status"] = (table["status"] > 0).astype(int)
        setattr(feeder, name, table)
    raise_faults(feeder.name, errors)
    return feeder


def _stray_attributes(feeder: Feeder) -> list[str]:
    """Python accepts `feeder.vmin = 0.9` and `feeder.bus.v_min = 0.9`, and nothing reads them."""
    places: dict[str, tuple[object, tuple[str, ...]]] = {"feeder": (feeder, _ATTRIBUTES)}
    places |= {f"feeder.{name}": (getattr(feeder, name), ()) for name in TABLES}
    return [
        f"{place}.{key} is an attribute that is not read; edit a column of a table"
        for place, (owner, known) in places.items()
        for key in vars(owner)
        if key not in known and not key.startswith("_")
    ]


def _shape_errors(name: str, table: pd.DataFrame, as_read: pd.DataFrame) -> list[str]:
    meant = dict(misspelt(table.columns, as_read.columns))
    extra = [
        f"{column} (its name is {meant[column]})" if column in meant else column
        for column, values in table.items()
        if column not in as_read
        and (column in meant or any(isinstance(v, Number | np.bool_) for v in values.dropna()))
    ]
    found = {
        "lacks the columns {}": as_read.columns.difference(table.columns),
        "has columns that a feeder does not use: {}": extra,
        "repeats the columns {}": table.columns[table.columns.duplicated()],
        "repeats the labels {}": table.index[table.index.duplicated()],
    }
    if name != "gen":
        found["lacks the rows {}; only gen may lose rows"] = as_read.index.difference(table.index)
        found["has rows that the file has not: {}"] = table.index[~table.index.isin(as_read.index)]
    return [f"{name} {text.format(listing(own, 5))}" for text, own in found.items() if len(own)]


def _problems(numbers: dict[str, np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """Each rule, with the rows that break it."""
    found = []
    for column, values in numbers.items():
        if column in _MAY_BE_INFINITE:
            wrong_side = inf if column.endswith("min") else -inf
            found.append((f"{column} must be a number", np.isnan(values) | (values == wrong_side)))
        else:
            found.append((f"{column} must be a finite number", ~np.isfinite(values)))
        if column in _NOT_NEGATIVE:
            found.append((f"{column} must be 0 or more", values < 0))
        if column in _POSITIVE:
            found.append((f"{column} must be above 0", values <= 0))
        if column == "tap":
            found.append(("tap must not be 0", values == 0))
    for low, high in (pair for pair in _ORDERED if pair[0] in numbers):
        found.append((f"{low} is above {high}", numbers[low] > numbers[high]))
    if "smax" in numbers:
        least = (np.clip(0, numbers[f"{k}min"], numbers[f"{k}max"]) for k in "pq")
        is_short = np.hypot(*least) > numbers["smax"] * (1 + 1e-9)
        found.append(("smax is less than the other limits need", is_short))
    return found


def _table(name: str, labels: list[str], rows: list[Any], columns: Any) -> pd.DataFrame:
    table = pd.DataFrame(rows, pd.Index(labels, dtype=object, name=name), list(columns))
    numeric = (column for column in columns if column not in _FROM_THE_FILE)
    return table.astype({column: int if column == "status" else float for column in numeric})


def _tables(circuit: Circuit, topology: Topology) -> dict[str, pd.DataFrame]:
    def terminals(device: Device) -> str:
        nodes = dict.fromkeys([*device.ends[:, 0].tolist(), *device.ends[:, 1].tolist()])
        names = [circuit.nodes[node].rpartition(".") for node in nodes if node != EARTH]
        return ".".join([names[0][0], *(number for _, _, number in names)]) if names else ""

    def load(own: Device) -> tuple[Any, ...]:
        power, cutoff = own.power / 1e6, own.shape[6] if own.model == 8 else 0.0
        return terminals(own), own.model, power.real, power.imag, *own.band, cutoff, 1

    def gen(own: Device) -> tuple[Any, ...]:
        kind, p, q = own.name.partition(".")[0], own.power.real, own.power.imag
        p_range = (p, p) if kind == "storage" else (min(p, 0), max(p, 0))
        powers = np.array([p, q, *p_range, *own.q_range, own.rating]) / 1e6
        return kind, terminals(own), *powers, 0, *own.band[1:], 1

    kv = np.sqrt(3) * circuit.base_volts / 1e3
    ends = np.array(circuit.buses, dtype=object)[topology.end_buses].tolist()
    branches = zip(circuit.branches, ends, strict=True)
    taps = [own.transformer for own in circuit.regulators]
    contents = {
        "bus": (
            circuit.buses,
            [(*own, 0.95, 1.05) for own in zip(kv, topology.is_earthed, strict=True)],
            ("kv", "earthed", "vmin", "vmax"),
        ),
        "branch": (
            [own.name for own in circuit.branches],
            [(own.kind, *buses, own.phases, own.amps, own.in_service) for own, buses in branches],
            ("kind", "from_bus", "to_bus", "phases", "rate_amps", "status"),
        ),
        "load": (
            [own.name for own in circuit.loads],
            list(map(load, circuit.loads)),
            ("terminals", "model", "pd", "qd", "vlowpu", "vminpu", "vmaxpu", "vcutoffpu", "status"),
        ),
        "gen": ([own.name for own in circuit.gens], list(map(gen, circuit.gens)), _GEN),
        "regulator": (
            [
                name + f" winding {own.winding}" * (taps.count(name) > 1)
                for name, own in zip(taps, circuit.regulators, strict=True)
            ],
            [own[2:] for own in circuit.regulators],
            ("tap", "tap_min", "tap_max", "tap_step"),
        ),
    }
    return {name: _table(name, *own) for name, own in contents.items()}

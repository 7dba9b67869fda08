"""Lists of outages: by a keyword, from a scenario table, or from a file of contingencies."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.case.bridges import is_bridge
from cycleopf.case.bus_changes import Change, bus_columns, changed_buses
from cycleopf.case.case import Case
from cycleopf.case.changes import Scenario, branch_titles, target_heading
from cycleopf.case.headings import HEADINGS
from cycleopf.case.outage_records import FURTHER_KEYS, FurtherParts, change_record
from cycleopf.case.scenarios import read_scenarios
from cycleopf.case.service import branch_ends, in_service
from cycleopf.errors import CaseError, raise_faults
from cycleopf.files.text import recorded_reads
from cycleopf.formats.converting import note
from cycleopf.formats.matpower.contingencies import read_contab
from cycleopf.formats.psse.contingencies import read_con

KEYWORDS = ("branches", "generators", "all")
_COLUMNS = "name, branch_out, gen_out and note"
_CHOICES = (
    'Give "branches", "generators", "all", a table, CSV or .xlsx file of name, branch_out and '
    "gen_out, a MATPOWER contab or a PSS/E .con file."
)


class Outage(NamedTuple):
    name: str
    branch_out: tuple[int, ...] = ()  # row positions
    gen_out: tuple[int, ...] = ()
    dcline_out: tuple[int, ...] = ()
    bus_out: tuple[int, ...] = ()  # all that ends there is in the lists above, except storage
    changes: tuple[Change, ...] = ()

    def added_to(self, scenario: Scenario) -> Scenario:
        return replace(
            scenario,
            name=f"{scenario.name}: {self.name}" if scenario.name else self.name,
            branch_out=(*scenario.branch_out, *self.branch_out),
            gen_out=(*scenario.gen_out, *self.gen_out),
            dcline_out=self.dcline_out,
            bus_out=self.bus_out,
            changes=self.changes,
        )

    def loads(self, case: Case) -> np.ndarray:
        """`pd` of each bus after it, whether or not that can be supplied."""
        if not self.changes:
            return case.bus["pd"].to_numpy()
        return changed_buses(bus_columns(case), self.changes)["pd"]


def read_outages(source: Any, case: Case) -> tuple[list[Outage], list[str]]:
    """The outages of a checked case, whose names differ, and notes on what was left out.

    The files that are read join the inputs of `case`.
    """
    if isinstance(source, str) and source in KEYWORDS:
        return _every(source, case)
    place = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "outages"
    notes: list[str] = []
    with recorded_reads() as paths:
        outages = _listed(source, case, place, notes)
    case.add_input_paths(paths)
    counts = Counter(outage.name for outage in outages)
    errors = [f"{n} outages are named {name!r:.60}" for name, n in counts.items() if n > 1]
    raise_faults(place, errors if outages else ["it lists no outage"])
    return outages, notes + _doubts(outages, case)


def _doubts(outages: list[Outage], case: Case) -> list[str]:
    working = in_service(case)
    branches, gens, lines = (
        set(own.tolist()) for own in (working.branch, working.gen, working.dcline)
    )
    idle = [
        outage.name
        for outage in outages
        if branches.isdisjoint(outage.branch_out)
        and gens.isdisjoint(outage.gen_out)
        and lines.isdisjoint(outage.dcline_out)
        and not outage.changes
    ]
    before = bus_columns(case)
    negative = [
        outage.name
        for outage in outages
        if outage.changes
        and (changed_buses(before, outage.changes)["pd"][before["pd"] >= 0] < -1e-6).any()
    ]
    return [
        *note(f"Outages that remove nothing that is in service ({len(idle):,})", idle),
        *note(
            "Outages that take more load from a bus than it has, and leave it negative", negative
        ),
    ]


def refuse_relative_generation(outages: Iterable[Outage], option: str) -> None:
    """A step from the present output means nothing where the dispatch is still to be chosen."""
    raise_faults(
        option,
        [
            f"outage {outage.name} changes generation from its present output, which only "
            "power_flow knows; set it to a number of MW, or remove the machine"
            for outage in outages
            if any(
                own.quantity == "pg" and (own.factor or own.to is not None)
                for own in outage.changes
            )
        ],
    )


def as_records(outages: Iterable[Outage], case: Case) -> list[dict[str, Any]]:
    """As `read_outages` takes them."""
    records = []
    for outage in outages:
        record: dict[str, Any] = {"name": outage.name}
        for table in ("branch", "gen", "dcline", "bus"):
            rows = getattr(outage, key := f"{table}_out")
            if rows or key not in FURTHER_KEYS:
                record[key] = getattr(case, table).index[list(rows)].tolist()
        if outage.changes:
            record["changes"] = [change_record(change, case) for change in outage.changes]
        records.append(record)
    return records


def each_branch(case: Case) -> list[Outage]:
    """An outage of each branch in service, also of those that split the network."""
    rows = in_service(case).branch.tolist()
    return [Outage(name, (row,)) for name, row in zip(branch_titles(case, rows), rows, strict=True)]


def with_each_outage(scenarios: Iterable[Scenario], outages: list[Outage]) -> list[Scenario]:
    """Each scenario once for every outage."""
    refuse_relative_generation(outages, "outages")
    return [outage.added_to(scenario) for scenario in scenarios for outage in outages]


def _every(keyword: str, case: Case) -> tuple[list[Outage], list[str]]:
    working = in_service(case)
    outages: list[Outage] = []
    splitting: list[Outage] = []
    if keyword != "generators":
        f, t = branch_ends(case)
        splits = is_bridge(len(case.bus), f[working.branch], t[working.branch])
        for outage, is_splitting in zip(each_branch(case), splits.tolist(), strict=True):
            (splitting if is_splitting else outages).append(outage)
    if keyword != "branches":
        labels, buses = case.gen.index, case.gen["bus"].to_numpy()
        outages += [
            Outage(f"generator {labels[row]} (bus {buses[row]})", gen_out=(row,))
            for row in working.gen.tolist()
        ]
    sentence = f"Branch outages that are left out as they split the network ({len(splitting):,})"
    return outages, note(sentence, (outage.name for outage in splitting))


def _listed(source: Any, case: Case, place: str, notes: list[str]) -> list[Outage]:
    if isinstance(source, str | os.PathLike):
        suffix = Path(place).suffix.lower()
        if suffix == ".con":
            path = os.path.expanduser(place)  # noqa: PTH111
            return _by_position(read_con(path, case, notes), case, place)
        if suffix in (".m", ".mat") or (not suffix and Path(place).name.startswith("contab")):
            return _by_position(read_contab(place, case), case, place)
        if not (suffix or os.path.exists(place)):  # noqa: PTH110 (pathlib raises on a long name)
            raise CaseError(f"There are no outages named {place!r:.60}. {_CHOICES}")
        return _from_table(source, case, place)
    if isinstance(source, pd.DataFrame):
        further = source.loc[:, source.columns.isin(FURTHER_KEYS)].to_dict("records")
        source = source.drop(columns=list(FURTHER_KEYS), errors="ignore")
    else:
        is_list = isinstance(source, Iterable) and not isinstance(source, Mapping)
        source = list(source) if is_list else [None]
        if not all(isinstance(record, Mapping) for record in source):
            raise CaseError(f"These outages cannot be read. {_CHOICES}")
        further = source
        source = [{k: v for k, v in own.items() if k not in FURTHER_KEYS} for own in source]
    outages = _from_table(source, case, place)
    return _completed(outages, further, case, place) if further else outages


def _by_position(records: list[dict[str, Any]], case: Case, place: str) -> list[Outage]:
    branch, gen = (
        {label: row for row, label in enumerate(table.index)} for table in (case.branch, case.gen)
    )
    outages = [
        Outage(
            record["name"],
            tuple(branch[label] for label in record["branch_out"]),
            tuple(gen[label] for label in record["gen_out"]),
        )
        for record in records
    ]
    return _completed(outages, records, case, place)


def _completed(outages: list[Outage], records: list[Any], case: Case, place: str) -> list[Outage]:
    """With what their records say of buses, DC lines and changes."""
    parts, found, errors = FurtherParts(case), [], []
    for outage, record in zip(outages, records, strict=True):
        try:
            buses, changes = parts.rows(record, "bus"), parts.changes(record)
            lost = [outage.branch_out, outage.gen_out, parts.rows(record, "dcline")]
        except ValueError as error:
            line = f"line {record['line']}, " if "line" in record else ""
            errors.append(f"{line}outage {outage.name}: {error}")
            continue
        for k, table in enumerate(("branch", "gen", "dcline") if buses else ()):
            lost[k] = tuple(dict.fromkeys([*lost[k], *parts.attached(table, buses)]))
        found.append(Outage(outage.name, lost[0], lost[1], lost[2], buses, changes))
    raise_faults(place, errors)
    return found


def _from_table(source: Any, case: Case, place: str) -> list[Outage]:
    try:
        targets, rows = read_scenarios(source, case)
    except CaseError as error:
        raise CaseError(_reworded(str(error)), map(_reworded, error.faults)) from None
    others = [target_heading(case, target) for target in targets]
    others += ["load_scale"] * any(row.load_scale != 1 for row in rows)
    raise_faults(place, [f"column {column!r} is none of {_COLUMNS}" for column in others])
    raise_faults(place, [_reworded(row.error).rstrip(".") for row in rows if row.error])
    return [Outage(row.name, row.branch_out, row.gen_out) for row in rows]


def _reworded(text: str) -> str:
    """What is said of a table of scenarios, for one of outages."""
    for theirs, ours in (("scenarios", "outages"), ("Scenario ", "Outage ")):
        if text.startswith(theirs) and not text.startswith(f"{theirs}."):
            text = ours + text.removeprefix(theirs)
    return text.replace(HEADINGS, _COLUMNS)

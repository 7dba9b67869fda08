"""Lists of outages: by a keyword, from a scenario table, or from a file of contingencies."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

from cycleopf.case.case import Case
from cycleopf.case.changes import Scenario, branch_title, target_heading
from cycleopf.case.headings import HEADINGS
from cycleopf.case.scenarios import read_scenarios
from cycleopf.case.service import in_service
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


def read_outages(source: Any, case: Case) -> tuple[list[Outage], list[str]]:
    """The outages of a checked case, whose names differ, and notes on what was left out.

    The files that are read join the inputs of `case`.
    """
    if isinstance(source, str) and source in KEYWORDS:
        return _every(source, case)
    place = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "outages"
    with recorded_reads() as paths:
        outages = _listed(source, case, place)
    case.add_input_paths(paths)
    counts = Counter(outage.name for outage in outages)
    errors = [f"{n} outages are named {name!r:.60}" for name, n in counts.items() if n > 1]
    raise_faults(place, errors if outages else ["it lists no outage"])
    working = in_service(case)
    branches, gens = set(working.branch.tolist()), set(working.gen.tolist())
    idle = [
        outage.name
        for outage in outages
        if branches.isdisjoint(outage.branch_out) and gens.isdisjoint(outage.gen_out)
    ]
    return outages, note(f"Outages that remove nothing that is in service ({len(idle):,})", idle)


def as_records(outages: Iterable[Outage], case: Case) -> list[dict[str, Any]]:
    """As `read_outages` takes them."""
    branch, gen = case.branch.index, case.gen.index
    return [
        {
            "name": name,
            "branch_out": branch[list(branches)].tolist(),
            "gen_out": gen[list(gens)].tolist(),
        }
        for name, branches, gens in outages
    ]


def each_branch(case: Case) -> list[Outage]:
    """An outage of each branch in service, also of those that split the network."""
    return [Outage(branch_title(case, row), (row,)) for row in in_service(case).branch.tolist()]


def with_each_outage(scenarios: Iterable[Scenario], outages: list[Outage]) -> list[Scenario]:
    """Each scenario once for every outage."""
    return [
        replace(
            scenario,
            name=f"{scenario.name}: {outage.name}" if scenario.name else outage.name,
            branch_out=(*scenario.branch_out, *outage.branch_out),
            gen_out=(*scenario.gen_out, *outage.gen_out),
        )
        for scenario in scenarios
        for outage in outages
    ]


def _every(keyword: str, case: Case) -> tuple[list[Outage], list[str]]:
    working = in_service(case)
    outages: list[Outage] = []
    splitting: list[Outage] = []
    if keyword != "generators":
        ends = case.branch[["from_bus", "to_bus"]].to_numpy()[working.branch].tolist()
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(list(map(tuple, ends))))))
        for outage, pair in zip(each_branch(case), ends, strict=True):
            (splitting if frozenset(pair) in bridges else outages).append(outage)
    if keyword != "branches":
        labels, buses = case.gen.index, case.gen["bus"].to_numpy()
        outages += [
            Outage(f"generator {labels[row]} (bus {buses[row]})", gen_out=(row,))
            for row in working.gen.tolist()
        ]
    sentence = f"Branch outages that are left out as they split the network ({len(splitting):,})"
    return outages, note(sentence, (outage.name for outage in splitting))


def _listed(source: Any, case: Case, place: str) -> list[Outage]:
    if isinstance(source, str | os.PathLike):
        suffix = Path(place).suffix.lower()
        if suffix == ".con":
            return _by_position(read_con(os.path.expanduser(place), case), case)  # noqa: PTH111
        if suffix in (".m", ".mat") or (not suffix and Path(place).name.startswith("contab")):
            return _by_position(read_contab(place, case), case)
        if not (suffix or os.path.exists(place)):  # noqa: PTH110 (pathlib raises on a long name)
            raise CaseError(f"There are no outages named {place!r:.60}. {_CHOICES}")
    elif not isinstance(source, pd.DataFrame):
        is_list = isinstance(source, Iterable) and not isinstance(source, Mapping)
        source = list(source) if is_list else [None]
        if not all(isinstance(record, Mapping) for record in source):
            raise CaseError(f"These outages cannot be read. {_CHOICES}")
    return _from_table(source, case, place)


def _by_position(records: list[dict[str, Any]], case: Case) -> list[Outage]:
    branch, gen = (
        {label: row for row, label in enumerate(table.index)} for table in (case.branch, case.gen)
    )
    return [
        Outage(
            record["name"],
            tuple(branch[label] for label in record["branch_out"]),
            tuple(gen[label] for label in record["gen_out"]),
        )
        for record in records
    ]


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

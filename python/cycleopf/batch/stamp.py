"""What FILE.resume says about a run, and whether another run may continue it."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from cycleopf.batch.job import Job
from cycleopf.case import Case
from cycleopf.case.changes import Scenario
from cycleopf.formats import operation
from cycleopf.formats.commitment import commitment_columns, spelt
from cycleopf.formats.own_json import INDEX_KEYS, plain, table_records, to_records
from cycleopf.schema import CONTROLS, INPUTS, cost_degrees, defaults
from cycleopf.study.options import Options

FORMAT, FORMAT_VERSION = "cycleopf-batch", 3  # with commitment data; 2 with operating rules; else 1

_NETWORK = ("bus", "gen", "branch", "gencost", "qcost", "dcline", "dclinecost")
_CHANGES = {
    "case": "the case has changed",
    "scenarios": "the scenarios have changed",
    "storage": "the storage units have changed",
    "constraints": "the constraints have changed",
    "ranges": "the ranges of the controls have changed",
    "participation": "the generators' participation has changed",
    "operation": "the case's operating rules or voltage-dependent loads have changed",
    "commitment": "the reserves or the generators' data for unit commitment have changed",
}
_MOST_DOUBTFUL_COLUMNS = 4  # of one table, in a stamp of release 0.1


def make_stamp(job: Job, scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """Only what bears on the numbers counts, so names and notes may change."""
    case, options = job.case, job.options
    changes = hashlib.sha256(repr(job.targets).encode())
    for scenario in scenarios:
        cells = [scenario.name, scenario.load_scale, scenario.branch_out, scenario.gen_out]
        if any(further := [scenario.dcline_out, scenario.bus_out, scenario.changes]):
            cells += further
        changes.update(json.dumps([*cells, bool(scenario.error)]).encode())
        changes.update(b"" if scenario.values is None else scenario.values.astype("<f8").tobytes())
    storage = case.storage.loc[case.storage["status"] > 0, list(defaults("storage"))]
    constraints = case.constraint[["terms", "lower", "upper", "total"]]
    ranges = [
        _given(getattr(case, table), f"{column}_{part}")
        for kind, (table, column) in CONTROLS.items()
        if kind in (options.get("controls") or ())
        for part in ("min", "max", "step")
    ]
    shares = _given(case.gen, "participation") if options.get("secure") is not None else None
    given = {name: _option(name, value) for name, value in options.items()}
    if isinstance(options.get("secure"), str) and _has_subsystems(case):
        given["secure"] = _digest([given["secure"], plain(job.secure)])

    columns = {name: cells.tolist() for name, cells in operation.stated_columns(case).items()}
    rules = _digest(plain(columns | operation.stated_fields(case)))
    commitment = _commitment_digest(case, options)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if commitment else 2 if rules else 1,
        "case": _network_digest(case),
        "scenarios": changes.hexdigest(),
        "storage": _digest(to_records(storage, "storage")),
        "constraints": _digest(table_records(replace(case, constraint=constraints), "constraint")),
        "ranges": _digest(ranges if any(ranges) else None),
        "participation": _digest(shares),
        "operation": rules,
        **({"commitment": commitment} if commitment else {}),
        "options": given
        | {"flow_limit": options["flow_limit"] or case.flow_limit, "details": job.details},
    }


def continued(saved: Mapping[str, Any], job: Job) -> Job:
    """The job as the saved run had it. Release 0.1 took an unstated flow_limit for "apparent"."""
    if "operation" not in saved:
        job = replace(job, case=_as_read_then(job.case, saved))
    was_unstated = _is_first_release(saved) and saved["options"]["flow_limit"] == "apparent"
    if not was_unstated or job.options["flow_limit"] or job.case.flow_limit == "apparent":
        return job
    case = job.case.copy()
    case.notes += (
        f'Ratings are taken as flow_limit="apparent", as in the run that was resumed, though the '
        f'case means "{case.flow_limit}".',
    )
    return replace(job, case=case, options=job.options | {"flow_limit": "apparent"})


def differences(saved: Mapping[str, Any], job: Job, scenarios: Sequence[Scenario]) -> list[str]:
    """Why `job` is not the run that was saved."""
    wanted = make_stamp(job, scenarios)
    changed = [key for key in _CHANGES if saved.get(key) != wanted.get(key)]
    if "case" in changed and _is_first_release(saved) and saved["case"] in _first_digests(job.case):
        changed.remove("case")
    before = {field.name: plain(field.default) for field in fields(Options)} | saved["options"]
    return [_CHANGES[key] for key in changed] + [
        f"{name} was {before.get(name)!r} and is now {wanted['options'].get(name)!r}"
        for name in before | wanted["options"]
        if before.get(name) != wanted["options"].get(name)
    ]


def _commitment_digest(case: Case, options: Mapping[str, Any]) -> str | None:
    """None where a run reads none of it, as a run of an earlier release did not."""
    zones = to_records(case.reserve[["gens", "requirement"]], "reserve")
    if not (zones or options.get("commit") or options.get("reserve")):
        return None
    given = commitment_columns(case).items()
    columns = {name: plain(cells.map(spelt).tolist()) for name, cells in given}
    return _digest([zones, columns]) if zones or columns else None


def _has_subsystems(case: Case) -> bool:
    """Then a file of contingencies does not by itself say what they are."""
    return any(path.lower().endswith(".sub") for path in case.other_paths)


def _as_read_then(case: Case, saved: Mapping[str, Any]) -> Case:
    """Without what today's readers take from a source beyond those of the saved run."""
    if not case.revisions and case.flow_rules == "matpower":
        return case  # so any rules are the user's own change
    earlier = case.copy()
    for revision in case.revisions:
        setattr(earlier, revision.table, revision.undone(getattr(earlier, revision.table)))
    if case.flow_rules != "matpower":
        vars(earlier).update(operation.DEFAULTS)
        for name, columns in operation.COLUMNS.items():
            getattr(earlier, name).drop(columns=list(columns), errors="ignore", inplace=True)
    if case.flow_rules == "pandapower" and not saved.get("participation"):
        earlier.gen = earlier.gen.drop(columns="participation", errors="ignore")
    earlier.notes += ("The case is taken as the earlier release that began this run read it.",)
    return earlier


def _network_digest(case: Case) -> str | None:
    network = {name: _records(case, name, _other_columns(case, name)) for name in _NETWORK}
    return _digest({"name": None, "base_mva": case.base_mva} | network)


def _is_first_release(saved: Mapping[str, Any]) -> bool:
    return "storage" not in saved


def _digest(value: Any) -> str | None:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest() if value else None


def _given(table: pd.DataFrame, column: str) -> list[float | None] | None:
    return plain(table[column].tolist()) if column in table and table[column].count() else None


def _option(name: str, value: Any) -> Any:
    """A list of outages counts by what it holds."""
    if isinstance(value, pd.DataFrame):
        return _digest(to_records(value, "row"))
    is_name = name == "secure" and isinstance(value, str | os.PathLike)
    if is_name and os.path.isfile(path := os.path.expanduser(value)):  # noqa: PTH111, PTH113
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return plain(value)


def _other_columns(case: Case, name: str) -> list[Any]:
    """Those that a plain solve does not read."""
    if (table := getattr(case, name)) is None:
        return []
    if name in INPUTS:
        return [column for column in table if column not in defaults(name)]
    read = {*defaults("cost"), "points", *cost_degrees(table)}
    return [column for column in table if column not in read]


def _records(case: Case, name: str, without: Sequence[Any]) -> list[dict[str, Any]] | None:
    table = getattr(case, name)
    return None if table is None else to_records(table.drop(columns=without), INDEX_KEYS[name])


def _first_digests(case: Case) -> Iterator[str]:
    """Release 0.1 summed up every column. Readers have added some since, so try each choice."""
    choices = []
    for name in _NETWORK:
        others = _other_columns(case, name)
        optional = [column for column in others if column in INPUTS.get(name, ())]
        groups = [[c] for c in others if c not in optional] + [optional] * bool(optional)
        groups = groups[-_MOST_DOUBTFUL_COLUMNS:]
        left_out = (
            [column for group in some for column in group]
            for count in range(len(groups), -1, -1)
            for some in combinations(groups, count)
        )
        choices.append([f', "{name}": {json.dumps(_records(case, name, w))}' for w in left_out])

    def extended(start: Any, rest: list[list[str]]) -> Iterator[str]:
        for text in rest[0]:
            longer = start.copy()
            longer.update(text.encode())
            yield from extended(longer, rest[1:]) if rest[1:] else [longer.hexdigest()]

    opening = f'{{"name": null, "base_mva": {json.dumps(case.base_mva)}'
    return extended(hashlib.sha256(), [[opening], *choices, ["}"]])

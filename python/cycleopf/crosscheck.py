"""Solve the same problems with both engines and with PowerModels, and compare."""

from collections.abc import Iterable, Mapping
from math import inf, isnan, nan
from os import PathLike
from time import perf_counter
from typing import Any, NamedTuple

import pandas as pd

from cycleopf.api import solve
from cycleopf.api.scheduling import schedule
from cycleopf.case import Case, load
from cycleopf.engines import julia
from cycleopf.engines.julia import powermodels
from cycleopf.engines.julia.answer import STATUS
from cycleopf.errors import CaseError, EngineError
from cycleopf.search.messages import BOUND_NOT_FROM_JULIA, DISPATCH_NOT_FROM_JULIA

__all__ = ["crosscheck"]

METHODS = ("soc", "envelope", "ac")
_PEERS = {"julia": "Julia", "wr": "PowerModels WR", "bf": "PowerModels BF"}
# BF has a current limit that ours lacks, and lacks our cuts and ties, so it need not agree.
_JUDGED = ("julia", "wr")
STUDY = ("periods", "ramp", "controls", "shed", "overload", "secure", "redispatch", "hold_voltage")
# Either of these would hide an error in Julia behind the right number.
_FALLBACKS = (BOUND_NOT_FROM_JULIA, DISPATCH_NOT_FROM_JULIA)
_WARM_UP = {
    "baseMVA": 100.0,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [2, 1, 50, 10, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
    ],
    "gen": [[1, 0, 0, 100, -100, 1, 100, 1, 100, 0]],
    "branch": [[1, 2, 0.01, 0.1, 0, 100, 0, 0, 0, 0, 1, -30, 30]] * 2,
    "gencost": [[2, 0, 0, 3, 0.01, 10, 0]],
}


class _Outcome(NamedTuple):
    status: str  # a `Result.status`, or "failed"
    objective: float
    seconds: float
    detail: str = ""
    fallbacks: tuple[str, ...] = ()


def crosscheck(
    sources: Any, methods: Iterable[str] = METHODS, tolerance: float = 1e-4, **study: Any
) -> pd.DataFrame:
    """Compare the objectives of both engines, and for `soc` those of PowerModels too.

    `sources` is one case, or several. There is a row for each case and method, and it `agrees`
    if the solvers end alike, with objectives within `tolerance`, relatively, and the Julia
    engine needed no fallback. `study` takes the options named in `STUDY`; with `secure`, only `ac`
    is compared.
    docs/julia.md describes the columns. Raises `EngineError` if Julia cannot be started.
    """
    for name in study.keys() - set(STUDY):
        raise TypeError(f"crosscheck() got an unexpected keyword argument {name!r}")
    study = {name: value for name, value in study.items() if value is not None}
    methods = [methods] if isinstance(methods, str) else list(methods)
    if not methods or not set(methods) <= set(METHODS):
        raise CaseError(f"methods must be one or more of {', '.join(METHODS)}, not {methods}.")
    if "secure" in study and "ac" in methods:
        methods = ["ac"]
    if not 0 < tolerance < inf:
        raise CaseError(f"tolerance must be a positive number, not {tolerance}.")
    single = isinstance(sources, str | PathLike | Mapping) or not isinstance(sources, Iterable)
    cases = [load(source) for source in ([sources] if single else sources)]
    if not cases:
        raise CaseError("There is no case to cross-check.")
    julia.start()
    for method in methods:  # Julia compiles on the first call, which would swamp the times
        _compare(load(_WARM_UP), method, tolerance, {"shed": 1e3} if study else {})
    rows = [_compare(case, method, tolerance, study) for case in cases for method in methods]
    return pd.DataFrame(rows)


def _compare(case: Case, method: str, tolerance: float, study: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {"case": case.name, "method": method}
    objective = "loss" if case.gencost is None else "cost"
    notes, theirs = [], {}
    if method == "soc" and study:
        notes.append(f"PowerModels was not asked: its plain problem has no {' or '.join(study)}")
    elif method == "soc" and (reason := powermodels.obstacle(case)):
        notes.append(f"PowerModels was not asked: {reason}")
    elif method == "soc":
        data, changes = powermodels.shared_problem(case)
        case = load(data)
        theirs = {form: _ask_powermodels(data, form.upper()) for form in ("wr", "bf")}
        if changes:
            notes.append(f"as in PowerModels, all solvers use {', '.join(changes)}")
    options = study | {"method": method, "objective": objective}
    ours = _ask_engine(case, "clarabel", options)
    outcomes = {"julia": _ask_engine(case, "julia", options)} | theirs

    row |= {"objective": objective, "status": ours.status}
    row |= {"embedded": ours.objective, "embedded_seconds": ours.seconds}
    agrees = ours.status != "failed" and not outcomes["julia"].fallbacks
    notes += [note.rstrip(".") for note in outcomes["julia"].fallbacks]
    if ours.status != "solved":
        notes.append(f"embedded: {ours.status} ({ours.detail})")
    for peer, title in _PEERS.items():
        other = outcomes.get(peer, _Outcome(ours.status, nan, nan))
        difference = (other.objective - ours.objective) / max(1.0, abs(ours.objective))
        row |= {peer: other.objective, f"{peer}_difference": difference}
        row[f"{peer}_seconds"] = other.seconds
        if other.status != ours.status:
            notes.append(f"{title}: {other.status} ({other.detail})")
        if peer in _JUDGED and peer in outcomes:
            close = ours.status != "solved" or abs(difference) <= tolerance
            agrees &= other.status == ours.status and close
    return row | {"agrees": agrees, "note": "; ".join(notes)}


def _ask_engine(case: Case, engine: str, options: dict[str, Any]) -> _Outcome:
    ask: Any = schedule if options.keys() & {"periods", "ramp"} else solve
    started = perf_counter()
    try:
        result = ask(case, engine=engine, **options)
    except EngineError as error:
        return _Outcome("failed", nan, perf_counter() - started, str(error))
    value = result.objective if result.status == "solved" else nan
    fallbacks = tuple(note for note in result.notes if note in _FALLBACKS)
    return _Outcome(result.status, value, perf_counter() - started, result.message, fallbacks)


def _ask_powermodels(data: dict[str, Any], form: str) -> _Outcome:
    started = perf_counter()
    try:
        answer = powermodels.solve_relaxation(data, form)
    except EngineError as error:
        return _Outcome("failed", nan, perf_counter() - started, str(error))
    word, value = answer["termination_status"], answer.get("objective", nan)
    unsolved = "infeasible" if STATUS.get(word) == "infeasible" else "not_converged"
    return _Outcome(unsolved if isnan(value) else "solved", value, perf_counter() - started, word)

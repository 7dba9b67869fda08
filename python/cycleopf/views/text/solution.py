"""A result on one screen."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import listing
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.headline import amount, has_point, key_figures, printable, title, units
from cycleopf.views.records import main_tables
from cycleopf.views.text.commitment import commitment_chart, commitment_figures
from cycleopf.views.text.switching import switching_rows
from cycleopf.views.text.tables import format_table

WIDTH = 96
_LABEL = 26
_NAMED = 4  # binding limits of one kind
_AT_LIMIT = 1e-5  # per unit, or share of a rating
_TRACE = 1e-3  # MW or MVA
_WIDE_GAP = 0.01


def format_result(result: ResultData) -> str:
    case = result.case
    sizes = f"buses: {len(case.bus):,}, branches: {len(case.branch):,}"
    head = f"{title(result)}; {sizes}, engine: {result.engine}"
    lines = [textwrap.fill(printable(text), WIDTH) for text in (head, result.message) if text]
    lines.append("")
    for label, text in _figures(result):
        first, rest = f"  {label:{_LABEL}}", " " * (_LABEL + 2)
        lines += textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=rest)
    lines += commitment_chart(result)
    if isinstance(result, ScheduleData) and has_point(result):
        lines += ["", format_table("periods", main_tables(result)["periods"])]
    if result.notes:
        lines.append("")
    for note in result.notes:
        lines += textwrap.wrap(f"Note: {printable(note)}", WIDTH, subsequent_indent=" " * 6)
    return "\n".join(lines)


def _figures(result: ResultData) -> list[tuple[str, str]]:
    figures = key_figures(result)
    if (
        (result.gap or 0) > _WIDE_GAP
        and result.method == "ac"
        and result.options.get("gap") is None
    ):
        figures["Gap"] += "; --gap 1% can tighten the bound"
    rows = [*figures.items(), *switching_rows(result), *commitment_figures(result)]
    if result.rank_ratio is not None:
        rows.append(("Rank", f"second eigenvalue at most {result.rank_ratio:.1e} of the first"))
    price = result.bus["lmp"].dropna()
    if len(price):
        ends = [f"{amount(price[k])} (bus {_place(k)})" for k in (price.idxmin(), price.idxmax())]
        rows.append(("Prices", f"{' to '.join(ends)} {units(result).price}"))
    rows += _priced(result) if has_point(result) else []
    if result.options.get("secure") is not None and result.solved and len(result.outage):
        binding = [_place(name) for name in result.outage.index[result.outage["binds"]]]
        rows.append(("Outages that bind", _some(binding) or "none"))
    if has_point(result) and not isinstance(result, ScheduleData):
        binding = _binding(result) or ["none"]
        rows += [("At a limit" if k == 0 else "", text) for k, text in enumerate(binding)]
    return [*rows, ("Time", f"{result.times['total']:.2f} s")]


def _place(label: Any) -> str:
    return f"{label[1]} in period {label[0]}" if isinstance(label, tuple) else str(label)


def _priced(result: ResultData) -> list[tuple[str, str]]:
    """What was shed and what is overloaded, where the options allow it."""
    rows = []
    if result.options.get("shed"):
        shed = result.bus["shed"][result.bus["shed"] > _TRACE].sort_values(ascending=False)
        places = [f"{amount(mw)} MW at bus {_place(at)}" for at, mw in shed.items()]
        total = f"{amount(shed.sum())} MW"
        if isinstance(result, ScheduleData):
            total = f"{amount(result.periods['shed'] @ result.periods['hours'])} MWh"
        rows.append(("Load shed", f"{total}: {_some(places)}" if places else "none"))
    if result.options.get("overload"):
        over = result.branch[result.branch["overload"] > _TRACE].sort_values("overload")[::-1]
        places = [
            f"branch {_place(at)} ({f}-{t}) by {amount(mva)} MVA"
            for at, f, t, mva in over[["from_bus", "to_bus", "overload"]].itertuples()
        ]
        rows.append(("Overloaded", _some(places) or "none"))
    return rows


def _binding(result: ResultData) -> list[str]:
    def at(values: pd.Series, limits: pd.Series | float, unit: float = 1.0) -> np.ndarray:
        return np.abs(values.to_numpy() - np.asarray(limits)) < _AT_LIMIT * unit

    case, branch, degree = result.case, result.branch, np.degrees(1.0)
    bus, gen, vm, pg = case.bus, case.gen, result.bus["vm"], result.gen["pg"]
    # Where both limits are equal, being at one says nothing.
    status = result.gen.get("on", gen["status"])
    running, free = (status > 0) & (gen["pmin"] < gen["pmax"]), bus["vmin"] < bus["vmax"]
    ends = branch["from_bus"].astype(str) + "-" + branch["to_bus"].astype(str)
    low, high = (at(branch["angle"], case.branch[side], degree) for side in ("angmin", "angmax"))
    kinds = {
        "rating of branch": ends[at(branch["loading"], 1.0)],
        "angle of branch": ends[low | high],
        "vmax of bus": bus.index[free & at(vm, bus["vmax"])],
        "vmin of bus": bus.index[free & at(vm, bus["vmin"])],
        "pmax of generator": gen.index[running & at(pg, gen["pmax"], case.base_mva)],
    }
    return [f"{kind} {_some(names)}" for kind, names in kinds.items() if len(names)]


def _some(names: Iterable[object]) -> str:
    return printable(listing(names, _NAMED))

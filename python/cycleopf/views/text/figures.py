"""The labelled figures of a report or a notebook's view. What the study asked for comes first."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.errors import counted, listing
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.views.headline import amount, has_point, is_dc, key_figures, power, printable, units
from cycleopf.views.text.commitment import commitment_figures
from cycleopf.views.text.controls import control_rows
from cycleopf.views.text.findings import binding_outages, worst_outage
from cycleopf.views.text.layout import Rows, labelled
from cycleopf.views.text.switching import switching_rows

_NAMED = 4  # elements in one row
_AT_LIMIT = 1e-5  # per unit, or share of a rating
_TRACE = 1e-3  # MW or MVA
_WIDE_GAP = 0.01


def figure_rows(result: ResultData) -> Rows:
    figures = key_figures(result)
    can_tighten = result.method == "ac" and result.distance is None and result.solved
    if (result.gap or 0) > _WIDE_GAP and can_tighten and result.options.get("gap") is None:
        figures["Gap"] += "; gap=0.01 can tighten the bound"
    if not has_point(result):
        return list(figures.items())
    rows = [("Distance", figures.pop("Distance"))] if "Distance" in figures else []
    if result.method == "flow":
        if result.status == "not_converged":  # the figures of such a point mean nothing
            return [(label, text) for label, text in figures.items() if label == "AC check"]
        return [*worst_outage(result), *_state(result), *figures.items()]
    rows += [*switching_rows(result), *commitment_figures(result), *control_rows(result)]
    rows += _priced(result)
    if result.options.get("secure") is not None and result.solved and len(result.outage):
        rows.append(("Outages that bind", _some(binding_outages(result)) or "none"))
    rows += [*figures.items(), *_prices(result), *_storage(result)]
    if result.rank_ratio is not None:
        rows.append(("Rank", f"second eigenvalue at most {result.rank_ratio:.1e} of the first"))
    if result.method == "check":
        return rows + _state(result)
    if result.solved and not isinstance(result, ScheduleData):
        rows += labelled("At a limit", _binding(result) or ["none"])
    return rows


def _place(label: Any) -> str:
    return f"{label[1]} in period {label[0]}" if isinstance(label, tuple) else str(label)


def _state(result: ResultData) -> Rows:
    """The extremes of a point that was not optimised."""
    rows, vm, loading = [], result.bus["vm"].dropna().round(4), result.branch["loading"].dropna()
    if len(vm) and not is_dc(result):
        ends = [f"{vm[bus]:.4f} (bus {bus})" for bus in (vm.idxmin(), vm.idxmax())]
        same = f"{vm.min():.4f} p.u. at every bus"
        rows.append(("Voltages", f"{' to '.join(ends)} p.u." if vm.nunique() > 1 else same))
    if len(loading):
        at = loading.round(6).idxmax()
        start, end = (result.branch[column][at] for column in ("from_bus", "to_bus"))
        rows.append(("Highest loading", f"{loading[at]:.1%}, on branch {at} ({start}-{end})"))
    return rows


def _prices(result: ResultData) -> Rows:
    # Rounded, so that the solver's noise neither shows nor chooses among equals.
    if not len(price := result.bus["lmp"].dropna().round(4) + 0.0):
        return []
    (low, high), unit = map(amount, (price.min(), price.max())), units(result).price
    if low == high:
        return [("Prices", f"{low} {unit} at every bus")]
    cheapest, dearest = _place(price.idxmin()), _place(price.idxmax())
    return [("Prices", f"{low} (bus {cheapest}) to {high} (bus {dearest}) {unit}")]


def _storage(result: ResultData) -> Rows:
    if not (isinstance(result, ScheduleData) and len(result.storage)):
        return []
    energy = result.periods["hours"] @ result.storage[["sc", "sd"]].groupby("period").sum()
    charged, discharged = (power(energy[column], "MWh") for column in ("sc", "sd"))
    return [("Storage", f"charges {charged} and discharges {discharged}")]


def _priced(result: ResultData) -> Rows:
    """What was shed and what is overloaded, where the options allow it."""
    rows = []
    if result.options.get("shed"):
        shed = result.bus["shed"][result.bus["shed"] > _TRACE].sort_values(ascending=False)
        places = [f"{power(mw)} at bus {_place(at)}" for at, mw in shed.items()]
        total = f"{power(shed.sum())}: {_some(places)}"
        if isinstance(result, ScheduleData):
            energy = power(result.periods["shed"] @ result.periods["hours"], "MWh")
            periods = counted(len(shed.index.unique("period")), "period")
            total = f"{energy} in {periods}; the most is {''.join(places[:1])}"
        rows.append(("Load shed", total if places else _none(result, "shed")))
    if result.options.get("overload"):
        over = result.branch[result.branch["overload"] > _TRACE].sort_values("overload")[::-1]
        places = [
            f"branch {_place(at)} ({f}-{t}) by {power(mva, 'MVA')}"
            for at, f, t, mva in over[["from_bus", "to_bus", "overload"]].itertuples()
        ]
        rows.append(("Overloaded", _some(places) or _none(result, "overload")))
    return rows


def _none(result: ResultData, column: str) -> str:
    """With `secure`, the charges may all be for the states after outages."""
    if not (count := int((result.outage[column] > _TRACE).sum())):
        return "none"
    most = power(result.outage[column].max(), "MW" if column == "shed" else "MVA")
    return f"none in the intact network, but up to {most} after {counted(count, 'outage')}"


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

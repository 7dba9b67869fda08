"""A feeder's result as text."""

import pandas as pd

from cycleopf.errors import counted
from cycleopf.feeder.data import FeederData
from cycleopf.feeder.tables import UNITS
from cycleopf.views.headline import amount, power, titled
from cycleopf.views.text.controls import moves
from cycleopf.views.text.flags import as_flags
from cycleopf.views.text.layout import (
    ALL_ROWS,
    Rows,
    filled,
    format_figures,
    format_message,
    format_notes,
    paragraphs,
)
from cycleopf.views.text.periods import period_table
from cycleopf.views.text.tables import first_rows, format_table

_STRETCHES = 8
_SHARED_COLUMNS = {"1-2": "1", "2-3": "2", "1-3": "3"}
_OTHER_UNITS = {"import": "MW", "losses": "MW", "shed": "MW", "vm_min": "p.u.", "vm_max": "p.u."}


def title(result: FeederData) -> str:
    return titled(result.feeder.name, result.status, result.method)


def key_figures(result: FeederData) -> dict[str, str]:
    """Label -> text, for the figures that this result has."""
    objective, found = result.options.get("objective"), {}
    hourly, total = ("$/h", "$") if objective == "cost" else ("MW", "MWh")
    unit = (total if result._by_period else hourly) if isinstance(objective, str) else ""

    def with_unit(value: float) -> str:
        if unit.startswith("MW"):
            return power(value, unit, beside=result.objective)
        return f"{value:,.7g} {unit}".strip()

    if result.objective is not None:
        found[f"Objective ({objective})" if unit else "Objective"] = with_unit(result.objective)
    if result.lower_bound is not None:
        found["Lower bound"] = with_unit(result.lower_bound)
        found["Gap"] = f"{result.gap:z.4%}"
    if result.losses_mw is not None and result.import_mw is not None:
        for label, mw in (("losses", result.losses_mw), ("import", result.import_mw)):
            found[f"Mean {label}" if result._by_period else label.title()] = (
                f"{amount(1e3 * mw)} kW"
            )
        verdict = "AC-feasible" if result.ac_feasible else "NOT AC-feasible"
        found["AC check"] = f"{verdict}, mismatch {result.max_mismatch_mva:.2g} MVA"
    return found


def format_report(result: FeederData, all_tables: bool = False, in_python: bool = False) -> str:
    """`in_python` leaves the names of arguments as they are, and points to attributes."""
    feeder, worded = result.feeder, str if in_python else as_flags
    sizes = [counted(len(feeder.bus), "bus", "es"), counted(len(feeder._circuit.nodes), "node")]
    sizes += [counted(len(result.periods), "period")] * bool(result._by_period)
    head = filled(f"{title(result)}; {', '.join(sizes)}")
    figures = key_figures(result) | _extremes(result) | {"Time": f"{result.times['total']:.2f} s"}
    summary = [
        f"{head}\n{format_message(worded(result.message))}",
        format_figures([*_answers(result), *figures.items()]),
    ]
    tables = []
    for name, table in result._tables().items():
        is_wanted = all_tables or name in ("periods", "violations", "outage")
        is_wanted |= name == "diagnosis" and result.violations.empty  # which would say the same
        if is_wanted and len(table) and name != "history":
            rest = f"`.{name}` has them all" if in_python else ALL_ROWS
            tables.append(_table(result, name, table, all_tables, rest))
    details = [_profile(result._phases), format_notes(map(worded, result.notes))]
    return paragraphs(*summary, *(details + tables if all_tables else tables + details))


def _answers(result: FeederData) -> Rows:
    """The periods without a solution, and the taps that have moved."""
    rows, given = [], result.feeder.regulator["tap"]
    if result._by_period and not result.solved:
        counts = result.periods["status"].value_counts().items()
        rows.append(("Periods", ", ".join(f"{n:,} {own}".replace("_", " ") for own, n in counts)))
    if result.options.get("controls") and result.regulator["tap"].notna().any():
        chosen = result.regulator["tap"].to_numpy(float)
        rows += moves("tap", given.to_numpy(float), chosen, lambda k: str(given.index[k]))
    return rows


def _extremes(result: FeederData) -> dict[str, str]:
    def worst(values: pd.Series, style: str, noun: str = "bus ", side: int = 1) -> str:
        if not len(values := values.dropna()):
            return ""
        at = (side * values).idxmax()
        place = f"{at[1]} in period {at[0]}" if isinstance(at, tuple) else at
        return f"{style.format(values[at])} at {noun}{place}"

    found = {
        "Lowest voltage": worst(result.bus["vm_min"], "{:.4f} p.u.", side=-1),
        "Highest voltage": worst(result.bus["vm_max"], "{:.4f} p.u."),
        "Highest unbalance": worst(result.bus["unbalance"], "{:.2%}"),
        "Highest loading": worst(result.branch["loading"], "{:.1%}", ""),
    }
    return {label: text for label, text in found.items() if text}


def _profile(voltages: pd.DataFrame) -> str:
    """The range of each phase's voltages in each stretch of the way from the source."""
    if not len(voltages := voltages.dropna()):
        return ""
    step = voltages["distance"].max() / _STRETCHES or 1.0
    stretch = (voltages["distance"] // step).clip(upper=_STRETCHES - 1)
    if (phases := voltages["phase"].unique()).size > 3:  # so that the table fits a screen
        shared = {pair: one for pair, one in _SHARED_COLUMNS.items() if {pair, one} <= set(phases)}
        both = {own: f"{one} or {pair}" for pair, one in shared.items() for own in (pair, one)}
        voltages = voltages.replace({"phase": both})
    ranges = voltages.groupby([stretch, "phase"])["vm"].agg(["min", "max"])
    low, high = (ranges[end].map("{:.4f}".format) for end in ("min", "max"))
    texts = low.where(low == high, low + " to " + high).unstack()
    texts = texts.add_prefix("phase ").rename_axis(columns=None)
    texts.index = pd.Index(
        [f"{k * step:.3g} to {(k + 1) * step:.3g}" for k in texts.index], name="km"
    )
    return format_table("voltage by phase against distance", texts)


def _table(result: FeederData, name: str, table: pd.DataFrame, in_full: bool, rest: str) -> str:
    shown = table.dropna(axis=1, how="all")
    if name in ("violations", "diagnosis"):
        shown = shown.drop(columns=["table", "row", "column", "text"], errors="ignore")
        shown = shown.set_index("element", append=True).droplevel(-2)
    elif name == "periods":
        shown = shown.assign(vm_min=result.bus["vm_min"].groupby("period").min())
        shown = shown.assign(loading=result.branch["loading"].groupby("period").max())
    elif name == "outage" and not in_full:
        shown = _brief_outages(shown)
    # A feeder's powers would vanish in two decimals of a MW.
    known = UNITS.get(name, _OTHER_UNITS)
    units = {own: known[key] for own in shown if (key := own.removesuffix("_after")) in known}
    powers = [column for column, unit in units.items() if unit in ("MW", "MVAr")]
    shown = shown.assign(**{column: 1e3 * shown[column] for column in powers})
    units |= {column: f"k{units[column][1:]}" for column in powers}
    if name == "periods":
        return period_table(shown, units, in_full, rest)
    return format_table(name, shown, units) if in_full else first_rows(name, shown, units, rest)


def _brief_outages(table: pd.DataFrame) -> pd.DataFrame:
    """Of the state after a tie is closed only the status, so that the table fits a screen."""
    table = table.drop(columns=[c for c in table if c.endswith("_after") and c != "status_after"])
    if "tie" not in table:
        return table.drop(columns="status_after", errors="ignore")
    return table.assign(status_after=table["status_after"].where(table["tie"].notna()))

"""A feeder's result as text."""

import textwrap

import pandas as pd

from cycleopf.feeder.data import FeederData
from cycleopf.feeder.tables import UNITS
from cycleopf.views.headline import amount, printable
from cycleopf.views.text.solution import WIDTH
from cycleopf.views.text.tables import format_table

_LABEL, _STRETCHES, _SHOWN = 26, 8, 10
_SHARED_COLUMNS = {"1-2": "1", "2-3": "2", "1-3": "3"}
_OTHER_UNITS = {"hours": "h", "import": "MW", "losses": "MW", "load": "MW", "shed": "MW"}


def title(result: FeederData) -> str:
    return f"{result.feeder.name}: {result.status.replace('_', ' ')} (method {result.method})"


def key_figures(result: FeederData) -> dict[str, str]:
    """Label -> text, for the figures that this result has."""
    objective, found = result.options.get("objective"), {}
    hourly, total = ("$/h", "$") if objective == "cost" else ("MW", "MWh")
    unit = (total if result._by_period else hourly) if isinstance(objective, str) else ""
    if result.objective is not None:
        label = f"Objective ({objective})" if unit else "Objective"
        found[label] = f"{result.objective:,.7g} {unit}".strip()
    if result.lower_bound is not None:
        found["Lower bound"] = f"{result.lower_bound:,.7g} {unit}".strip()
        found["Gap"] = f"{result.gap:.4%}"
    if result.losses_mw is not None and result.import_mw is not None:
        for label, mw in (("losses", result.losses_mw), ("import", result.import_mw)):
            found[f"Mean {label}" if result._by_period else label.title()] = (
                f"{amount(1e3 * mw)} kW"
            )
        verdict = "AC-feasible" if result.ac_feasible else "NOT AC-feasible"
        found["AC check"] = f"{verdict}, mismatch {result.max_mismatch_mva:.2g} MVA"
    return found


def format_report(result: FeederData, all_tables: bool = False) -> str:
    feeder = result.feeder
    head = f"{title(result)}; buses: {len(feeder.bus):,}, nodes: {len(feeder._circuit.nodes):,}"
    figures = key_figures(result) | _extremes(result) | {"Time": f"{result.times['total']:.2f} s"}
    notes = (f"Note: {printable(note)}" for note in result.notes)
    parts = [
        "\n".join(textwrap.fill(printable(text), WIDTH) for text in (head, result.message)),
        "\n".join(f"  {label:{_LABEL}}{printable(text)}" for label, text in figures.items()),
        _profile(result._phases),
        "\n".join(textwrap.fill(note, WIDTH, subsequent_indent=" " * 6) for note in notes),
    ]
    for name, table in result._tables().items():
        is_wanted = all_tables or name in ("periods", "violations", "outage")
        is_wanted |= name == "diagnosis" and result.violations.empty  # which would say the same
        if is_wanted and len(table) and name != "history":
            parts.append(
                _table(name, table, len(table) if all_tables or name == "periods" else _SHOWN)
            )
    return "\n\n".join(filter(None, parts))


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
        "Greatest unbalance": worst(result.bus["unbalance"], "{:.2%}"),
        "Greatest loading": worst(result.branch["loading"], "{:.1%}", ""),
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
    texts = (ranges["min"].map("{:.4f}".format) + ranges["max"].map(" to {:.4f}".format)).unstack()
    texts = texts.add_prefix("phase ").rename_axis(columns=None)
    texts.index = pd.Index(
        [f"{k * step:.3g} to {(k + 1) * step:.3g}" for k in texts.index], name="km"
    )
    return format_table("voltage by phase against distance", texts)


def _table(name: str, table: pd.DataFrame, rows: int) -> str:
    shown = table.dropna(axis=1, how="all")[:rows]
    if name in ("violations", "diagnosis"):
        shown = shown.drop(columns=["table", "row", "column", "text"], errors="ignore").set_index(
            "element", append=True
        )
        shown = shown.droplevel(-2)
    # A feeder's powers would vanish in two decimals of a MW.
    units = UNITS.get(name, _OTHER_UNITS)
    for column in shown:
        unit = units.get(column.removesuffix("_after"), "")
        if unit in ("MW", "MVAr"):
            heading = f"{column} (k{unit[1:]})"
            shown = shown.assign(**{column: 1e3 * shown[column]}).rename(columns={column: heading})
        elif column == "loading_after":
            shown = shown.assign(**{column: 100 * shown[column]}).rename(
                columns={column: f"{column} (%)"}
            )
    rest = f"\nand {len(table) - rows:,} more; --tables prints them all" * (len(table) > rows)
    return format_table(name, shown) + rest

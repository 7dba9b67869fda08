"""A schedule's periods as one table: all of a day, and the extremes of anything longer."""

import pandas as pd

from cycleopf.result.data import ScheduleData
from cycleopf.views.commitment import has_commitment, units_on
from cycleopf.views.headline import is_dc, units
from cycleopf.views.text.layout import ALL_ROWS
from cycleopf.views.text.tables import format_table

MOST_PERIODS = 24
_TRACE = 1e-4  # MW
# A column, whether its greatest (1) or its least (-1) value is wanted, and what that is called.
_EXTREMES = (
    ("shed", 1, "most shed"),
    ("overload", 1, "most overload"),
    ("load", 1, "peak load"),
    ("load_scale", 1, "peak load"),
    ("load", -1, "least load"),
    ("load_scale", -1, "least load"),
    ("cost", 1, "highest cost"),
    ("objective", 1, "highest objective"),
    ("lmp_max", 1, "highest price"),
    ("loading", 1, "highest loading"),
    ("vm_min", -1, "lowest voltage"),
    ("losses", 1, "highest losses"),
)


def format_periods(schedule: ScheduleData, in_full: bool = False) -> str:
    def by_period(table: pd.DataFrame, column: str, how: str) -> pd.Series:
        return table[column].groupby("period").agg(how)

    table, is_cost = schedule.periods.copy(), schedule.options["objective"] == "cost"
    table["overload"] = by_period(schedule.branch, "overload", "sum")
    table["storage"] = -by_period(schedule.storage, "ps", "sum")  # as a supply
    if has_commitment(schedule):
        table["on"] = units_on(schedule)[0].sum(axis=1)
    table["lmp_max"] = by_period(schedule.bus, "lmp", "max")
    table["loading"] = by_period(schedule.branch, "loading", "max")
    if not is_dc(schedule):
        table["vm_min"] = by_period(schedule.bus, "vm", "min")
    powers = ["shed", "overload", "storage", "losses"]
    table = table.drop(columns=[own for own in powers if not (table[own].abs() > _TRACE).any()])
    own_units = {"overload": "MVA", "storage": "MW", "vm_min": "p.u.", "cost": "$/h"}
    own_units |= {"lmp_max": units(schedule).price * is_cost}
    own_units |= {"objective": "MW"} if schedule.options["objective"] == "loss" else {}
    return period_table(
        table.rename(columns={"objective": "cost"} if is_cost else {}), own_units, in_full
    )


def period_table(
    table: pd.DataFrame, own_units: dict[str, str], in_full: bool, rest: str = ALL_ROWS
) -> str:
    """`rest` says where the periods are that the table leaves out."""
    table = table.dropna(axis=1, how="all").rename_axis("period")
    usual = {"name": "", "hours": 1, "status": "solved"}
    table = table.drop(columns=[c for c in usual if c in table and (table[c] == usual[c]).all()])
    if in_full or len(table) <= MOST_PERIODS:
        return format_table("periods", table, own_units)
    chosen = {}
    if "status" in table:
        failed = table["status"][table["status"] != "solved"].drop_duplicates()
        chosen = {f"first {own.replace('_', ' ')}": period for period, own in failed.items()}
    for column, side, label in _EXTREMES:
        # Rounded, so that the solver's noise does not choose among equals.
        if column in table and (values := table[column].round(4)).nunique() > 1:
            chosen[label] = (side * values).idxmax()
    chosen = chosen or {"first": table.index[0]}
    shown = table.loc[list(chosen.values())].reset_index().set_axis(pd.Index(chosen, name=""))
    title = f"The extremes of {len(table):,} periods ({rest})"
    return format_table("periods", shown, own_units, title)

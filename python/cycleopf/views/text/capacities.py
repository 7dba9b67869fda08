"""The text of `cycleopf capacity`."""

import numpy as np
import pandas as pd

from cycleopf.errors import listing
from cycleopf.views.text.flags import as_flags
from cycleopf.views.text.layout import ALL_ROWS, filled, format_message, format_notes, paragraphs
from cycleopf.views.text.tables import format_table

_MOST_ROWS, _EACH_END = 30, 10
_MESSAGES, _NAMED = 3, 5
_ASKED = {
    "generation": "how much more generation each bus can take, on its own",
    "load": "how much more load each bus can take, on its own",
    "transfer": "the most power that one area can send to another",
    "load_scale": "the greatest factor on the whole load",
}


def format_capacities(table: pd.DataFrame, in_full: bool = False) -> str:
    name, kind, notes = (table.attrs[key] for key in ("name", "kind", "notes"))
    shown = table[["capacity", "upper_bound", "status", "limit", "outage"]]
    idle = [column for column in ("limit", "outage") if not shown[column].any()]
    idle += ["status"] * bool((shown["status"] == "solved").all())
    idle += ["upper_bound"] * bool(shown["upper_bound"].isna().all())
    shown, title = shown.drop(columns=idle), ""
    if len(shown) > _MOST_ROWS and not in_full:
        ranked = shown.sort_values("capacity", ascending=False, kind="stable")
        shown = pd.concat([ranked[:_EACH_END], ranked[-_EACH_END:]])
        title = f"The {_EACH_END} greatest and the {_EACH_END} least of {len(table):,} ({ALL_ROWS})"
    units = {} if kind == "load_scale" else dict.fromkeys(("capacity", "upper_bound"), "MW")
    return paragraphs(
        filled(f"{name}: {_ASKED[kind]}"),
        format_table("", shown, units, title).strip("\n"),
        _messages(table, in_full),
        format_notes(map(as_flags, notes)),
    )


def _messages(table: pd.DataFrame, in_full: bool) -> str:
    """What several places share is said once."""
    notes, places = table.attrs["notes"], dict[str, list[str]]()
    for place, text in table["message"].str.removesuffix(notes[-1] if notes else "").items():
        if text.strip():
            places.setdefault(text.strip(), []).append(":".join(map(str, np.atleast_1d(place))))
    noun = {"transfer": "From area to area ", "load_scale": ""}.get(table.attrs["kind"], "At bus ")
    shown = list(places)[: None if in_full else _MESSAGES]
    lines = [
        format_message(f"{noun}{listing(places[text], _NAMED)}: " * bool(noun) + as_flags(text))
        for text in shown
    ]
    more = len(places) - len(shown)
    return "\n".join(lines + [f"and {more:,} more messages; {ALL_ROWS}"] * bool(more))

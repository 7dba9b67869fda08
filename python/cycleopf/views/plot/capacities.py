"""Capacities from the greatest to the least, each with how much more is not ruled out."""

import numpy as np
import pandas as pd

from cycleopf.views.headline import printable
from cycleopf.views.plot.sheet import Sheet, default_settings
from cycleopf.views.plot.style import (
    AMBER,
    BAND,
    BLUE,
    LITERAL,
    add_legend,
    name_panel,
    size_labels,
)

_LABELLED = 30  # places
_AXES = {"generation": "Bus", "load": "Bus", "transfer": "Areas", "load_scale": ""}


def draw_capacities(table: pd.DataFrame) -> Sheet:
    name, kind = printable(table.attrs["name"])[-40:], table.attrs["kind"]
    shown = table[np.isfinite(table["capacity"])].sort_values("capacity", ascending=False)
    x, most = np.arange(len(shown)), shown["capacity"].to_numpy()
    top = 1.5 * most.max(initial=0.0) or 1.0
    with default_settings():
        figure = Sheet(figsize=(8, 5), dpi=120)
        asked = "greatest factor on the load" if kind == "load_scale" else f"capacity for {kind}"
        heading = f"{name}: {asked}"
        figure.text(0.02, 0.94, heading, fontsize=14, fontweight="bold", **LITERAL)
        axes = figure.add_axes((0.08, 0.15, 0.89, 0.69), label="capacity")
        if (bound := shown["upper_bound"].clip(upper=top)).notna().any():
            axes.bar(x, bound, color=BAND, label="not ruled out")
        after = (shown["outage"] != "").to_numpy()
        for own, colour, label in ((~after, BLUE, "checked"), (after, AMBER, "set by an outage")):
            if own.any():
                axes.bar(x[own], most[own], color=colour, label=label)
        step = -(-len(shown) // _LABELLED) or 1
        places = [" → ".join(map(str, np.atleast_1d(own))) for own in shown.index[::step]]
        axes.set_xticks(x[::step], places, rotation=90 * (len(places) > 12))
        hidden = len(table) - len(shown)
        axes.set_xlabel(_AXES[kind] + f" ({hidden:,} without a finite capacity)" * bool(hidden))
        axes.spines[["top", "right"]].set_visible(False)
        size_labels(axes)
        name_panel(axes, "Capacity", "times the load" if kind == "load_scale" else "MW")
        if len(shown):
            add_legend(axes)
    return figure

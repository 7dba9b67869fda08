"""A PV curve: the buses whose voltage falls most, in the band of all the others."""

import pandas as pd

from cycleopf.views.headline import printable
from cycleopf.views.plot.sheet import Sheet, default_settings
from cycleopf.views.plot.style import (
    AMBER,
    BAND,
    BLUE,
    GREEN,
    LITERAL,
    RED,
    add_legend,
    name_panel,
    size_labels,
)

_COLOURS = (BLUE, GREEN, AMBER)


def draw_curve(curve: pd.DataFrame) -> Sheet:
    factor, fall = curve.index, (curve.iloc[0] - curve.iloc[-1]).dropna()
    weakest = fall.nlargest(len(_COLOURS)).index
    with default_settings():
        figure = Sheet(figsize=(8, 5), dpi=120)
        heading = f"{printable(curve.attrs['name'])[-40:]}: nose at {factor[-1]:.5g} times the load"
        figure.text(0.02, 0.94, heading, fontsize=14, fontweight="bold", **LITERAL)
        axes = figure.add_axes((0.08, 0.11, 0.89, 0.73), label="voltage")
        band = curve.min(axis=1), curve.max(axis=1)
        axes.fill_between(factor, *band, color=BAND, linewidth=0, label="all buses")
        for bus, colour in zip(weakest, _COLOURS, strict=False):
            axes.plot(factor, curve[bus], color=colour, label=f"bus {bus}")
        axes.plot([factor[-1]] * len(weakest), curve.iloc[-1][weakest], "o", c=RED, label="nose")
        axes.set_xlabel("Factor on load and generation")
        axes.spines[["top", "right"]].set_visible(False)
        size_labels(axes)
        name_panel(axes, "Voltage", "p.u.")
        add_legend(axes)
    return figure

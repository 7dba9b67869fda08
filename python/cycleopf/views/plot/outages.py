"""The worst outages of a power flow, each with the highest loading that it causes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from cycleopf.result.data import ResultData
from cycleopf.views.headline import printable
from cycleopf.views.plot.style import BLUE, GREY, LITERAL, RED, name_panel

_SHOWN, _LETTERS = 6, 30


def draw_outages(axes: Axes, result: ResultData) -> None:
    worst = result.outage[:_SHOWN]
    loading = np.nan_to_num(worst["loading"].to_numpy(float))
    colours = np.where(worst["status"] == "ok", BLUE, RED)
    axes.barh(range(len(worst)), loading, 0.84, color=list(colours), alpha=0.4)
    longest = max(loading.max(), 1.0)
    for place, (name, status, broken) in enumerate(worst[["status", "broken"]].itertuples()):
        finding = f"breaks {broken}" if status == "violated" else status.replace("_", " ")
        text = f"{printable(str(name)):.{_LETTERS}}: {printable(finding):.{_LETTERS + 8}}"
        axes.text(0.01 * longest, place, text, va="center", fontsize=8, **LITERAL)
        if loading[place]:
            figure = f"{loading[place]:.1%}"
            axes.text(1.16 * longest, place, figure, va="center", ha="right", fontsize=8)
    axes.set(xlim=(0, 1.16 * longest), ylim=(_SHOWN - 0.5, -0.6), yticks=[])
    if loading.any():
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.axvline(1, color=GREY, linewidth=0.8)
    else:
        axes.set_xticks([])
    name_panel(axes, "Worst outages" + ", with the highest loading" * bool(loading.any()))

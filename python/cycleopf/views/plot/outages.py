"""The worst outages of a power flow, each with the highest loading that it causes."""

import numpy as np
from matplotlib.axes import Axes

from cycleopf.result.data import ResultData
from cycleopf.views.headline import printable
from cycleopf.views.plot.bars import BARS, draw_bars, mark_the_rating
from cycleopf.views.plot.style import BLUE, RED, name_panel

_LETTERS = 30


def draw_outages(axes: Axes, result: ResultData) -> None:
    worst = result.outage[:BARS]
    loading = np.nan_to_num(worst["loading"].to_numpy(float))
    colours = np.where(worst["status"] == "ok", BLUE, RED)
    names = []
    for name, status, broken in worst[["status", "broken"]].itertuples():
        finding = f"breaks {broken}" if status == "violated" else status.replace("_", " ")
        names.append(f"{printable(str(name)):.{_LETTERS}}: {printable(finding):.{_LETTERS + 8}}")
    draw_bars(axes, loading, colours, names, [f"{own:.1%}" if own else "" for own in loading])
    if loading.any():
        mark_the_rating(axes)
    else:
        axes.set_xticks([])
    name_panel(axes, "Worst outages" + ", with the highest loading" * bool(loading.any()))

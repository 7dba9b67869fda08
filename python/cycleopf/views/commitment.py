"""Who is on when, as the report and the plot show it."""

import numpy as np
import pandas as pd

from cycleopf.formats.tables import optional_column
from cycleopf.result.data import ResultData, ScheduleData
from cycleopf.study.ramps import initial_hours
from cycleopf.views.headline import has_point


def has_commitment(result: ResultData) -> bool:
    return "on" in result.gen and has_point(result)


def units_on(schedule: ScheduleData) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Periods × the generators that are ever in service: who is on, and who has just started."""
    case, on = schedule.case, schedule.gen["on"].unstack()[schedule.case.gen.index]
    before = np.vstack([initial_hours(case) > 0, on.to_numpy()[:-1]])
    is_shown = on.any() | (case.gen["status"] > 0)
    return on.loc[:, is_shown], (on & ~before & (case.gen["pmax"] > 0)).loc[:, is_shown]


def start_costs(schedule: ScheduleData, starts: pd.DataFrame) -> float:
    if (costs := schedule.case.gencost) is None:
        return 0.0
    return float(starts.sum() @ optional_column(costs.loc[starts.columns], "startup", 0.0))

"""The rules that a generator's minimum times, initial state, ramps and reserve must obey."""

import numpy as np

from cycleopf.case.sheet import Sheet
from cycleopf.schema import COMMITMENT_COLUMNS

_NOT_NEGATIVE = (
    "min_up", "min_down", "ramp_up", "ramp_down", "ramp_start", "ramp_stop", "reserve_max",
)  # fmt: skip
_NO_OUTPUT_MW = 1e-3  # `initial_pg` may come from a solution, which has a tolerance
_SAME_HOURS = 1e-9  # `initial_hours` may be a sum of the periods' lengths


def check_commitment(gen: Sheet, working: np.ndarray) -> None:
    """`initial_pg` may lie outside the limits, since the period before may have had others."""
    if not any(column in gen for column in COMMITMENT_COLUMNS):
        return
    given = {column: gen.optional(column) for column in COMMITMENT_COLUMNS}
    for column in _NOT_NEGATIVE:
        gen.report(given[column] < 0, f"{column} is {{{column}}}, but cannot be negative")
    for column, change in (("ramp_start", "start"), ("ramp_stop", "stop")):
        gen.report(
            working & (given[column] >= 0) & (given[column] < gen["pmin"]),
            f"{column} {{{column}}} is below pmin {{pmin}}, so the unit could never {change}",
        )
    hours, must_run = given["initial_hours"], given["must_run"] == 1
    gen.report(
        hours == 0,
        "initial_hours is 0; write the hours for which the unit has been on, or with a minus"
        " sign those for which it has been off",
    )
    gen.report(
        (hours < 0) & (np.abs(given["initial_pg"]) > _NO_OUTPUT_MW),
        "initial_pg is {initial_pg}, but initial_hours {initial_hours} says that the unit was off",
        about="initial_hours",
    )
    gen.report(must_run & ~working, "must_run is set, but the unit is out of service")
    gen.report(
        must_run & working & (hours < 0) & (given["min_down"] + hours > _SAME_HOURS),
        "must_run is set, but with initial_hours {initial_hours} and min_down {min_down} the unit"
        " cannot start yet",
    )

"""What the headings of a scenario table mean."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cycleopf.files.units import unit_splits
from cycleopf.formats.headings import REMARKS, squeezed
from cycleopf.schema import COMMITMENT_COLUMNS

OUTAGES = {"branch_out": "branch", "gen_out": "gen"}
# A heading that a label follows, as in pd_9 -> the table that the label is of.
SETTINGS = {
    **dict.fromkeys(["pd", "qd"], "bus"),
    **dict.fromkeys(["pmax", "pmin", "qmax", "qmin"], "gen"),
    **dict.fromkeys(["must_run", "reserve_max", "reserve_cost"], "gen"),
    **dict.fromkeys(["c2", "c1", "c0", "cost_scale"], "gencost"),
    **dict.fromkeys(["rate_a", "rate_b", "rate_c"], "branch"),
    "load_scale_area": "area",
    "requirement": "reserve",
}
# These tie the periods to each other, so that no one period can have its own.
_OF_ALL_PERIODS = {
    **{column: "gen" for column in COMMITMENT_COLUMNS if column not in SETTINGS},
    **dict.fromkeys(["startup", "shutdown"], "gencost"),
}
FACTORS = ("load_scale", "load_scale_area", "cost_scale")
HEADINGS = (
    "name, load_scale, load_scale_area_AREA, pd_BUS, qd_BUS, pmax_GEN, pmin_GEN, qmax_GEN, "
    "qmin_GEN, c2_GEN, c1_GEN, c0_GEN, cost_scale_GEN, rate_a_BRANCH, rate_b_BRANCH, "
    "rate_c_BRANCH, must_run_GEN, reserve_max_GEN, reserve_cost_GEN, requirement_ZONE, "
    "branch_out, gen_out, date, time and note"
)
LENGTHS = ("hours", "minutes", "duration")

_PLAIN = {
    key.replace("_", ""): key
    for key in ("name", "load_scale", "date", *LENGTHS, *OUTAGES, *REMARKS)
} | dict.fromkeys(["time", "timestamp", "datetime", "start", "starttime", "snapshot"], "time")
_LABELLED = {key.replace("_", ""): key for key in SETTINGS}
_KEYS = "|".join(key.replace("_", r"[\s_-]?") for key in SETTINGS)
# A number may follow a letter directly, as in PD12. But c12 is not c1 of generator 2.
_SETTING = re.compile(rf"({_KEYS})(?:[\s_:\[(]+|(?<![0-9])(?=[0-9]))(.+?)[\])]?")


class Meaning(NamedTuple):
    key: str  # what a column sets
    label: str  # of the element or area, if it is for one
    unit: str = ""


def meaning(heading: str) -> Meaning | None:
    return next(meanings(heading), None)


def why_unknown(heading: str, periods: bool) -> str:
    """What is wrong with a heading that has no meaning."""
    for column, table in _OF_ALL_PERIODS.items():
        if squeezed(heading).startswith(squeezed(column)):
            row = "period" if periods else "scenario"
            return f'sets {column}, which cannot vary by {row}; set case.{table}["{column}"]'
    return f"is none of {'hours, ' * periods}{HEADINGS}"


def meanings(heading: str) -> Iterator[Meaning]:
    """Those with a unit come first. Only the case can tell whether pmax_2_w ends in a label."""
    for name, unit in (*unit_splits(heading), (heading, "")):
        text = name.strip().casefold()
        if key := _PLAIN.get(squeezed(text)):
            yield Meaning(key, "", unit)
        elif match := _SETTING.fullmatch(text):
            yield Meaning(_LABELLED[squeezed(match[1])], match[2], unit)

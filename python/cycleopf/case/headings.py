"""What the headings of a scenario table mean."""

import re

OUTAGES = {"branch_out": "branch", "gen_out": "gen"}
# A heading that a label follows, as in pd_9 -> the table that the label is of.
SETTINGS = {
    **dict.fromkeys(["pd", "qd"], "bus"),
    **dict.fromkeys(["pmax", "pmin", "qmax", "qmin"], "gen"),
    **dict.fromkeys(["c2", "c1", "c0", "cost_scale"], "gencost"),
    **dict.fromkeys(["rate_a", "rate_b", "rate_c"], "branch"),
    "load_scale_area": "area",
}
FACTORS = ("load_scale", "load_scale_area", "cost_scale")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
HEADINGS = (
    "name, load_scale, load_scale_area_AREA, pd_BUS, qd_BUS, pmax_GEN, pmin_GEN, qmax_GEN, "
    "qmin_GEN, c2_GEN, c1_GEN, c0_GEN, cost_scale_GEN, rate_a_BRANCH, rate_b_BRANCH, "
    "rate_c_BRANCH, branch_out, gen_out and note"
)

_PLAIN = {key.replace("_", ""): key for key in ("name", "load_scale", "hours", *OUTAGES, *REMARKS)}
_LABELLED = {key.replace("_", ""): key for key in SETTINGS}
_KEYS = "|".join(key.replace("_", r"[\s_-]?") for key in SETTINGS)
# A number may follow a letter directly, as in PD12. But c12 is not c1 of generator 2.
_SETTING = re.compile(rf"({_KEYS})(?:[\s_:\[(]+|(?<![0-9])(?=[0-9]))(.+?)[\])]?")


def meaning(heading: str) -> tuple[str, str] | None:
    """What a column sets and, if it is for one element or area, that one's label."""
    text = heading.strip().casefold()
    if key := _PLAIN.get(_squeezed(text)):
        return key, ""
    match = _SETTING.fullmatch(text)
    return (_LABELLED[_squeezed(match[1])], match[2]) if match else None


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text)

"""Messages name the arguments of Python calls. On the command line they should name the flags."""

import re
from dataclasses import fields

from cycleopf.study.options import Options

_OTHERS = (
    "q_limits", "slack", "outages", "scenarios", "periods", "ramp", "after", "nearest",
    "unbalance", "tolerance", "resume", "details", "workers",
)  # fmt: skip
_NAME = "|".join([*(field.name for field in fields(Options)), *_OTHERS])
_VALUE = r"""True|False|None|"[\w-]+"|'[\w-]+'|\["\w+"(?:, "\w+")*\]|\d+(?:\.\d+)?"""
# A word of a sentence, and so not a part of a path or of a quoted name.
_START, _END = r"(?<![^\s(`])", r"(?=[.,;:)`]*(?:\s|$))"
_FLAG = r"--[a-z-]+(?: [\w%]+)?"
_PLACEHOLDERS = {"shed": "PRICE", "overload": "PRICE", "redispatch": "SHARE"}

_GIVEN_BOTH_WAYS = re.compile(
    rf"{_START}(?:(?:{_NAME})(?:=(?:{_VALUE}))? \(({_FLAG})\)|({_FLAG}) \(\w+=(?:{_VALUE})\))"
)
_WITH_VALUE = re.compile(rf"{_START}({_NAME})=({_VALUE}){_END}")
_OFFERED = re.compile(rf"(?<= )\(({'|'.join(_PLACEHOLDERS)})\)")
# Most names are also plain words, so they count only where a sentence treats them as options.
_BARE = re.compile(
    rf"^(?:{_NAME})(?= (?:must|needs|cannot|does not|is about|is only) )"
    rf"|(?<= go with )(?:{_NAME}){_END}"
    rf"|{_START}(?:time_limit|theta_max|max_switches|hold_voltage|q_limits){_END}"
)
_TAKEN = re.compile(rf"(?<=It takes only )(?:{_NAME})(?:, (?:{_NAME}))*")


def as_flags(text: str) -> str:
    """As in `method="ac"` -> `--method ac`."""
    text = _GIVEN_BOTH_WAYS.sub(lambda found: found[1] or found[2], text)
    text = _WITH_VALUE.sub(lambda found: _with_value(found[1], found[2]), text)
    text = _OFFERED.sub(lambda found: f"({_flag(found[1])} {_PLACEHOLDERS[found[1]]})", text)
    text = _TAKEN.sub(lambda found: ", ".join(map(_flag, found[0].split(", "))), text)
    return _BARE.sub(lambda found: _flag(found[0]), text)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_value(name: str, value: str) -> str:
    if value == "True":
        return _flag(name)
    if value == "False":
        return "--no-diagnose" if name == "diagnose" else f"no {_flag(name)}"
    if name == "gap" and value[0].isdigit():
        return f"--gap {100 * float(value):g}%"
    return f"{_flag(name)} {re.sub(r'[^A-Za-z0-9_.,-]', '', value.replace('None', 'none'))}"

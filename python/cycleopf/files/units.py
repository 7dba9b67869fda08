"""The unit in a heading such as `pd (kW)`, and the factor that converts it."""

import math
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"": 1e-6, "k": 1e-3, "kilo": 1e-3, "m": 1.0, "mega": 1.0, "g": 1e3, "giga": 1e3}
# Spelling in lower case -> its dimension and its size in our unit of that dimension.
_SYMBOLS: dict[str, tuple[str, float]] = {
    **{
        prefix + symbol: (dimension, size)
        for prefix, size in _PREFIXES.items()
        for dimension, symbols in (("W", "w watt watts"), ("var", "var vars"), ("VA", "va"))
        for symbol in symbols.split()
    },
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], ("h", 1.0)),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], ("h", 1 / 60)),
    **dict.fromkeys(["s", "sec", "second", "seconds"], ("h", 1 / 3600)),
    **dict.fromkeys(["day", "days"], ("h", 24.0)),
    **dict.fromkeys(["°", "deg", "degree", "degrees"], ("angle", 1.0)),
    **dict.fromkeys(["rad", "radian", "radians"], ("angle", 180 / math.pi)),
    **dict.fromkeys(["currency", "$", "us$", "€", "£", "¥", "usd", "eur", "gbp"], ("money", 1.0)),
    **dict.fromkeys(["pu", "perunit", "-"], ("", 1.0)),
    "kv": ("V", 1.0),
    "v": ("V", 1e-3),
    # No column has these. They are known so that they are refused as units.
    **dict.fromkeys(["%", "pct", "percent"], ("%", 1.0)),
    **dict.fromkeys(["ohm", "ohms", "ω"], ("ohm", 1.0)),
    **dict.fromkeys(["ka", "amps"], ("A", 1.0)),
}
_SYMBOL = re.compile(
    rf"({'|'.join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True)))})(\^?2|²)?"
)
_BRACKETED = re.compile(r"(.*\S)\s*[(\[{]([^(\[{]*(?:\([^()]*\))?)[)\]}]", re.DOTALL)
_SEPARATOR = re.compile(r"[\s_]+in[\s_]+|[\s_,/:-]+", re.IGNORECASE)
_TO_ASCII = str.maketrans("（）［］％／", "()[]%/")
_LONGEST_HEADING = 100


class _Unit(NamedTuple):
    dimensions: frozenset[tuple[str, int]]
    size: float


def unit_splits(heading: str) -> list[tuple[str, str]]:
    """Each way to read a heading as a name and then a unit, the longest name first.

    Whatever is in final brackets may be a unit. Without brackets, only a known unit is.
    """
    text = heading.strip().translate(_TO_ASCII)
    if len(text) > _LONGEST_HEADING:
        return []
    splits = [
        (text[: gap.start()], text[gap.end() :].strip("[]"))
        for gap in _SEPARATOR.finditer(text)
        if gap.start() and text[gap.end() : gap.end() + 1] not in "([" and _unit(text[gap.end() :])
    ][::-1]
    if match := _BRACKETED.fullmatch(text):
        name = re.sub(r"(?i)(\s+in)?[\s_,/:-]*$", "", match[1])  # "vm in [p.u.]" is not vmin
        splits.insert(0, (name, re.sub(r"(?i)^in\s+", "", match[2].strip())))
    return splits


def is_percent(unit: str) -> bool:
    return _unit(unit) == _unit("%")


def conversion(given: str, wanted: str) -> float:
    """What a number in the unit `given` is multiplied by, or a `ValueError` that says why not."""
    theirs, ours = _unit(given), _unit(wanted or "-")
    if theirs is None or ours is None or theirs.dimensions != ours.dimensions:
        remedy = f"give it in {wanted}" if wanted else "give it as a plain number"
        raise ValueError(f"the unit {given!r:.40} cannot be converted; {remedy}")
    return theirs.size / ours.size


@lru_cache(maxsize=256)
def _unit(text: str) -> _Unit | None:
    """All that follows the first slash divides, as in $/MW²h."""
    text = re.sub(r"per[\s_-]unit", "pu", text.casefold())
    text = re.sub(r"[\s_]per[\s_]", "/", text)
    above, _, below = re.sub(r"[\s_.·*()]", "", text).partition("/")
    powers, size = Counter[str](), 1.0
    for sign, part in ((1, above), (-1, below.replace("/", ""))):
        if _SYMBOL.sub("", part):
            return None
        for symbol, squared in _SYMBOL.findall(part):
            dimension, own = _SYMBOLS[symbol]
            powers[dimension] += (power := sign * (2 if squared else 1))
            size *= own**power
    del powers[""]
    return _Unit(frozenset(powers.items()), size) if above else None

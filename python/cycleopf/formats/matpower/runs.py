"""`runopf` and its kin. They are never run, but say which case a script means, and how."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cycleopf.formats.matpower.additions import FLOW_LIMIT
from cycleopf.formats.matpower.layout import OWN
from cycleopf.formats.matpower.matlab.arrays import Value
from cycleopf.formats.matpower.matlab.syntax import Refusal

LOAD_SHARES_FIELD = f"{OWN}load_shares"  # the values of `LOAD_SHARES`, for every bus
POWER_FLOWS = frozenset({"runpf", "rundcpf", "run_pf"})
_OPTIMISERS = frozenset(
    {"runopf", "rundcopf", "runuopf", "runduopf", "run_opf", "opf", "dcopf", "uopf"}
)
RUNS = POWER_FLOWS | _OPTIMISERS

_OLD_NAMES = {
    "PF_DC": "model", "ENFORCE_Q_LIMS": "pf.enforce_q_lims",
    "OPF_FLOW_LIM": "opf.flow_lim", "OPF_IGNORE_ANG_LIM": "opf.ignore_angle_lim",
}  # fmt: skip
_FLOW_LIMITS = {
    "S": "apparent", "P": "active", "2": "active", "I": "current",
    0: "apparent", 1: "active", 2: "current",
}  # fmt: skip
# Option -> what happens in its place.
_NOT_APPLIED = {
    "opf.ignore_angle_lim": "the angle limits hold",
    "opf.use_vg": "voltages are not held at the generators' set points",
    "pf.enforce_q_lims": "a power flow needs `q_limits=True` for it",
}
_TEXT_OR_COMMENT = re.compile(
    r"""(?<![\w)\]}'.])'[^'\n]*+'|"[^"\n]*+"|[%#][^\n]*+|\.\.\.[^\n]*+\n?"""
)
_RUN = re.compile(rf"(?<![\w.])({'|'.join(sorted(RUNS))})\b(?!\s*+[.=])")
_ASSIGNS = re.compile(r"(?<![=<>~!])=(?!=)")


class Sequel:
    """What follows a run, as far as its words tell: it may be any MATLAB, so it is not parsed."""

    def __init__(self, text_from_run: str) -> None:
        code = _TEXT_OR_COMMENT.sub(" ", text_from_run)
        self._code = _RUN.split(code, maxsplit=1)[-1]
        runs = set(_RUN.findall(self._code))
        self.solves, self.optimises = bool(runs), not runs.isdisjoint(_OPTIMISERS)

    def edits(self, variable: str) -> bool:
        """Whether it assigns to the variable, or to a table of any case."""
        table = r"\w++\.(?:bus|gen|branch|gencost|dcline)"
        target = re.compile(rf"(?:^|[;,])\s*+(?:{variable}|{table})\s*+(?=[.(=])")
        return any(
            (match := target.search(line)) and _ASSIGNS.search(line, match.end())
            for line in self._code.split("\n")
        )


def mpoption(arguments: list[Value]) -> dict[str, Any]:
    """A struct with the options that were set, and none of the defaults."""
    settings: dict[str, Any] = {}
    while arguments and isinstance(base := arguments[0], dict):
        settings |= dict(_flattened(base))
        arguments = arguments[1:]
    names = [name for name in arguments[::2] if isinstance(name, str)]
    if 2 * len(names) != len(arguments):
        raise Refusal("`mpoption` takes structs of options, then pairs of a name and a value")
    settings |= zip((_OLD_NAMES.get(name, name) for name in names), arguments[1::2], strict=True)
    options: dict[str, Any] = {}
    for name, value in settings.items():
        *groups, last = name.split(".", 9)
        owner = options
        for group in groups:
            if not isinstance(owner.get(group), dict):
                owner[group] = {}
            owner = owner[group]
        owner[last] = value
    return options


def apply_options(run: str, options: Value, fields: dict[str, Any]) -> list[str]:
    """Put what a case can hold among its `fields`; make notes on all that changes the answer."""
    if not isinstance(options, dict):
        raise Refusal(f"the options of `{run}` must come from `mpoption`")
    given = {name: _plain(value) for name, value in _flattened(options)}
    notes = []
    if (flow_limit := _FLOW_LIMITS.get(given.get("opf.flow_lim", "S"))) is None:
        raise Refusal("`opf.flow_lim` must be 'S', 'P', '2' or 'I'")
    if flow_limit != "apparent":
        fields[FLOW_LIMIT] = flow_limit
        notes.append(
            f'The file sets `opf.flow_lim`, so its ratings mean flow_limit="{flow_limit}".'
        )
    if "dc" in run or run == "runduopf" or given.get("model") in ("DC", 1):
        notes.append(f'The file\'s `{run}` uses the DC model, which here needs method="dc".')
    if run.endswith("uopf"):
        notes.append(f"The file's `{run}` may switch generators off; here that needs commit=True.")
    notes += [
        f"The file's option `{name}` is not applied: {instead}."
        for name, instead in _NOT_APPLIED.items()
        if given.get(name) and name.startswith("pf.") == (run in POWER_FLOWS)
    ]
    return notes + _load_shares(given, fields)


def _load_shares(given: Mapping[str, Any], fields: dict[str, Any]) -> list[str]:
    """The weights are those of constant power, current and impedance. `qw` defaults to `pw`."""
    active = given.get("exp.sys_wide_zip_loads.pw", ()) or (1, 0, 0)
    reactive = given.get("exp.sys_wide_zip_loads.qw", ()) or active
    for weights in (active, reactive):
        if not (isinstance(weights, tuple) and len(weights) == 3 and np.isclose(sum(weights), 1)):
            raise Refusal("`sys_wide_zip_loads` needs three weights that add up to 1")
    if not any(shares := (active[1], reactive[1], active[2], reactive[2])):
        fields.pop(LOAD_SHARES_FIELD, None)
        return []
    fields[LOAD_SHARES_FIELD] = shares
    return ["The file sets `sys_wide_zip_loads`, so all its loads depend on the voltage."]


def _flattened(options: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in options.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _plain(value: Value) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype == object:
        return str(value).upper()
    return value.item() if value.size == 1 else tuple(value.flat[:4].tolist())

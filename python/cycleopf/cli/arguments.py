"""The flags that stand for the options of `solve`."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, TypeAlias

from cycleopf.study.options import BOUNDS, ENGINES, ENVELOPES, FLOW_LIMITS, METHODS, Options

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

CASE_HELP = "a .m, .mat, .json, .xlsx, .raw or .dss file, or a name from `cycleopf cases`"
OUTAGES_HELP = "branches, generators, all, or a .csv, .xlsx, .con or contab file"


def add_solve_options(parser: argparse.ArgumentParser) -> None:
    """In groups by what the user wants to do, and with the solver's details last."""
    for title, add_flags in (
        ("what is minimised, and what may change", _add_choices),
        ("security against outages", _add_security),
        ("proof and time", _add_proof),
        ("model and solver", _add_model),
    ):
        add_flags(partial(_add_option, parser.add_argument_group(title)))


def _add_option(group: Any, flag: str, text: str, **settings: Any) -> None:
    default = getattr(Options, settings.get("dest", flag.replace("-", "_")))
    shown = f" (default: {default})" if default and "action" not in settings else ""
    group.add_argument(f"--{flag}", default=default, help=text + shown, **settings)


def _add_choices(add: Callable[..., None]) -> None:
    objectives = "cost, loss, voltage, a feeder's import, or weights such as cost=1,loss=20"
    add("objective", objectives, type=_objective)
    controls = "let taps, shifts or shunts move, such as tap,shunt or tap=0.9:1.1[:STEP]"
    add("controls", controls, type=controls_option, metavar="KINDS")
    add("shed", "let load be shed, at this price per MWh", type=float, metavar="PRICE")
    add("overload", "let ratings be exceeded, at this price per MVAh", type=float, metavar="PRICE")
    add("commit", "choose which generators are on (unit commitment)", action="store_true")
    add("reserve", "keep this share of the load in reserve, such as 10%%", **SHARE)
    switch = "let branches be opened or closed: all, or rows such as 3,7"
    add("switch", switch, nargs="?", const=True, type=_rows, metavar="ROWS")
    add("max-switches", "open or close at most this many branches", type=int, metavar="N")
    add("radial", "switch so that the network has no loop", action="store_true")


def _add_security(add: Callable[..., None]) -> None:
    add("secure", f"survive each of these outages: {OUTAGES_HELP}", metavar="OUTAGES")
    redispatch = "let each generator move by this share of its range after an outage, such as 10%%"
    add("redispatch", redispatch, **SHARE)
    add("hold-voltage", "keep the voltage set points after an outage", action="store_true")


def _add_proof(add: Callable[..., None]) -> None:
    add("gap", "tighten the lower bound until it proves this gap, such as 0.01 or 1%%", **SHARE)
    add(
        "time-limit", "return the best result so far after this long", type=float, metavar="SECONDS"
    )
    add("bound", "the relaxation that proves the bound", choices=(*BOUNDS, "none"), type=str.lower)
    diagnose = "skip the long search for the limits that leave a case without a solution"
    add("no-diagnose", diagnose, dest="diagnose", action="store_false")


def _add_model(add: Callable[..., None]) -> None:
    methods = "the AC optimum, the cone model with or without the angle envelope, or the DC model"
    add("method", methods, choices=METHODS)
    add("envelope", "the form of the angle envelope", choices=ENVELOPES)
    add("theta-max", "the envelope's angle range", type=float, metavar="DEGREES")
    add("flow-limit", "what a rating limits (default: what the case means)", choices=FLOW_LIMITS)
    add("engine", "the cone solver (default: CYCLEOPF_ENGINE, or clarabel)", choices=ENGINES)


def solve_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `solve`."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    return options | {"bound": None if arguments.bound == "none" else arguments.bound}


def _objective(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text
    try:
        pairs = [part.split("=") for part in text.split(",")]
        weights = {name.strip(): float(weight) for name, weight in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"write weights as cost=1,loss=20, not {text!r}") from None
    if len(weights) < len(pairs):
        raise argparse.ArgumentTypeError(f"{text!r} gives one objective two weights")
    return weights


def _rows(text: str) -> bool | list[int]:
    try:
        return text == "all" or [int(row) for row in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write rows as 3,7, not {text!r}; without rows, put --switch after the case"
        ) from None


def controls_option(text: str) -> list[str] | dict[str, list[float] | None]:
    parts = [part.strip().partition("=") for part in text.split(",")]
    if "=" not in text:
        return [kind for kind, _, _ in parts]
    try:
        return {
            kind: list(map(float, ends.split(":"))) if sign else None for kind, sign, ends in parts
        }
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a range as tap=0.9:1.1, not {text!r}") from None


def fraction(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write a share as 0.01 or 1%, not {text!r}") from None


SHARE: dict[str, Any] = {"type": fraction, "metavar": "SHARE"}  # the settings of such a flag

"""The flags that stand for the options of `solve`."""

import argparse
from dataclasses import fields
from typing import Any, TypeAlias

from cycleopf.study.options import BOUNDS, ENGINES, ENVELOPES, FLOW_LIMITS, METHODS, Options

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

CASE_HELP = "a .m, .mat, .json, .xlsx, .raw or .dss file, or a name from `cycleopf cases`"
OUTAGES_HELP = "branches, generators, all, or a .csv, .xlsx, .con or contab file"


def add_solve_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model and solver")

    def add(flag: str, text: str, **settings: Any) -> None:
        default = getattr(Options, flag.replace("-", "_"))
        shown = "" if default is None else f" (default: {default})"
        group.add_argument(f"--{flag}", default=default, help=text + shown, **settings)

    add("method", "AC optimum, the paper's model, the plain relaxation, or DC", choices=METHODS)
    add("envelope", "the form of the paper's envelope", choices=ENVELOPES)
    add("theta-max", "the envelope's angle range", type=float, metavar="DEGREES")
    add("objective", "cost, loss, voltage, import, or weights: cost=1,loss=20", type=_objective)
    add(
        "flow-limit",
        "what a branch rating limits (default: what the case means)",
        choices=FLOW_LIMITS,
    )
    add("bound", "the relaxation that proves the bound", choices=(*BOUNDS, "none"), type=str.lower)
    add("gap", "tighten the bound until this gap, such as 0.01 or 1%%", type=fraction)
    add("time-limit", "return the best so far after this long", type=float, metavar="SECONDS")
    add("engine", "the cone solver (default: CYCLEOPF_ENGINE, or clarabel)", choices=ENGINES)
    add("controls", "what may move, such as tap,shunt or tap=0.9:1.1[:STEP]", type=controls_option)
    add("shed", "let load be shed, at this price per MWh", type=float, metavar="PRICE")
    add("overload", "let ratings be exceeded, at this price per MVAh", type=float, metavar="PRICE")
    add("secure", f"survive each of these outages: {OUTAGES_HELP}", metavar="OUTAGES")
    add("redispatch", "the share of its range that a generator may move after one", type=fraction)
    group.add_argument(
        "--hold-voltage", action="store_true", help="keep the generators' voltages after one"
    )
    group.add_argument("--commit", action="store_true", help="let generators be switched off")
    add("reserve", "the share of the load to keep in reserve, such as 10%%", type=fraction)
    add(
        "switch",
        "let branches be opened or closed: all, or rows such as 3,7",
        nargs="?",
        const=True,
        type=_rows,
        metavar="ROWS",
    )
    add("max-switches", "the most branches that may differ from the case", type=int, metavar="N")
    group.add_argument("--radial", action="store_true", help="switch so that there is no loop")
    group.add_argument(
        "--no-diagnose",
        dest="diagnose",
        action="store_false",
        help="do not search long for why a case has no solution",
    )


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

"""The few words and figures that head every view of a result: report, picture or notebook."""

from functools import partial
from typing import Any, NamedTuple

from cycleopf.result.data import ResultData, ScheduleData

_NOISE = 1e-5  # MW


class Units(NamedTuple):
    """What the objective is called, and the units of it and of a price; empty if there is none."""

    label: str
    objective: str
    price: str


def units(result: ResultData) -> Units:
    return objective_units(result.options["objective"], isinstance(result, ScheduleData))


def objective_units(objective: Any, is_total: bool = False) -> Units:
    if objective == "cost":
        return Units("Cost", "$" if is_total else "$/h", "$/MWh")
    if objective == "loss":
        return Units("Objective", "MWh" if is_total else "MW", "MW per MW")
    return Units("Objective", "", "objective per MW")


def amount(value: float) -> str:
    return f"{value:z,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.4g}"


def power(value: float, unit: str = "MW", beside: float | None = None) -> str:
    """In kW, kVA or kWh if it is less than 1, or if the figure that it stands `beside` is."""
    if _NOISE < abs(value if beside is None else beside) < 1:
        return f"{1e3 * value:z,.2f} k{unit[1:]}"
    return f"{amount(round(value, 5))} {unit}"


def objective_text(result: ResultData, value: float) -> str:
    """An objective, a bound or a part of either, with its unit."""
    unit = units(result).objective
    if unit.startswith("MW"):
        return power(value, unit, beside=result.objective)
    return f"{amount(round(value, 6) if unit else value)} {unit}".strip()


def printable(text: str) -> str:
    """Control characters in a name have no glyph, and would spoil a terminal or an SVG file."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def has_point(result: ResultData) -> bool:
    return result.objective is not None or bool(result.bus["vm"].notna().any())


def is_dc(result: ResultData) -> bool:
    return "dc" in (result.method, result.options.get("model"))


def title(result: ResultData) -> str:
    return titled(result.case.name, result.status, result.method, is_dc(result))


def titled(name: str, status: str, method: str, is_dc: bool = False) -> str:
    studies = {"flow": "DC " * is_dc + "power flow", "check": "check of a given point"}
    return f"{name}: {status.replace('_', ' ')} ({studies.get(method, f'method {method}')})"


def one_line(result: ResultData) -> str:
    size = [f"{len(result.periods)} periods"] if isinstance(result, ScheduleData) else []
    figures = {"objective": result.objective, "lower_bound": result.lower_bound, "gap": result.gap}
    known = [f"{key}={value:.8g}" for key, value in figures.items() if value is not None]
    parts = [repr(result.case.name), *size, result.status, f"ac_feasible={result.ac_feasible}"]
    return f"{type(result).__name__}({', '.join(parts + known)})"


def key_figures(result: ResultData) -> dict[str, str]:
    """Label -> text, for the figures that this result has."""
    label, with_unit = units(result).label, partial(objective_text, result)
    found = {} if result.distance is None else {"Distance": f"{result.distance:.6g} p.u."}
    if (objective := result.objective) is not None:
        is_loss = result.options["objective"] == "loss"
        found[label + " (loss)" * is_loss] = with_unit(objective)
        if result.charges is not None and any(map(result.options.get, ("shed", "overload"))):
            rest = "generation" if label == "Cost" else "without charges"
            found[f"Of which {rest}"] = with_unit(objective - result.charges)
            found["Of which charges"] = with_unit(round(result.charges, 4))
        if result.security_cost is not None:
            plain, cost = objective - result.security_cost, round(result.security_cost, 4)
            more = with_unit(cost + 0.0) + (f" ({cost / abs(plain):z.2%})" if plain else "")
            found["Cost of security"] = f"{more} above the plain optimum of {with_unit(plain)}"
    if result.lower_bound is not None:
        found[f"Lower bound ({result.proved_by})"] = with_unit(result.lower_bound)
    if result.gap is not None:
        found["Gap"] = f"{result.gap:z.4%}"
    # The DC model has no losses but those of DC lines.
    if result.losses_mw is not None and not (is_dc(result) and abs(result.losses_mw) <= _NOISE):
        losses = "Mean losses" if isinstance(result, ScheduleData) else "Losses"
        found[losses] = power(result.losses_mw)
    if result.max_mismatch_mva is not None:
        verdict = "AC-feasible" if result.ac_feasible else "NOT AC-feasible"
        if result.options.get("secure") is not None:
            verdict = "AC-feasible in every state" if result.ac_feasible else "NOT shown secure"
            verdict += " in AC" * (result.method == "dc")  # whose message may call it secure
        elif result.method == "flow" and not result.ac_feasible and result.solved:
            verdict += "" if is_dc(result) else " as limits are broken"
        mismatch = result.max_mismatch_mva
        size = amount(mismatch) if mismatch >= 1 else f"{mismatch:.2g}"
        found["AC check"] = f"{verdict}, mismatch {size} MVA"
    return found

"""The few words and figures that head every view of a result: report, picture or notebook."""

from typing import NamedTuple

from cycleopf.result.data import ResultData, ScheduleData


class Units(NamedTuple):
    """What the objective is called, and the units of it and of a price; empty if there is none."""

    label: str
    objective: str
    price: str


def units(result: ResultData) -> Units:
    objective, is_total = result.options["objective"], isinstance(result, ScheduleData)
    if objective == "cost":
        return Units("Cost", "$" if is_total else "$/h", "$/MWh")
    if objective == "loss":
        return Units("Objective", "MWh" if is_total else "MW", "MW per MW")
    return Units("Objective", "", "objective per MW")


def amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.4g}"


def printable(text: str) -> str:
    """Control characters in a name have no glyph, and would spoil a terminal or an SVG file."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def has_point(result: ResultData) -> bool:
    return result.objective is not None or bool(result.bus["vm"].notna().any())


def title(result: ResultData) -> str:
    return f"{result.case.name}: {result.status.replace('_', ' ')} (method {result.method})"


def one_line(result: ResultData) -> str:
    size = [f"{len(result.periods)} periods"] if isinstance(result, ScheduleData) else []
    figures = {"objective": result.objective, "lower_bound": result.lower_bound, "gap": result.gap}
    known = [f"{key}={value:.8g}" for key, value in figures.items() if value is not None]
    parts = [repr(result.case.name), *size, result.status, f"ac_feasible={result.ac_feasible}"]
    return f"{type(result).__name__}({', '.join(parts + known)})"


def key_figures(result: ResultData) -> dict[str, str]:
    """Label -> text, for the figures that this result has."""
    label, unit, _ = units(result)

    def with_unit(value: float) -> str:
        return f"{amount(value)} {unit}".strip()

    found = {} if result.distance is None else {"Distance": f"{result.distance:.6g} p.u."}
    if (objective := result.objective) is not None:
        found[label] = with_unit(objective)
        if result.charges is not None and any(map(result.options.get, ("shed", "overload"))):
            rest = "generation" if label == "Cost" else "without charges"
            found[f"Of which {rest}"] = with_unit(objective - result.charges)
            found["Of which charges"] = with_unit(round(result.charges, 4))
        if result.security_cost is not None:
            plain, cost = objective - result.security_cost, round(result.security_cost, 4)
            more = with_unit(cost + 0.0) + (f" ({cost / abs(plain):z.2%})" if plain else "")
            found["Cost of security"] = f"{more} above the plain optimum of {amount(plain)}"
    if result.lower_bound is not None:
        found[f"Lower bound ({result.proved_by})"] = with_unit(result.lower_bound)
    if result.gap is not None:
        found["Gap"] = f"{result.gap:.4%}"
    if result.losses_mw is not None:
        losses = "Mean losses" if isinstance(result, ScheduleData) else "Losses"
        found[losses] = f"{amount(result.losses_mw)} MW"
    if result.max_mismatch_mva is not None:
        verdict = "AC-feasible" if result.ac_feasible else "NOT AC-feasible"
        if result.options.get("secure") is not None:
            verdict = "AC-feasible in every state" if result.ac_feasible else "NOT shown secure"
            verdict += " in AC" * (result.method == "dc")  # whose message may call it secure
        mismatch = result.max_mismatch_mva
        size = amount(mismatch) if mismatch >= 1 else f"{mismatch:.2g}"
        found["AC check"] = f"{verdict}, mismatch {size} MVA"
    return found

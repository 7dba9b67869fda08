"""The worst broken limits and the worst outages, as the report shows them."""

import numpy as np
import pandas as pd

from cycleopf.errors import counted
from cycleopf.result.data import ResultData
from cycleopf.views.headline import power
from cycleopf.views.text.layout import Rows, paragraphs
from cycleopf.views.text.tables import first_rows

_HEADINGS = {"loading_branch": "branch", "vm_min_bus": "bus", "vm_max_bus": "bus "}


def format_findings(result: ResultData) -> str:
    """Empty if there is neither."""
    return paragraphs(_violations(result.violations), _outages(result.outage))


def worst_outage(result: ResultData) -> Rows:
    """Of a power flow, whose table has the worst first."""
    if not len(result.outage):
        return []
    name, row = result.outage.index[0], result.outage.iloc[0]
    if row["status"] == "not_converged":
        return [("Worst outage", f"{name}, after which the power flow does not converge")]
    facts = [f"{power(row['shed'])} of load is lost"] if row["shed"] > 0 else []
    if pd.notna(row["loading"]):
        facts.append(f"branch {row['loading_branch']} is at {row['loading']:.1%} of its rating")
    if pd.notna(row["vm_min"]):
        facts.append(f"the lowest voltage is {row['vm_min']:.4f} p.u., at bus {row['vm_min_bus']}")
    verdict = f"breaks limits ({row['broken']})" if row["broken"] else "breaks no limit"
    verdict = "cuts off load" if row["status"] == "load_lost" else verdict
    return [("Worst outage", f"{name} {verdict}"), *(("", fact) for fact in facts)]


def binding_outages(result: ResultData) -> list[str]:
    """Their names. In a schedule each is named once, those that bind most often first."""
    names = result.outage.index[result.outage["binds"]]
    if names.nlevels == 1:
        return list(map(str, names))
    periods = names.to_frame(index=False).groupby("outage", sort=False)["period"].agg(list)
    return [
        f"{name} in {f'period {own[0]}' if len(own) == 1 else counted(len(own), 'period')}"
        for name, own in sorted(periods.items(), key=lambda pair: -len(pair[1]))
    ]


def _violations(table: pd.DataFrame) -> str:
    """Each row has its own unit, and so its own decimals."""
    shown = table.set_index("element")[["limit"]]
    for column in ("value", "allowed"):
        cells = zip(table[column], table["unit"], strict=True)
        shown[column] = [f"{v:z,.{4 if unit == 'p.u.' else 2}f} {unit}" for v, unit in cells]
    return first_rows("violations", shown)


def _outages(table: pd.DataFrame) -> str:
    table = table[table["status"] != "unchecked"]
    if table.index.nlevels > 1:  # the worst of all periods, and not all of the first
        keys = table[["vm_min", "loading", "charges"]].astype(float).fillna(0.0).round(4)
        order = keys["vm_min"], -keys["loading"], ~table["binds"], -keys["charges"]
        table = table.iloc[np.lexsort([*order, table["status"] == "ok"])]
    is_secure = table["charges"].notna().any()  # then no limit is broken
    idle = [name for name in ("shed", "charges", "binds", "broken") if not table[name].any()]
    idle += ["overload"] * (not (is_secure and table["overload"].any()))
    idle += ["vm_max", "vm_max_bus"] * bool(table["charges"].any())
    idle += ["status"] * bool(is_secure and (table["status"] == "ok").all())
    shown = table.drop(columns=["max_violation", *idle]).dropna(axis=1, how="all")
    return first_rows("outage", shown.rename(columns=_HEADINGS))

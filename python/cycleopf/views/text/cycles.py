"""Cycles as text."""

from cycleopf.case import Case
from cycleopf.network.cycles import Cycles


def format_cycles(case: Case, found: Cycles) -> str:
    lines = [f"{case.name}: {len(found.cycles):,} cycles, {len(found.radial):,} dangling branches"]
    width = len(str(len(found.cycles)))
    for number, cycle in enumerate(found.cycles, 1):
        walk = "-".join(map(str, (*cycle.buses, cycle.buses[0])))
        rows = ", ".join(map(str, cycle.branches))
        lines.append(f"cycle {number:{width}}: buses {walk}; branch rows {rows}")
    ends = case.branch[["from_bus", "to_bus"]]
    dangling = ends[ends.index.isin(found.radial)]
    lines += [f"dangling: buses {f}-{t}; branch row {row}" for row, f, t in dangling.itertuples()]
    return "\n".join(lines)

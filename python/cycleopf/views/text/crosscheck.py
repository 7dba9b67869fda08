"""The text of `cycleopf crosscheck`."""

import pandas as pd

_SOLVERS = {"embedded": "embedded", "julia": "Julia", "wr": "PM WR", "bf": "PM BF"}
_LEGEND = (
    "Differences are relative to the embedded engine. PM is PowerModels. Its WR is the same\n"
    "relaxation as soc; its BF is another one, which is shown but need not agree."
)


def format_crosscheck(frame: pd.DataFrame) -> str:
    """Objectives, differences and times side by side, in one block for each case and method."""
    lines = []
    for row in frame.to_dict("records"):
        verdict = "agrees" if row["agrees"] else "DISAGREES"
        lines.append(f"{row['case']}, {row['method']}: {verdict}")
        asked = [solver for solver in _SOLVERS if pd.notna(row[f"{solver}_seconds"])]
        table = {
            "": [_SOLVERS[solver] for solver in asked],
            row["objective"]: [_cell(row[solver], ".9g") for solver in asked],
            "difference": [_cell(row.get(f"{solver}_difference"), "+.1e") for solver in asked],
            "seconds": [_cell(row[f"{solver}_seconds"], ".2f") for solver in asked],
        }
        for label, cells in table.items():
            lines.append(f"  {label:<10}" + "".join(f"{cell:>16}" for cell in cells))
        if row["note"]:
            lines.append(f"  Note: {row['note']}")
        lines.append("")
    summary = f"{frame['agrees'].sum()} of {len(frame)} comparisons agree."
    return "\n".join([*lines, _LEGEND, summary])


def _cell(value: float | None, style: str) -> str:
    return "-" if pd.isna(value) else format(value, style)

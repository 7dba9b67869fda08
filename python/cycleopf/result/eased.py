"""Applying a diagnosis to its case."""

from cycleopf.case import Case, load
from cycleopf.errors import CaseError
from cycleopf.result.data import ResultData

_LOWER_LIMITS = ("min", "lower", "final_energy")


def eased_case(result: ResultData) -> Case:
    """Where several states ask for the same cell, it takes the value that suits them all."""
    edits = result.diagnosis.dropna(subset="table")
    # One period of a schedule has no totals in its case.
    edits = edits[
        (edits["table"] != "constraint") | edits["row"].isin(result.case.constraint.index)
    ]
    if not len(edits):
        if result.status == "solved":
            raise CaseError(f"{result.case.name} is solved, so there is nothing to ease.")
        raise CaseError(f"No edit of a limit was found that makes {result.case.name} solvable.")
    case = result.case.copy()
    for (table, row, column), own in edits.groupby(["table", "row", "column"], sort=False):
        is_lower = any(word in str(column) for word in _LOWER_LIMITS)
        value = own["value"].min() if is_lower else own["value"].max()
        getattr(case, str(table)).loc[row, column] = value
    return load(case)

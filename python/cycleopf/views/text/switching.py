"""What a report says of switching: which branches to open or close, and what that saves."""

import numpy as np

from cycleopf.errors import listing
from cycleopf.result.data import ResultData
from cycleopf.views.headline import objective_text, printable
from cycleopf.views.solved_case import switched

_NAMED = 60


def switching_rows(result: ResultData) -> list[tuple[str, str]]:
    """Labels and texts; none without `switch` or without a solution."""
    if not (result.options.get("switch") and result.solved):
        return []
    changes = zip(("Open", "Close"), switched(result), strict=True)
    rows = [(label, _branches(result, mask)) for label, mask in changes if mask.any()]
    if not rows:
        # A period's case has the schedule's topology already.
        is_period = result.saving is None
        return [] if is_period else [("Switching", "none; no better topology was found")]
    return [*rows, ("Saving", _saving(result))]


def _branches(result: ResultData, mask: np.ndarray) -> str:
    branch = result.case.branch[mask]
    names = branch["name"] if "name" in branch else [None] * len(branch)
    texts = [
        printable(f"{label} ({start}-{end}{f': {name}' if isinstance(name, str) and name else ''})")
        for label, start, end, name in zip(
            branch.index, branch["from_bus"], branch["to_bus"], names, strict=True
        )
    ]
    return f"branch{'es' * (len(texts) > 1)} {listing(texts, _NAMED)}"


def _saving(result: ResultData) -> str:
    if result.saving is None or result.objective is None:
        return "unknown, as no dispatch was found for the case's own topology"
    own, size = result.objective + result.saving, objective_text(result, abs(result.saving))
    size += f" ({abs(result.saving / own):.2%})" if own else ""
    before = f"the {objective_text(result, own)} of the case's own topology"
    if result.saving >= 0:
        return f"{size} below {before}"
    flaw = "is not radial or cuts off a bus" if result.options.get("radial") else "cuts off a bus"
    return f"none: {size} above {before}, which {flaw}"

"""An earlier result as the start of a solve."""

from typing import Any

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.result.data import ResultData
from cycleopf.search.outcome import Solution
from cycleopf.study.options import Options

_CONNECTIONS = {
    "bus": (),
    "gen": ("bus",),
    "branch": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
}


def earlier(start: Any, case: Case, options: Options) -> Solution:
    """What `start` has found. Loads, limits, costs and statuses may have changed since."""
    if start is None:
        return Solution()
    if not isinstance(start, ResultData):
        raise CaseError(f"start must be an earlier result, not a {type(start).__name__}.")
    if (options.method, options.engine) != ("ac", "clarabel"):
        raise CaseError('start needs method="ac" and engine="clarabel".')
    for name, ends in _CONNECTIONS.items():
        old, new = getattr(start.case, name), getattr(case, name)
        is_same = old.index.equals(new.index)
        if not (is_same and all(np.array_equal(old[end], new[end]) for end in ends if len(new))):
            raise CaseError(
                f"start is a result of another network: the {name} table of {start.case.name} "
                f"has other rows or connections than that of {case.name}."
            )
    return start._start or Solution()

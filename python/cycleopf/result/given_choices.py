"""What a point says of who is on and what is closed, and the reserves that its outputs leave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cycleopf.case import Case
from cycleopf.case.changes import Scenario, apply_scenario
from cycleopf.errors import CaseError, listing
from cycleopf.formats.tables import optional_column
from cycleopf.network.check import AcPoint
from cycleopf.study.study import Study

_STATUSES = {"on": "gen", "closed": "branch"}
_ROWS_NAMED = 5


def with_choices(case: Case, given: Mapping[str, np.ndarray]) -> tuple[Case, list[str]]:
    """A copy with the point's `on` and `closed` as its statuses, and those of them that differ."""
    changed, out = {}, {}
    for key in (key for key in _STATUSES if key in given):
        table, chosen = getattr(case, name := _STATUSES[key]), given[key]
        if (is_odd := (chosen != 0) & (chosen != 1)).any():
            rows = listing(table.index[is_odd], _ROWS_NAMED)
            raise CaseError(
                f"The point's {key} must be True or False, but is not at {name} {rows}."
            )
        if (differs := chosen != table["status"].to_numpy()).any():
            changed[key], out[name] = chosen, differs & (chosen == 0)
    if (is_needed := out.get("gen", False) & (optional_column(case.gen, "must_run") == 1)).any():
        rows = listing(case.gen.index[is_needed], _ROWS_NAMED)
        raise CaseError(f"The point's on is False at gen {rows}, where must_run is 1.")
    if changed:
        gens, branches = (
            tuple(np.flatnonzero(out.get(name, 0)).tolist()) for name in _STATUSES.values()
        )
        case = apply_scenario(case, [], Scenario("", branch_out=branches, gen_out=gens))
        for key, chosen in changed.items():
            getattr(case, _STATUSES[key])["status"] = chosen.astype(np.int64)
    return case, list(changed)


def with_reserves(study: Study, point: AcPoint) -> AcPoint:
    """With the cheapest reserves within its headroom. A zone that falls short gets all there is."""
    extra, unit = study.network.extra, study.network.unit
    if not len(at := extra["reserve"]):
        return point
    from scipy.optimize import linprog  # slow to import, and seldom needed

    units = extra.element[at]
    most = np.nan_to_num(unit.pmax[units] - point.output[units]).clip(0.0, extra.upper[at])
    members = 1.0 * study.reserves.members[:, unit.row[units]]
    needed = np.minimum(study.reserves.requirements[0], members @ most)
    found = linprog(extra.price[at], -members, -needed, bounds=np.column_stack([0 * most, most]))
    values = np.pad(point.extra, (0, len(at)))  # they come after those of the storage
    values[at] = found.x if found.success else most
    return replace(point, extra=values)

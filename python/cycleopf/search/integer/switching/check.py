"""The check of an answer's topology. It reads the cases' tables, and not the search's graphs."""

import numpy as np

from cycleopf.case.service import branch_ends, in_service, label_islands
from cycleopf.network.graph import supplying_buses
from cycleopf.study.study import Study
from cycleopf.study.switching import Switching


def broken_rule(switching: Switching, candidate: Study) -> str | None:
    given = switching.case.branch["status"].to_numpy() > 0
    is_changed = np.zeros(len(given), dtype=bool)
    for case, whole, bare in zip(
        candidate.cases, switching.whole.cases, switching.whole.bare, strict=True
    ):
        status, available = (own.branch["status"].to_numpy() > 0 for own in (case, whole))
        if (status & ~available).any():
            return "closes a branch that is out"
        is_changed[switching.rows] |= (available & (status != given))[switching.rows]
        rows = in_service(case).branch
        ends = branch_ends(case)[:, rows]
        island = label_islands(len(case.bus), *ends)
        buses, own = np.bincount(island), island[bare.bus.row]
        references = np.bincount(own[supplying_buses(bare)], minlength=len(buses))
        loops = np.bincount(island[ends[0]], minlength=len(buses)) - buses + 1
        if not references[own].all():
            return "cuts off a bus"
        if switching.is_radial and (loops + references > 1)[own].any():
            return "is not radial"
    return "has too many switches" if is_changed.sum() > switching.most else None

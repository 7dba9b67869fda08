"""What a result's notes say of switching."""

import numpy as np

from cycleopf.errors import listing
from cycleopf.formats.pandapower.elements import flag
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.study.study import Study
from cycleopf.study.switching import Switching

_NAMED = 20


def switching_notes(study: Study, switching: Switching) -> list[str]:
    """On what a user may expect to be switched, and cannot be."""
    notes, origin = [], study.case.origin
    if len(switching.idle):
        notes.append(
            f"Nothing is chosen for {_branches(switching, switching.idle)}: each is out in every "
            "period, touches an isolated bus, or lies in a part without load and generation."
        )
    if (bound := study.options.bound) in ("cycle", "sdp"):
        notes.append(
            f'bound="{bound}" changes nothing with switch: semidefinite blocks cannot span a '
            "branch that may open, and a single topology gets them whenever the gap calls for it."
        )
    if isinstance(origin, NetOrigin):
        switch = origin.net.switch
        if len(is_open := switch.index[~flag(switch, "closed", True)]):
            notes.append(
                f"The net's open switches ({listing(is_open, _NAMED)}) stay open. For a line to "
                "be a tie that may be closed, close its switches and take it out of service."
            )
    return notes


def diagnosed_topology(switching: Switching, closed: np.ndarray) -> str:
    changes = [
        f"{_branches(switching, switching.rows[mask])} {state}"
        for mask, state in ((switching.own & ~closed, "open"), (closed & ~switching.own, "closed"))
        if mask.any()
    ]
    which = f"the one with {' and '.join(changes)}" if changes else "the case's own"
    return f"Any limits that are named as being in the way are those of one topology: {which}."


def _branches(switching: Switching, rows: np.ndarray) -> str:
    return f"branch{'es' * (len(rows) > 1)} {listing(switching.case.branch.index[rows], _NAMED)}"

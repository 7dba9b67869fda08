"""What the user is told of branches that are not switched: a note, or a refusal."""

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError, listing
from cycleopf.formats.pandapower.branches import branch_names
from cycleopf.formats.pandapower.elements import flag
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.study.options import Options
from cycleopf.study.study import Study
from cycleopf.study.switching import Switching, listed_branches

_NAMED = 20
_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}  # by a pandapower switch's `et`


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
                f"The net's open switches ({listing(is_open, _NAMED)}) stay open, and the bound "
                "holds only with them open."
            )
    return notes


def refuse_open_switches(case: Case, options: Options) -> None:
    """A pandapower line behind an open switch is read as a dead end, which nothing can close."""
    if not (options.switch and isinstance(origin := case.origin, NetOrigin)):
        return
    switch = origin.net.switch[~flag(origin.net.switch, "closed", True)]
    names, rows = list(branch_names(origin.net)), case.branch.index[listed_branches(case, options)]
    elements = {tuple(names[k].split()[:2]) for k in origin.branch[origin.branch.index.isin(rows)]}
    in_the_way = [
        index
        for index, kind, element in switch[["et", "element"]].itertuples()
        if (_TABLES.get(kind), str(int(element))) in elements
        or (kind == "b" and options.radial and options.switch is True)
    ]
    if in_the_way:
        raise CaseError(
            f"{case.name}: {'radial' if options.radial else 'switch'} cannot close the net's open "
            f"switches ({listing(in_the_way, _NAMED)}). To make a tie of a line or transformer, "
            "set closed=True for its switches and in_service=False for itself; between two buses, "
            "add a short line that is out of service. Or list only other branches in switch."
        )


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

"""Let a study go on in spite of errors in data that it does not use."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from cycleopf.case.sheet import Sheet
from cycleopf.formats.converting import NO_VMAX, NO_VMIN, note
from cycleopf.formats.uses import USES, use_of
from cycleopf.schema import COMMITMENT_COLUMNS, CONTROLS, NO_LIMIT

_BLANK_MEANS = NO_LIMIT | {"vmin": NO_VMIN, "vmax": NO_VMAX}
_DATA_OF = {"commit": "columns for unit commitment"} | {kind: f"{kind} ranges" for kind in CONTROLS}


def unused_by_flow(q_limits: object) -> set[str]:
    """A power flow reports the limits that it breaks, but needs none of them."""
    return set(USES) - ({"reactive limits"} if q_limits else set())


def unused_by_optimum(weights: Mapping[str, float], uses: Iterable[str]) -> set[str]:
    """`uses` has the controls that are free, "commit", and a schedule's ramps and periods."""
    costs = ["costs"] if weights.get("cost") else []
    return set(USES) - {"limits", "reactive limits", "reserves", *costs, *uses}


def forgive(errors: list[str], unused: Collection[str], sheets: dict[str, Sheet]) -> list[str]:
    """Take those errors out, leave out what cannot be kept of their data, and return notes."""
    forgiven = [error for error in errors if use_of(error) in unused]
    errors[:] = [error for error in errors if use_of(error) not in unused]
    notes = []
    for use in dict.fromkeys(map(use_of, forgiven)):
        for name in USES[use]:
            if name in COMMITMENT_COLUMNS:  # their blanks have a meaning
                continue
            sheets.pop(name, None)
            for sheet in (sheet for sheet in sheets.values() if len(sheet) and name in sheet):
                kept = np.where(np.isnan(sheet[name]), _BLANK_MEANS.get(name, 0.0), sheet[name])
                sheet[name] = np.full(len(sheet), np.nan) if use in CONTROLS else kept
        what = _DATA_OF.get(use, use)
        fate = (
            ", so they are left out" if use in ("costs", "periods", "reserves", *CONTROLS) else ""
        )
        sentence = f"This study does not need the {what}, which have errors{fate}"
        notes += note(sentence, (error for error in forgiven if use_of(error) == use))
    return notes

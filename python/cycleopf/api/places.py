"""Where `capacity` is asked for: at buses, between areas, or over the whole network."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.service import branch_ends
from cycleopf.errors import CaseError, raise_faults
from cycleopf.study.additions import KINDS, Addition
from cycleopf.study.study import Study


def read_places(study: Study, kind: Any, at: Any) -> tuple[pd.Index, list[Addition]]:
    """The index of the answer, and what is maximised in each of its rows."""
    if not (isinstance(kind, str) and kind in KINDS):
        raise CaseError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r:.40}.")
    if kind == "load_scale":
        if at is not None:
            raise CaseError('kind "load_scale" is about all loads, so it takes no at.')
        if not study.bare[0].bus.load.any():
            raise CaseError(f"{study.case.name} has no load to scale.")
        return pd.Index([kind], name="kind"), [Addition(kind)]
    given = [at] if isinstance(at, str) or not isinstance(at, Iterable) else list(at)
    if not given:
        raise CaseError("at is empty.")
    if kind == "transfer":
        is_one_pair = all(isinstance(own, Real) for own in given)
        return _transfers(study, None if at is None else [given] if is_one_pair else given)
    numbers, live = study.case.bus.index, study.bare[0].bus.row
    positions = dict(zip(numbers[live].tolist(), live.tolist(), strict=True))
    given = list(positions) if at is None else given
    errors = [
        f"bus {own} is not energised" if _is_among(own, numbers) else f"there is no bus {own!r:.40}"
        for own in given
        if not _is_among(own, positions)
    ]
    raise_faults(f"at, for {study.case.name}", errors)
    index = pd.Index(list(map(int, given)), name="bus")
    return index, [Addition(kind, positions[own]) for own in given]


def _is_among(number: Any, numbers: Any) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and number in numbers


def _transfers(study: Study, given: list[Any] | None) -> tuple[pd.Index, list[Addition]]:
    case, rows = study.case, study.bare[0].branch.row
    area = case.bus["area"].to_numpy()
    f, t = area[branch_ends(case)]
    ties = {(a, b) for a, b in zip(f[rows].tolist(), t[rows].tolist(), strict=True) if a != b}
    pairs = sorted(ties | {pair[::-1] for pair in ties})
    if not pairs:
        raise CaseError(f'No branch of {case.name} joins two areas; set case.bus["area"].')
    if given is not None:
        asked = [tuple(own) if isinstance(own, Iterable) else (own,) for own in given]
        errors = [
            f"no branch in service joins the areas {own[0]!r} and {own[1]!r}"
            if len(own) == 2
            else f"{own!r:.40} is not a pair of areas"
            for own in asked
            if own not in pairs
        ]
        raise_faults(f"at, for {case.name}", errors)
        pairs = [(int(a), int(b)) for a, b in asked]
    crossings = (np.subtract((f == a) & (t == b), (t == a) & (f == b), dtype=int) for a, b in pairs)
    index = pd.MultiIndex.from_tuples(pairs, names=["from_area", "to_area"])
    return index, [Addition("transfer", crossing=own) for own in crossings]

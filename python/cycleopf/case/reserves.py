"""Reserve zones: one row of `case.reserve` for each."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.sheet import is_number
from cycleopf.case.strays import column_errors
from cycleopf.formats.tables import NAMED_COLUMNS, empty_table
from cycleopf.formats.uses import error_about, use_of

_COLUMNS = NAMED_COLUMNS["reserve"]


def checked_reserves(given: Any, gen_labels: pd.Index, errors: list[str]) -> pd.DataFrame:
    """A normalised copy. A zone may have generators that are out of service, which hold nothing."""
    if given is None or (isinstance(given, pd.DataFrame) and not len(given)):
        return empty_table("reserve")
    if not isinstance(given, pd.DataFrame) or not set(_COLUMNS) <= set(given.columns):
        problem = "reserve must be a DataFrame with columns gens and requirement; use add_reserve"
        errors.append(error_about("reserve", problem))
        return empty_table("reserve")
    found = column_errors("reserve", given, _COLUMNS)
    repeated = given.index[given.index.duplicated()]
    found += [f"reserve zone {name!r} is given twice" for name in repeated]
    labels = gen_labels.tolist()
    own_label, counts = dict(zip(labels, labels, strict=True)), Counter(labels)
    rows = given.to_dict("records")
    for name, row in zip(given.index, rows, strict=True):
        gens = zone_members(row["gens"])
        problems = list(_zone_problems(gens, row["requirement"], counts))
        found += [f"reserve zone {name!r}: {problem}" for problem in problems]
        if not problems:
            row["gens"] = tuple(own_label[label] for label in gens)
            row["requirement"] = float(row["requirement"])
    errors += [error_about("reserve", problem) for problem in found]
    if "reserves" in map(use_of, errors):  # only a study that needs none goes on
        return empty_table("reserve")
    return pd.DataFrame(rows, index=given.index.rename("reserve"))


def zone_members(gens: Any) -> Any:
    """The labels as a tuple. What is no collection of labels stays as it is, to be reported."""
    is_listing = isinstance(gens, Iterable) and not isinstance(gens, str | Mapping | pd.DataFrame)
    return tuple(gens) if is_listing and getattr(gens, "shape", None) != () else gens


def _zone_problems(gens: Any, requirement: Any, rows: Mapping[Any, int]) -> Iterator[str]:
    """`rows` counts the rows of gen that have each label."""
    if not (is_number(requirement) and 0 <= requirement < inf):
        yield f"requirement must be a finite number of MW, 0 or more, not {requirement!r:.40}"
    elif requirement > 0 and isinstance(gens, tuple) and not gens:
        yield f"it needs {requirement:g} MW, but has no generators"
    if not (isinstance(gens, tuple) and all(map(_is_label, gens))):
        yield f"gens must list row labels of gen, as in [1, 2], not {gens!r:.40}"
        return
    for label, count in Counter(gens).items():
        shown = f"{label.item() if isinstance(label, np.generic) else label!r:.40}"
        if label not in rows:
            yield f"there is no gen row {shown}"
        elif rows[label] > 1:
            yield f"the row labels of gen repeat, so {shown} is not one row"
        elif count > 1:
            yield f"gen row {shown} is listed twice"


def _is_label(cell: Any) -> bool:
    """True and False are from a mask, and would be taken for the labels 1 and 0."""
    return isinstance(cell, Hashable) and not isinstance(cell, bool | np.bool_ | tuple)

"""The user's own linear constraints: one row of `case.constraint` for each."""

from collections.abc import Iterator, Mapping
from math import inf, isfinite
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case.sheet import is_missing, is_number
from cycleopf.case.strays import column_errors
from cycleopf.formats.headings import column_of
from cycleopf.formats.tables import NAMED_COLUMNS, empty_table
from cycleopf.schema import QUANTITIES


def checked_constraints(
    given: pd.DataFrame | None,
    tables: Mapping[str, pd.DataFrame],
    in_service: Mapping[str, np.ndarray],
    errors: list[str],
) -> pd.DataFrame:
    """A normalised copy. `in_service` has a mask for each of `tables`."""
    if given is None or (isinstance(given, pd.DataFrame) and not len(given)):
        return empty_table("constraint")
    if not isinstance(given, pd.DataFrame) or "terms" not in given:
        errors.append("constraint must be a DataFrame with a column terms; use add_constraint")
        return empty_table("constraint")
    known = NAMED_COLUMNS["constraint"]
    errors += column_errors("constraint", given, known)
    errors += [
        f"constraint has a column {column}, which is not read; its name is {found[0]}"
        for column in given
        if (found := column_of(str(column), known)) and found[1] and found[0] not in given
    ]
    errors += [
        f"constraint {name!r} is given twice" for name in given.index[given.index.duplicated()]
    ]
    working = {name: pd.Series(mask, tables[name].index) for name, mask in in_service.items()}
    rows = []
    for name, row in zip(given.index, given.to_dict("records"), strict=True):
        for column, default in (("lower", -inf), ("upper", inf), ("total", False)):
            row[column] = default if is_missing(row.get(column)) else row[column]
        problems = [*_limit_problems(row), *_term_problems(row["terms"], working)]
        errors += [f"constraint {name!r}: {problem}" for problem in problems]
        if not problems:
            terms = {term: float(weight) for term, weight in row["terms"].items()}
            limits = {"lower": float(row["lower"]), "upper": float(row["upper"])}
            row |= {"terms": terms, **limits, "total": bool(row["total"])}
        rows.append(row)
    return pd.DataFrame(rows, index=given.index.rename("constraint"))


def _limit_problems(row: Mapping[Any, Any]) -> Iterator[str]:
    lower, upper = row["lower"], row["upper"]
    if not (is_number(lower) and is_number(upper)) or lower == inf or upper == -inf:
        yield f"lower and upper must be numbers, not {lower!r:.40} and {upper!r:.40}"
    elif lower > upper:
        yield f"lower {lower:g} is above upper {upper:g}"
    elif (lower, upper) == (-inf, inf):
        yield "it needs a lower or an upper limit"
    if not isinstance(row["total"], bool | np.bool_):
        yield f"total must be True or False, not {row['total']!r:.40}"


def _term_problems(terms: Any, working: Mapping[str, pd.Series]) -> Iterator[str]:
    if not (isinstance(terms, Mapping) and terms):
        yield 'terms must map (quantity, row label) to a weight, as in {("pg", 1): 1.0}'
        return
    for term, weight in terms.items():
        if not (isinstance(term, tuple) and len(term) == 2 and term[0] in QUANTITIES):
            yield f"{term!r:.40} is not (quantity, row label) for one of {', '.join(QUANTITIES)}"
            continue
        table, label = QUANTITIES[term[0]], term[1]
        if label not in working[table].index:
            yield f"there is no {table} row {label!r:.40}"
        elif not working[table].index.is_unique:
            yield f"the row labels of {table} repeat, so {label!r:.40} may not be one row"
        elif table != "branch" and not working[table][label]:  # `switch` may close a branch
            yield f"{table} row {label!r:.40} is out of service"
        if not (is_number(weight) and isfinite(weight)):
            yield f"the weight of {term!r:.40} must be a finite number, not {weight!r:.40}"

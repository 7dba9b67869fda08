"""Cells that an earlier release read differently, so that a batch that it began can be resumed."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from cycleopf.schema import defaults


@dataclass(frozen=True, eq=False)
class Revision:
    table: str
    before: pd.DataFrame
    now: pd.DataFrame  # also has the rows that were not read then

    def __deepcopy__(self, _: Any) -> Self:
        return self  # nothing changes it

    def undone(self, table: pd.DataFrame) -> pd.DataFrame:
        """Cells that the user has edited since stay as they are."""
        table = table.drop(self.now.index.difference(self.before.index), errors="ignore")
        rows = self.before.index.intersection(table.index)
        for column in self.before:
            unedited = rows[table.loc[rows, column] == self.now.loc[rows, column]]
            table.loc[unedited, column] = self.before.loc[unedited, column]
        return table


def revised(table: str, before: pd.DataFrame, now: pd.DataFrame) -> tuple[Revision, ...]:
    """The difference, if there is one."""
    columns = list(defaults(table))
    differs = now[columns] != before[columns].reindex(now.index)
    changed = now.loc[differs.any(axis=1), differs.columns[differs.any()]]
    old = before.loc[changed.index.intersection(before.index), changed.columns]
    return (Revision(table, old, changed),) if len(changed) else ()

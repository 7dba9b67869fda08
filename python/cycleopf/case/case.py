"""A network that a user can look at, edit and solve again."""

from typing import Any

import pandas as pd

from cycleopf.case.checking import checked
from cycleopf.formats.matpower.matrices import to_matrices
from cycleopf.formats.tables import Tables

_TABLE_NAMES = (
    "bus",
    "gen",
    "branch",
    "gencost",
    "qcost",
    "dcline",
    "dclinecost",
    "storage",
    "constraint",
    "periods",
)


class Case(Tables):
    """One network as pandas tables in MW, MVAr and degrees. `load` makes one.

    `bus` is indexed by bus number; `gen`, `branch` and `dcline` by row number from 1. `gencost`
    and `qcost` share the labels of `gen`, and `dclinecost` those of `dcline`. Edit the tables
    freely: `solve` checks them again.
    """

    def copy(self) -> "Case":
        """A case whose tables can be edited without changing this one."""
        fields = dict(vars(self))
        for name in _TABLE_NAMES:
            if fields.get(name) is not None:
                fields[name] = fields[name].copy()
        twin = object.__new__(type(self))
        vars(twin).update(fields)
        return twin

    def to_pypower(self) -> dict[str, Any]:
        """The case as a PYPOWER dict, in MATPOWER's format of version 2."""
        return to_matrices(checked(self, edited=True))

    def to_powermodels(self) -> dict[str, Any]:
        """The case as PowerModels network data, in per unit."""
        from cycleopf.formats.powermodels.write import to_powermodels

        return to_powermodels(checked(self, edited=True))

    def __repr__(self) -> str:
        nouns = {"buses": self.bus, "generators": self.gen, "branches": self.branch}
        parts = [f"{len(table):,} {noun}" for noun, table in nouns.items() if table is not None]
        if self.dcline is not None and len(self.dcline):
            parts.append(f"{len(self.dcline):,} DC lines")
        if isinstance(self.bus, pd.DataFrame) and isinstance(self.bus.get("pd"), pd.Series):
            parts.append(f"{pd.to_numeric(self.bus['pd'], errors='coerce').sum():,.6g} MW of load")
        tables = [name for name in _TABLE_NAMES[:7] if getattr(self, name) is not None]
        return f"<Case {self.name}: {', '.join(parts)}; tables {', '.join(tables)}>"

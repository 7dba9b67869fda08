"""A network that a user can look at, edit and solve again."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from math import inf
from os import PathLike
from typing import Any

import pandas as pd

from cycleopf.case.adding import add_row, with_named_row
from cycleopf.case.checking import checked, remembered
from cycleopf.case.fingerprint import Fingerprint, fingerprint, matches
from cycleopf.case.labels import Memory
from cycleopf.case.reserves import zone_members
from cycleopf.case.saving import save_case, to_powermodels, to_pypower
from cycleopf.formats.frames import copied, is_unchanging
from cycleopf.formats.tables import Tables, empty_table

_COUNTED = {
    "bus": "buses", "gen": "generators", "branch": "branches", "dcline": "DC lines",
    "storage": "storage units", "constraint": "constraints", "reserve": "reserve zones",
    "periods": "periods",
}  # fmt: skip


@dataclass(eq=False, repr=False)
class Case(Tables):
    """One network as pandas tables in MW, MVAr and degrees. `load` makes one; `Case()` is empty.

    You may edit the tables, and `solve` checks them again. docs/tables.md lists all attributes and
    columns. The `add_` methods take the columns of their table, and `name`, as keywords. If one
    raises a `CaseError`, the case is unchanged.

    Attributes:
        bus: The buses with their loads and shunts, indexed by bus number.
        gen: The generators. This table and the next three are indexed by row number from 1.
        branch: The lines and transformers.
        dcline: The DC lines.
        storage: The storage units.
        gencost: The generators' costs under the row labels of `gen`, or None.
        constraint: The limits made by `add_constraint`, by name.
        reserve: The zones made by `add_reserve`, by name.
        notes: What was assumed, dropped or ignored when the case was read.
    """

    # What the row labels stood for, and what last passed the check. A slot stays out of vars().
    __slots__ = ("_memory", "_passed")

    name: str = "case"
    base_mva: float = 100.0
    bus: pd.DataFrame = field(default_factory=partial(empty_table, "bus"))
    gen: pd.DataFrame = field(default_factory=partial(empty_table, "gen"))
    branch: pd.DataFrame = field(default_factory=partial(empty_table, "branch"))

    def __post_init__(self) -> None:
        self._memory: Memory | None = None
        self._passed: Fingerprint | None = None

    def add_bus(self, bus: int | None = None, **columns: Any) -> int:
        """Add a bus and return its number, which is the next one unless you give `bus`.

        `vmin` and `vmax` default to 0.9 and 1.1 p.u.
        """
        return add_row(self, "bus", bus, columns, None)

    def add_gen(self, bus: int | None = None, **columns: Any) -> int:
        """Add a generator and return its label. It needs `bus` and `pmax`.

        By default `pmin` is 0, reactive power has no limits, and the output is free of cost.
        Give a cost as `c2`, `c1` and `c0`, or as `points`.
        """
        return self._add("gen", {"bus": bus, **columns})

    def add_branch(
        self, from_bus: int | None = None, to_bus: int | None = None, **columns: Any
    ) -> int:
        """Add a line or transformer and return its label. It needs both ends and `x`."""
        return self._add("branch", {"from_bus": from_bus, "to_bus": to_bus, **columns})

    def add_storage(self, bus: int | None = None, **columns: Any) -> int:
        """Add a storage unit and return its label.

        It needs `bus`, `energy_rating`, `charge_rating` and `discharge_rating`.
        """
        return self._add("storage", {"bus": bus, **columns})

    def add_constraint(
        self,
        name: str,
        terms: Mapping[tuple[str, Hashable], float],
        lower: float | None = -inf,
        upper: float | None = inf,
        total: bool = False,
    ) -> str:
        """Require lower ≤ Σ weight × quantity ≤ upper, in MW and MVAr, and return `name`.

        `terms` maps (quantity, row label) to a weight, as in `{("pf", 3): 1, ("pg", 2): -0.5}`.
        The limit holds in each period, or with `total` for the sum over the periods' hours.
        docs/controls.md lists the quantities.
        """
        cells = {"terms": terms, "lower": lower, "upper": upper, "total": total}
        return self._add_named("constraint", name, cells)

    def add_reserve(self, name: str, gens: Iterable[Hashable], requirement: float) -> str:
        """Require these generators to hold `requirement` MW of reserve, and return `name`.

        `gens` are row labels of `gen`. A generator's reserve counts in each of its zones. It fits
        between `pg` and `pmax`, is at most `reserve_max`, and costs `reserve_cost`.
        """
        cells = {"gens": zone_members(gens), "requirement": requirement}
        return self._add_named("reserve", name, cells)

    def copy(self) -> "Case":
        """Return a copy that can be edited without changing this case."""
        twin = object.__new__(type(self))
        twin._memory, twin._passed = self._memory, self._passed
        for name, value in vars(self).items():
            if isinstance(value, pd.DataFrame):
                value = copied(value)
            elif name != "origin" and not is_unchanging(value):  # nothing changes a reader's record
                value = deepcopy(value)
            setattr(twin, name, value)
        return twin

    def save(self, path: str | PathLike[str], format: str | None = None) -> None:
        """Write the case to a file, and warn of anything that the format cannot hold.

        Args:
            path: A name that ends in .m, .mat, .json or .xlsx, which chooses the format.
            format: "powermodels" writes PowerModels data in place of cycleopf's own JSON.
        """
        save_case(checked_case(self), path, format)

    def to_pypower(self) -> dict[str, Any]:
        """Return the case as a PYPOWER dict, in MATPOWER's format of version 2."""
        return to_pypower(checked_case(self))

    def to_powermodels(self) -> dict[str, Any]:
        """Return the case as PowerModels network data, in per unit."""
        return to_powermodels(checked_case(self))

    def _add(self, table: str, columns: dict[str, Any]) -> int:
        memory = remembered(self, self._memory)  # or an earlier renumbering would be forgotten
        label = add_row(self, table, None, columns, memory)
        self._memory, self._passed = remembered(self, memory), None
        return label

    def _add_named(self, table: str, name: str, cells: dict[str, Any]) -> str:
        memory = remembered(self, self._memory)
        extended = with_named_row(self, table, name, cells)
        tables, self._memory, _ = checked(extended, True, memory, unused=["commit"])
        self._passed = None
        setattr(self, table, getattr(tables, table))
        return name

    def __getstate__(self) -> Any:
        """Without the fingerprint, since a later release may have other checks."""
        return vars(self), {"_memory": getattr(self, "_memory", None)}

    def __setstate__(self, state: Any) -> None:
        """A pickle of release 0.1 has no memory, and lacks the later fields."""
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        Case.__init__(self)
        vars(self).update(attributes)
        self._memory = slots.get("_memory")

    def __repr__(self) -> str:
        parts = [
            f"{len(table):,} {noun}"
            for name, noun in _COUNTED.items()
            if (table := getattr(self, name)) is not None
            and (len(table) or name in ("bus", "gen", "branch"))
        ]
        if isinstance(self.bus, pd.DataFrame) and isinstance(self.bus.get("pd"), pd.Series):
            parts.append(f"{pd.to_numeric(self.bus['pd'], errors='coerce').sum():,.6g} MW of load")
        tables = [k for k, v in vars(self).items() if isinstance(v, pd.DataFrame) and len(v)]
        return f"<Case {self.name}: {', '.join(parts)}; tables {', '.join(tables) or 'empty'}>"


def checked_case(tables: Tables, edited: bool = True, unused: Collection[str] = ()) -> Case:
    """A checked copy, which remembers what its row labels stand for."""
    before, passed = getattr(tables, "_memory", None), getattr(tables, "_passed", None)
    if (
        type(tables) is Case
        and before
        and matches(tables, passed)
        and before.has_indices_of(tables)
    ):
        return tables.copy()
    sound, memory, is_final = checked(tables, edited, before, unused)
    case = Case(**vars(sound))
    case._memory, case._passed = memory, fingerprint(case, passed) if is_final else None
    return case

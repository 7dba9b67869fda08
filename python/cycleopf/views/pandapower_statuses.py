"""The branches and generators that a result has switched, in a pandapower net's own tables."""

from collections.abc import Mapping

import pandas as pd

from cycleopf.errors import CaseError
from cycleopf.formats.pandapower.branches import branch_names
from cycleopf.formats.pandapower.origin import NetOrigin
from cycleopf.formats.pandapower.units import unit_elements
from cycleopf.result.data import ResultData
from cycleopf.views.solved_case import switched, switched_off

# (kind, column) -> the new value of each element that changes
Statuses = dict[tuple[str, str], dict[int, bool | int]]


def chosen_statuses(result: ResultData, origin: NetOrigin) -> Statuses:
    """An element of which only some parallel circuits are closed has that many as `parallel`."""
    found: Statuses = {}
    opened, closed = switched(result)
    names = list(branch_names(origin.net))
    for row in origin.branch[opened | closed].unique():
        kind, index, *winding = names[row].split()
        if winding:
            raise CaseError(
                f"pandapower cannot take one winding of a trafo3w out of service, as was chosen "
                f"for {names[row]}; leave its rows out of switch"
            )
        circuits = result.branch["closed"][origin.branch == row]
        column = "closed" if kind == "switch" else "in_service"
        found.setdefault((kind, column), {})[int(index)] = bool(circuits.any())
        if circuits.any() and not circuits.all():
            found.setdefault((kind, "parallel"), {})[int(index)] = int(circuits.sum())

    units = unit_elements(origin.net)
    for kind, index in (units[row] for row in origin.gen[switched_off(result)]):
        found.setdefault((kind, "in_service"), {})[index] = False
    return found


def tables_with(
    statuses: Statuses, origin: NetOrigin, tables: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """The tables that change. Those that are not among `tables` come from the net."""
    changed: dict[str, pd.DataFrame] = {}
    for (kind, column), values in statuses.items():
        table = tables.get(kind, origin.inputs.get(kind, origin.net[kind]))
        table = changed.setdefault(kind, table.copy())
        table.loc[list(values), column] = pd.Series(values, dtype=table[column].dtype)
    return changed

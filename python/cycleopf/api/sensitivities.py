"""`ptdf` and `lodf`: how the flows of the DC model change with injections and lost branches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cycleopf.case import Case
from cycleopf.case.loading import load_without
from cycleopf.case.unused import unused_by_flow
from cycleopf.errors import CaseError
from cycleopf.network.build import build_network
from cycleopf.network.network import Network
from cycleopf.powerflow.dc import LEAST_BYPASS, DcModel
from cycleopf.powerflow.set_points import with_slack_references
from cycleopf.study.outages import shares
from cycleopf.study.states import part

_COLUMNS = 64  # that are solved at a time, so that only the answer takes memory


def ptdf(case: Any, slack: Any = None) -> pd.DataFrame:
    """Return the power transfer distribution factors of the DC model.

    The table has a row for each branch and a column for each bus. An entry is the change in the
    branch's `pf` for one MW that is injected at the bus.

    Args:
        case: Whatever `load` takes.
        slack: Where the MW is withdrawn: a bus number, a mapping of bus numbers to weights, or
            "distributed". An island in which it gives no bus a weight uses its reference bus.
    """
    model = _model(case := load_without(case, unused_by_flow(False)))
    bus, branch = model.network.bus, model.network.branch
    weight = _slack_weights(model.network, case, slack)
    total = np.bincount(bus.island, weight)[bus.island]
    from_slack = model.flows @ model.moves(weight / np.where(total > 0, total, 1.0))
    table, island = np.zeros((len(case.branch), len(case.bus))), bus.island[branch.from_bus, None]
    for at in np.array_split(np.arange(len(bus)), len(bus) // _COLUMNS + 1):
        flows = model.flows @ model.moves(1.0 * (np.arange(len(bus))[:, None] == at))
        flows -= from_slack[:, None] * (island == bus.island[at])
        table[np.ix_(branch.row, bus.row[at])] = flows
    return pd.DataFrame(table, case.branch.index, case.bus.index, copy=False)


def lodf(case: Any) -> pd.DataFrame:
    """Return the line outage distribution factors of the DC model.

    The table has a row for each branch and a column for each lost branch. An entry is the share of
    the lost branch's `pf` that the other takes over. The column of a branch whose loss splits its
    island is NaN.

    Args:
        case: Whatever `load` takes.
    """
    model = _model(case := load_without(case, unused_by_flow(False)))
    branch, table = model.network.branch, np.zeros((len(case.branch),) * 2)
    import networkx as nx  # only here, as it is slow to import

    ends = list(zip(branch.from_bus.tolist(), branch.to_bus.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    splits = np.array([frozenset(pair) in bridges for pair in ends], dtype=bool)
    for at in np.array_split(np.flatnonzero(~splits), len(branch) // _COLUMNS + 1):
        flows, own = model.flows @ model.transfers(at), np.arange(len(at))
        is_inexact = np.abs(bypassed := 1 - flows[at, own]) < LEAST_BYPASS
        flows /= np.where(is_inexact, 1.0, bypassed)
        for k in np.flatnonzero(is_inexact):
            flows[:, k] = _transfer_without(model, at[k])
        flows[at, own] = -1.0
        table[np.ix_(branch.row, branch.row[at])] = flows
    table[:, branch.row[splits]] = np.nan
    return pd.DataFrame(table, case.branch.index, case.branch.index.rename("lost"), copy=False)


def _model(case: Case) -> DcModel:
    """With one reference in each island, and with the islands that have no load."""
    network = build_network(replace(case, bus=case.bus.assign(pd=1.0)))
    try:
        return DcModel(with_slack_references(network, np.zeros(len(network.unit))))
    except RuntimeError:
        raise CaseError(f"{case.name}: reactances of both signs cancel in the DC model.") from None


def _transfer_without(model: DcModel, lost: int) -> np.ndarray:
    """The flows that carry a unit from one end of the lost branch to the other."""
    network, kept = model.network, np.arange(len(model.network.branch)) != lost
    rest = part(network, np.ones(len(network.bus), bool), kept, np.ones(len(network.unit), bool))
    try:
        return model.flows @ DcModel(rest).moves(model.incidence[[lost]].toarray()[0])
    except RuntimeError:
        return np.full(len(kept), np.nan)


def _slack_weights(network: Network, case: Case, slack: Any) -> np.ndarray:
    if isinstance(slack, str) and slack == "distributed":
        return network.sum_at_buses(network.unit.bus, shares(network, case))
    if slack is None or (isinstance(slack, str) and slack == "single"):
        return np.zeros(len(network.bus))
    if isinstance(slack, int | np.integer) and not isinstance(slack, bool):
        slack = {slack: 1.0}
    if not isinstance(slack, Mapping | pd.Series):
        raise CaseError(
            f"slack must be a bus number, weights by bus or 'distributed', not {slack!r:.40}."
        )
    weight = pd.to_numeric(pd.Series(slack), errors="coerce").astype(float)
    if len(unknown := weight.index[(weight != 0) & ~weight.index.isin(network.bus.number)]):
        raise CaseError(f"slack: {case.name} has no bus {unknown.tolist()[0]!r:.40} in service.")
    if not (weight.between(0, np.inf, "left").all() and weight.any()):
        raise CaseError("slack: the weights must be numbers from 0 up, and not all 0.")
    return weight.groupby(level=0).sum().reindex(network.bus.number, fill_value=0.0).to_numpy()

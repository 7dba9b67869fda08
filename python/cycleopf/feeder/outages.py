"""A feeder after outages, and the tie that restores most of what each one cuts off."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cycleopf.errors import CaseError, raise_faults
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.limits import unsupplied
from cycleopf.feeder.network import Network
from cycleopf.feeder.point import Point, checked_flow
from cycleopf.run import Run

_STATE = ("status", "shed", "vm_min", "vm_max", "loading")
COLUMNS = (*_STATE, "tie", *(f"{name}_after" for name in _STATE))
_SEVERITY = ("not_converged", "load_lost", "violated", "ok")
_CHOICES = (
    'Give "branches", "generators", "all", a list of labels such as "line.sw3", or a dict from '
    "names to lists of labels."
)

Outages = dict[str, list[str]]  # names, and the labels of the branches and generators that go out


class _State(NamedTuple):
    status: str
    shed: float
    vm_min: float = np.nan
    vm_max: float = np.nan
    loading: float = np.nan
    worst: float = np.inf  # the greatest excess over a limit


def read_outages(given: Any, feeder: Feeder) -> Outages:
    branch, gen = feeder.branch, feeder.gen
    if isinstance(given, str) and given in ("branches", "generators", "all"):
        is_series = (branch["status"] > 0) & (branch["from_bus"] != branch["to_bus"])
        labels = list(branch.index[is_series]) * (given != "generators")
        labels += list(gen.index[gen["status"] > 0]) * (given != "branches")
        return {str(label): [label] for label in labels}
    if isinstance(given, str):
        given = given.split(",")
    if isinstance(given, pd.DataFrame | PathLike) or not isinstance(given, Iterable):
        raise CaseError(f"A feeder's outages cannot be a {type(given).__name__}. {_CHOICES}")
    pairs = given.items() if isinstance(given, Mapping) else ((own, own) for own in given)
    known = {str(label).lower(): label for label in (*gen.index, *branch.index)}
    lines = (label for label in branch.index if label.startswith("line."))
    known = {label.removeprefix("line."): label for label in lines} | known
    outages, errors = {}, []
    for name, own in pairs:
        texts = [
            str(one).strip() for one in (own if isinstance(own, list | tuple | set) else [own])
        ]
        errors += [f"there is no {one!r:.60}" for one in texts if one.lower() not in known]
        labels = [known.get(one.lower(), one) for one in texts]
        outages[str(name) if isinstance(given, Mapping) else " ".join(map(str, labels))] = labels
    errors += [] if outages else ["it lists no outage"]
    raise_faults("outages", [*errors[:-1], *(f"{own}. {_CHOICES[:-1]}" for own in errors[-1:])])
    return outages


def without(network: Network, labels: list[str], tie: str | None = None) -> Network:
    feeder = network.feeder
    if (is_out := feeder.gen.index.isin(labels)).any():
        feeder = feeder.copy()
        feeder.gen.loc[is_out, "status"] = 0
        network = network.with_devices(feeder)
    in_service = network.in_service | (feeder.branch.index == tie)
    return network.switched(in_service & ~feeder.branch.index.isin(labels))


def outage_table(intact: Network, outages: Outages, run: Run) -> pd.DataFrame:
    """Worst first."""
    branches, rows = intact.circuit.branches, []
    ties = [own for own, is_on in zip(branches, intact.in_service, strict=True) if not is_on]
    ties = [own for own in ties if own.kind == "line"]
    for count, labels in enumerate(outages.values()):
        run.show(f"outage {count + 1:,} of {len(outages):,}")
        network = without(intact, labels)
        state, is_cut_off = _state(network), intact.is_live & ~network.is_live
        restored = {
            tie.name: _state(without(intact, labels, tie.name))
            for tie in ties
            if tie.name not in labels
            and is_cut_off[tie.nodes].any()
            and network.is_live[tie.nodes].any()
        }
        useful = (
            name
            for name, own in restored.items()
            if own.shed < state.shed - 1e-12 and own.status != "not_converged"
        )
        best = min(useful, key=lambda name: _rank(restored[name]), default=None)
        rows.append((*state[:-1], best, *(restored[best] if best else state)[:-1]))
    table = pd.DataFrame(rows, pd.Index(list(outages), dtype=object, name="outage"), list(COLUMNS))
    severity = table["status"].map(_SEVERITY.index)
    return table.iloc[np.lexsort([table["vm_min"], -table["shed"].to_numpy(float), severity])]


def _rank(state: _State) -> tuple[float, float, float]:
    return round(state.shed, 9), round(state.worst, 6), -state.vm_min


def _state(network: Network) -> _State:
    shed = float(unsupplied(network).sum())
    point: Point | None = checked_flow(network, None)
    if point is None:
        return _State("not_converged", shed)
    limits = point.limits
    voltage, loading = np.abs(limits.voltage @ point.x), np.abs(limits.loading @ point.x)
    is_lost = any(own.limit == "supply" for own in point.violations)
    status = "load_lost" if is_lost else "ok" if point.is_feasible else "violated"
    excess = np.concatenate([limits.vmin - voltage, voltage - limits.vmax, loading - 1])
    extremes = pd.Series(voltage).min(), pd.Series(voltage).max(), pd.Series(loading).max()
    return _State(status, shed, *extremes, excess.max(initial=0.0))

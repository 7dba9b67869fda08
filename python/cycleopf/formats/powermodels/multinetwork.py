"""A multinetwork as its first network with a `time_series`, which `make_multinetwork` undoes."""

from collections.abc import Mapping
from typing import Any

from cycleopf.errors import raise_faults
from cycleopf.formats.powermodels.keys import STATUS
from cycleopf.formats.powermodels.source import index_of

_COMPONENTS = ("bus", "load", "shunt", "gen", "branch", "dcline", "storage", "switch")
# Labels, set points and results, which change no optimum. Stored energy counts only at the start.
_UNREAD_WORDS = """
    name source_id vm va vg pg qg pf pt qf qt vf vt ps qs sc sd se qsc psw qsw energy lam_kcl_r
    lam_kcl_i lam_p lam_q pg_cost ncost
"""
_UNREAD = frozenset(_UNREAD_WORDS.split())


def as_time_series(data: Mapping[str, Any], place: str) -> tuple[Mapping[str, Any], list[str]]:
    """Also the differences between the networks that a series cannot hold."""
    if not (data.get("multinetwork") or "nw" in data):
        return data, []
    given = data.get("nw")
    if not (isinstance(given, Mapping) and given) or not all(
        index_of(key) is not None and isinstance(network, Mapping) for key, network in given.items()
    ):
        raise_faults(place, ["a multinetwork needs nw, a dict of networks keyed by number"])
    shared = {key: value for key, value in data.items() if key not in ("nw", "multinetwork")}
    networks = {key: shared | dict(data["nw"][key]) for key in sorted(data["nw"], key=int)}
    first, *later = networks.values()
    errors = [
        f"nw {key}: its {field} is not that of the first network"
        for key, network in networks.items()
        for field in ("baseMVA", "per_unit")
        if network.get(field) != first.get(field)
    ]
    series: dict[str, Any] = {"num_steps": len(networks)}
    series["time_elapsed"] = [network.get("time_elapsed", 1.0) for network in networks.values()]
    merged = first | {"name": shared.get("name"), "multinetwork": True, "time_series": series}
    for kind in _COMPONENTS:
        tables = {key: network.get(kind) or {} for key, network in networks.items()}
        if not all(map(_is_table, tables.values())):
            errors.append(f"in every network, {kind} must be a dict of components keyed by index")
        elif odd := [key for key in tables if set(tables[key]) != set(first.get(kind) or {})]:
            errors.append(f"nw {odd[0]}: its {kind} table has other components than the first")
        elif later and (varying := _varying(list(tables.values()))):
            series[kind], merged[kind] = varying, _switched_on(first[kind], varying, kind)
    return merged, errors


def _is_table(table: Any) -> bool:
    return isinstance(table, Mapping) and all(isinstance(item, Mapping) for item in table.values())


def _varying(tables: list[Mapping[str, Any]]) -> dict[str, dict[str, list[Any]]]:
    found: dict[str, dict[str, list[Any]]] = {}
    for key in tables[0]:
        items = [table[key] for table in tables]
        for field in dict.fromkeys(name for item in items for name in item if name not in _UNREAD):
            values = [item.get(field) for item in items]
            if len({repr(_comparable(value)) for value in values}) > 1:
                found.setdefault(key, {})[field] = values
    return found


def _comparable(value: Any) -> Any:
    """So that 1 is 1.0, NaN is NaN, and an array is its list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_comparable(part) for part in value]
    return value + 0.0 if isinstance(value, int | float) else value


def _switched_on(table: Mapping[str, Any], varying: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """A period can only take out what the case has in service."""
    status = STATUS.get(kind)
    return {
        key: {**item, status: 1} if status in varying.get(key, ()) else item
        for key, item in table.items()
    }

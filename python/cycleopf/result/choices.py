"""The columns that only some studies give a result: who is on, what is closed, and reserves."""

import numpy as np
import pandas as pd

from cycleopf.result.columns import Columns
from cycleopf.schema import RESULTS
from cycleopf.search.outcome import Dispatch
from cycleopf.study.states import generators
from cycleopf.study.study import Study

SYSTEM = "system"  # the zone that stands for the option `reserve`


def chosen_columns(
    study: Study, dispatch: Dispatch | None
) -> tuple[dict[str, Columns], pd.DataFrame | None]:
    """By table, and any table of reserves. With a dispatch, the choices are the cases' statuses."""
    options, zones = study.options, None
    found: dict[str, Columns] = {"gen": {}, "branch": {}}
    for is_asked, table, column in (
        (options.commit, "gen", "on"),
        (options.switch, "branch", "closed"),
    ):
        if is_asked:
            status = np.concatenate([getattr(case, table)["status"] for case in study.cases])
            found[table][column] = status > 0 if dispatch else np.full(len(status), np.nan)
    if study.bare and study.reserves:  # a power flow, and a state after an outage, hold none
        found["gen"]["reserve"], zones = _reserves(study, dispatch)
    return found, zones


def _reserves(study: Study, dispatch: Dispatch | None) -> tuple[np.ndarray, pd.DataFrame]:
    """Each generator's, and the table of zones."""
    network, reserves, base = study.network, study.reserves, study.network.base_mva
    needed, place, extra = reserves.requirements, generators(network, study.case), network.extra
    held, price = np.full((2, *needed.shape), np.nan)
    of_units = np.full(place.shape, np.nan)
    if dispatch:
        point, zones = dispatch.point, len(study.case.reserve)
        of_zones = np.zeros(len(network.unit) + 1)
        of_zones[extra.element[extra["reserve"]]] = point.extra[extra["reserve"]]
        headroom = np.append(network.unit.pmax - point.output[: len(network.unit)], 0.0)[place]
        of_units = of_zones[place] if zones else headroom.clip(min=0.0)
        held[:, :zones], held[:, zones:] = (
            of_units @ reserves.members.T if zones else 0.0,
            headroom.sum(axis=1)[:, None],
        )
        known = dispatch.cone or dispatch.multipliers
        if dispatch.converged and known:
            price[:] = 0.0
            if link := network.link("reserve"):
                per = base * network.hours[link.state]
                price[link.state, link.element] = (-known.links[link.name] / per).clip(min=0.0)

    names = study.case.reserve.index.tolist()
    if reserves.share is not None:
        names.append(SYSTEM if SYSTEM not in names else f"reserve={reserves.share:g}")
    index = pd.Index(names, dtype=object, name=study.case.reserve.index.name)
    if study.names is not None:
        index = pd.MultiIndex.from_product([range(len(needed)), index], names=["period", "reserve"])
    columns = zip(RESULTS["reserve"], (needed * base, held * base, price), strict=True)
    return (of_units * base).ravel(), pd.DataFrame({k: own.ravel() for k, own in columns}, index)

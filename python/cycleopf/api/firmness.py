"""The outages under which a capacity must stay firm, and the buses that they cut off."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cycleopf.api.running import begin, outcome_of
from cycleopf.case import Case
from cycleopf.case.loading import load_without
from cycleopf.case.outages import Outage, as_records
from cycleopf.formats.uses import USES
from cycleopf.search.outcome import Outcome
from cycleopf.study.contingencies import Contingencies, Contingency, read_contingencies
from cycleopf.study.study import Study, single_study

_TOKEN_LOAD = 1e-10  # per unit


def searched(study: Study) -> Outcome:
    """In this process, with a clock of its own."""
    return outcome_of(study, begin(study.options, None, None), None, False, None, 1)


def secured(study: Study, outages: Sequence[Outage]) -> Study:
    """Against these outages, if there are any."""
    options = replace(study.options, secure=None, redispatch=0.0, hold_voltage=False)
    if outages:
        options = replace(study.options, secure=as_records(outages, study.case))
    return replace(study, options=options)


def survived(study: Study, outages: list[Outage]) -> tuple[list[Outage], bool]:
    """Those that one dispatch of the case as it is survives, and whether there is such a dispatch.

    They are all kept if the case has no dispatch even without them.
    """
    case, options = study.case, replace(study.options, bound=None, gap=None, engine="clarabel")
    plain = single_study(_with_even_costs(case) if case.gencost is None else case, options)
    while outages:
        outcome = searched(secured(plain, outages))
        results = outcome.security.results if outcome.security else {}
        failed = {k for k, own in results.items() if own.row.status in ("violated", "load_lost")}
        if outcome.status == "solved" or not failed:
            return outages, outcome.status == "solved"
        outages = [own for k, own in enumerate(outages) if k not in failed]
    return [], True


def _with_even_costs(case: Case) -> Case:
    """Any objective will do."""
    case = case.copy()
    case.gencost = pd.DataFrame({"c2": 0.01, "c1": 1.0}, case.gen.index)
    return load_without(case, USES)


def cut_off(study: Study, kind: str) -> tuple[dict[int, str], dict[int, str]]:
    """Positions of buses, each with an outage that leaves it without voltage; and those of them
    that an addition of this kind would not keep alive.
    """
    if study.options.secure is None or kind not in ("generation", "load"):
        return {}, {}
    dead = _without_voltage(read_contingencies(study)[0])
    buses = {bus: own.outage.name for own, lost in dead for bus in lost}
    if kind == "load" and buses:
        loaded = Contingencies(with_token_loads(study, list(buses)), [own for own, _ in dead])
        dead = _without_voltage(loaded)
    return buses, {bus: own.outage.name for own, lost in dead for bus in lost}


def _without_voltage(contingencies: Contingencies) -> list[tuple[Contingency, list[int]]]:
    """Those that cut off any bus, each with these buses."""
    intact = contingencies.study.bare[0].bus.row
    return [
        (own, lost)
        for k, own in enumerate(contingencies.listed)
        if (lost := np.setdiff1d(intact, contingencies.after(k).network.bus.row).tolist())
    ]


def with_token_loads(study: Study, buses: Sequence[int]) -> Study:
    """A generator that is cut off trips unless it has a load to serve, however small."""
    bare = study.bare[0]
    load = bare.bus.load + _TOKEN_LOAD * np.isin(bare.bus.row, buses)
    return replace(study, bare=[replace(bare, bus=replace(bare.bus, load=load))])

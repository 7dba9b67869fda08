"""`load`, `power_flow`, `solve` and `schedule` for a feeder."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.errors import CaseError, listing
from cycleopf.feeder import bound
from cycleopf.feeder.circuit import EARTH
from cycleopf.feeder.data import FeederData, built
from cycleopf.feeder.dispatch import Dispatch
from cycleopf.feeder.feeder import Feeder, checked
from cycleopf.feeder.flow import flow_data, restored
from cycleopf.feeder.network import Network
from cycleopf.feeder.options import FeederOptions, refuse_others
from cycleopf.feeder.outages import outage_table, read_outages
from cycleopf.feeder.periods import joined, read_scales
from cycleopf.feeder.reading import read_feeder
from cycleopf.feeder.result import FeederResult, FeederSchedule
from cycleopf.feeder.verdict import gap_between, optimise
from cycleopf.progress import status_line
from cycleopf.run import Run


def load(source: Any) -> Feeder:
    if isinstance(source, FeederData):
        raise CaseError("Only power_flow takes a feeder's result; give result.feeder.")
    if isinstance(source, Feeder):
        return checked(source)
    return read_feeder(Path(os.path.expanduser(os.fsdecode(source))))  # noqa: PTH111 (pathlib raises)


def power_flow(source: Any, outages: Any = None, **others: Any) -> FeederResult:
    refuse_others(others, ["outages"])
    run = Run()
    with run.stage("read"):
        if isinstance(source, FeederData):
            network, start = (point := restored(source)).network, point.x
        else:
            network = Network(load(source))
            start = network.as_read
        listed = {} if outages is None else read_outages(outages, network.feeder)
    with run.stage("newton"):
        data = flow_data(network, start)
    if listed and not data.solved:
        data.message += " So no outage was analysed."
    elif listed:
        with run.stage("outages"), status_line(data.feeder.name, None) as run.watcher:
            data.outage, data._outages = outage_table(network, listed, run), listed
        counts = data.outage["status"].value_counts(sort=False)
        found = (f"{count:,} {str(status).replace('_', ' ')}" for status, count in counts.items())
        data.message += f" Outages: {', '.join(found)}."
    data._stop_clock(run)
    return FeederResult(**vars(data))


def solve(source: Any, progress: bool | None = None, **given: Any) -> FeederResult:
    options = FeederOptions.of(given)
    run = Run(options.time_limit)
    with run.stage("read"):
        feeder = load(source)
    with status_line(feeder.name, progress) as run.watcher:
        return FeederResult(**vars(_optimum(feeder, options, run)))


def schedule(
    source: Any, periods: Any = None, progress: bool | None = None, **given: Any
) -> FeederSchedule:
    """Nothing ties a feeder's periods together, so each is solved alone."""
    options = FeederOptions.of(given)
    run = Run(options.time_limit)
    with run.stage("read"):
        feeder = load(source)
        table = read_scales(feeder, periods)
    storage = feeder.gen[(feeder.gen["kind"] == "storage") & (feeder.gen["status"] > 0)]
    if len(free := storage.index[storage["pmin"] < storage["pmax"]]):
        raise CaseError(
            f"A feeder's schedule does not count stored energy, so pmin must equal pmax for "
            f"{listing(free, 5)}."
        )
    if storage["pmax"].any():
        feeder.notes.append("Storage keeps its active power in every period, whatever it holds.")
    results = []
    with status_line(feeder.name, progress) as run.watcher:
        for scale in table["load_scale"]:
            period = feeder.copy()
            period.load[["pd", "qd"]] *= scale
            part = run.child(is_silent=True)  # so that a period has only its own history
            part.watcher = run.watcher
            results.append(_optimum(period, options, part))
            run.history += part.history
            for stage, seconds in part.times.items():
                run.times[stage] += seconds
    data = joined(feeder, table, results)
    data._stop_clock(run)
    return FeederSchedule(**vars(data))


def _optimum(feeder: Feeder, options: FeederOptions, run: Run) -> FeederData:
    found = optimise(feeder, options, run)
    with run.stage("results"):
        point = found.dispatch.point if found.dispatch else None
        is_priced = found.status == "solved"
        prices = _prices(found.dispatch) if found.dispatch and is_priced else None
        settings = {"method": "ac", **asdict(options)}
        data = built(feeder, settings, (found.status, found.message), point, found.causes, prices)
    data.objective, data.lower_bound = found.objective, found.lower_bound
    if found.objective is not None and found.lower_bound is not None:
        data.gap, data.proved_by = gap_between(found.objective, found.lower_bound), bound.STEP
    if options.weights.get("cost"):
        data.notes.append(f"The source's energy costs {feeder.price:g} per MWh (Feeder.price).")
    if options.controls and not options.taps(feeder)[1]:
        data.notes.append("controls has no effect, as no regulator in service has room to move.")
    if options.unbalance and point and not len(point.limits.three_phase_bus):
        data.notes.append("unbalance has no effect, as no bus has three energised phases.")
    if feeder.load["status"].any():
        data.notes.append(_about_bands(feeder, point.network.feeder if point else feeder))
    data.notes += _assumptions(feeder, point.network) if point else []
    data._stop_clock(run)
    return data


def _prices(found: Dispatch) -> np.ndarray:
    """Of one more MW from each node to earth, where a load can be connected so."""
    program, network = found.program, found.point.network
    nodes = network.n_nodes
    has_price = network.is_live[:-1] & network.topology.is_earthed[network.circuit.node_bus]
    voltage = np.where(has_price, found.point.x[:nodes], 1.0)
    marginal = (program.current_prices(found.iterate.of_rows)[:nodes] / voltage).real
    prices = (marginal + program.objective.of_import) * program.objective.scale / network.mw
    return np.where(has_price, prices, np.nan)


def _about_bands(feeder: Feeder, operated: Feeder) -> str:
    """The bound and a proof of infeasibility rest on this too."""
    bands = ["vlowpu", "vminpu", "vmaxpu", "vcutoffpu"]
    note = "Loads keep their model at every voltage, not only from vminpu to vmaxpu."
    if count := (operated.load[bands] != feeder.load[bands]).any(axis=1).sum():
        note += f" The saved set points widen that band for {count:,} of them."
    return note


def _assumptions(feeder: Feeder, operated: Network) -> list[str]:
    notes, ends = [], operated.loads.ends
    is_earthed = operated.topology.is_earthed[operated.circuit.node_bus[ends.max(axis=1)]]
    if len(rows := np.unique(operated.loads.row[~is_earthed & (ends == EARTH).any(axis=1)])):
        notes.append(
            "These loads go to earth where no winding does, so the voltages to earth have several "
            f"solutions, and OpenDSS may find another: {listing(feeder.load.index[rows], 8)}."
        )
    if len(idle := feeder.gen.index[feeder.gen["status"] > operated.feeder.gen["status"]]):
        notes.append(f"Generators that no source reaches are off: {listing(idle, 8)}.")
    return notes

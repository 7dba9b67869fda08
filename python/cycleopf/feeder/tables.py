"""The tables of a feeder's result. Without a point, what is unknown is NaN."""

import numpy as np
import pandas as pd

from cycleopf.algebra.affine import sum_by
from cycleopf.feeder.circuit import EARTH
from cycleopf.feeder.feeder import Feeder
from cycleopf.feeder.limits import unsupplied
from cycleopf.feeder.point import Point

# Each table's own columns, with their units.
UNITS = {
    "node": {"vm": "p.u.", "va": "degrees", "lmp": ""},
    "bus": {"distance": "km", "vm_min": "p.u.", "vm_max": "p.u.", "unbalance": ""},
    "branch": {"pf": "MW", "qf": "MVAr", "loss": "MW", "amps": "A", "loading": ""},
    "load": {"pd": "MW", "qd": "MVAr", "shed": "MW"},
    "gen": {"pg": "MW", "qg": "MVAr"},
    "regulator": {"tap": ""},
}


def equipment_tables(
    feeder: Feeder, point: Point | None, prices: np.ndarray | None = None
) -> dict[str, pd.DataFrame]:
    circuit, topology = feeder._circuit, feeder._topology
    nodes = {
        "bus": np.array(circuit.buses, dtype=object)[circuit.node_bus],
        "phase": [int(name.rpartition(".")[2]) for name in circuit.nodes],
        "neutral": topology.is_return[:-1],
    }
    given = {
        "node": pd.DataFrame(nodes, pd.Index(circuit.nodes, dtype=object, name="node")),
        "bus": feeder.bus[[]],
        "branch": feeder.branch[["kind", "from_bus", "to_bus"]],
        "load": feeder.load[["terminals"]],
        "gen": feeder.gen[["terminals"]],
        "regulator": feeder.regulator[[]],
    }
    values = (
        _values(point, prices) if point else {name: [np.nan] * len(UNITS[name]) for name in UNITS}
    )
    return {
        name: table.assign(**dict(zip(UNITS[name], values[name], strict=True)))
        for name, table in given.items()
    }


def phase_voltages(point: Point | None, distance: pd.Series) -> pd.DataFrame:
    """Of the energised phases, as their limits see them. Phase "1-2" is between two lines."""
    if point is None:
        return pd.DataFrame(columns=["bus", "distance", "phase", "vm"])
    limits, names = point.limits, point.network.circuit.nodes
    phases = [
        "-".join(sorted(names[node].rpartition(".")[2] for node in ends if node != EARTH))
        for ends in limits.ends.tolist()
    ]
    table = distance.iloc[limits.bus].reset_index()
    return table.assign(phase=phases, vm=np.abs(limits.voltage @ point.x))


def _values(point: Point, prices: np.ndarray | None) -> dict[str, list]:
    network, x, limits = point.network, point.x, point.limits
    feeder, own, mw = network.feeder, network.elements, network.mw
    voltage, count = x[: network.n_nodes], len(feeder.branch)
    distance, _ = network.topology.distances(network.in_service)

    # A remnant counts as its branch, and a source as none.
    sources = np.full(len(network.circuit.sources), count)
    branch = np.concatenate([np.arange(count), sources, own.with_remnant]).astype(int)[own.owner]
    powers = network.powers(x) * mw
    conductors = np.array([b.nodes.shape[1] for b in network.circuit.branches] + [0])
    is_first_end = np.arange(len(branch)) - own.first[own.owner] < conductors[branch]
    entering = sum_by(branch, powers * is_first_end, count + 1)[:count]
    loss, amps = sum_by(branch, powers.real, count + 1)[:count], limits.amps(x)

    to_loads, to_gens = network.device_currents(x)
    taken = sum_by(network.loads.row, (network.at_loads @ x) * to_loads.conj(), len(feeder.load))
    given = sum_by(network.gens.row, (network.at_gens @ x) * to_gens.conj(), len(feeder.gen))
    return {
        "node": [np.abs(voltage), np.angle(voltage, True), np.nan if prices is None else prices],
        "bus": [distance, *limits.by_bus(x)],
        "branch": [
            entering.real,
            entering.imag,
            loss,
            amps,
            np.where(np.isfinite(limits.ratings), amps / limits.ratings, np.nan),
        ],
        "load": [taken.real * mw, taken.imag * mw, unsupplied(network)],
        "gen": [0.0 - given.real * mw, 0.0 - given.imag * mw],
        "regulator": [own.taps],
    }

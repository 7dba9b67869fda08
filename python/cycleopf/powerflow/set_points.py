"""What a power flow holds fixed, and which units make up the rest."""

from dataclasses import dataclass, replace

import numpy as np

from cycleopf.case import Case
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.schema import PQ_BUS, REFERENCE_BUS
from cycleopf.study.outages import is_load, with_dc_supply


@dataclass(frozen=True)
class SetPoints:
    point: AcPoint  # outputs, taps and shifts, and the voltages to start from
    voltage: np.ndarray  # per unit, what it holds its bus at; NaN if it keeps its reactive output
    share: np.ndarray  # per unit, of the active power that is missing
    q_limits: bool = False  # a unit gives up its voltage at a reactive limit
    saturates: bool = False  # a unit's active output stops at its limits, and others go on
    keeps_split: bool = True  # the units of a bus start from their own qg; else as in MATPOWER

    def carried(self, same: Matches) -> "SetPoints":
        """For a part of the network."""
        units, point = same.unit.source, same.point(self.point)
        return replace(self, point=point, voltage=self.voltage[units], share=self.share[units])


def case_set_points(network: Network, case: Case) -> SetPoints:
    """MATPOWER's rules: units hold the voltage of buses of type 2 or 3, and DC lines of any."""
    bus, unit, base = network.bus, network.unit, network.base_mva
    gens, lines = unit.row[: unit.n_gen], unit.row[unit.dc_from]
    pg, qg, vg = (case.gen[c].to_numpy()[gens] for c in ("pg", "qg", "vg"))
    pf, qf, qt, vf, vt = (case.dcline[c].to_numpy()[lines] for c in ("pf", "qf", "qt", "vf", "vt"))
    kind, vm, va = (case.bus[c].to_numpy()[bus.row] for c in ("type", "vm", "va"))
    pt = (1 - unit.dc_loss[1]) * pf - unit.dc_loss[0] * base
    output = np.concatenate([pg, -pf, pt, qg, qf, qt]) / base

    is_held = kind != PQ_BUS
    is_held[unit.bus[unit.n_gen :]] = True
    share = _slack_shares(network, kind == REFERENCE_BUS, is_held)
    is_held[unit.bus[share > 0]] = True
    voltage = np.where(is_held[unit.bus], np.concatenate([vg, vf, vt]), np.nan)
    flows, branch = np.zeros(len(network.branch.jumpers), dtype=complex), network.branch
    vm = np.where(vm > 0, vm, 1.0)
    point = AcPoint(vm, np.radians(va), output, flows, np.zeros(0), branch.tap, branch.shift)
    return SetPoints(point, voltage, share, keeps_split=False)


def _slack_shares(network: Network, is_reference: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """1 for the first generator of each reference bus.

    An island that has none takes that of its first bus of type 2, or else its largest.
    """
    unit, share = network.unit, np.zeros(len(network.unit))
    at, pmax, consumes = unit.bus[: unit.n_gen], unit.pmax, is_load(network)[: unit.n_gen]
    rank = np.where(is_held[at], at, len(is_held))
    size = np.where(is_held[at], 0.0, -pmax[: unit.n_gen])
    order = np.lexsort((size, rank, consumes, ~is_reference[at]))
    order = order[(is_reference[at] | ~consumes)[order]]
    share[order[np.unique(network.bus.island[at[order]], return_index=True)[1]]] = 1.0
    order = order[is_reference[at[order]]]
    share[order[np.unique(at[order], return_index=True)[1]]] = 1.0
    return with_dc_supply(network, share)


def with_slack_references(network: Network, share: np.ndarray) -> Network:
    """Without the second reference buses that have no generator to hold their angle."""
    bus = network.bus
    kept = np.isin(bus.reference, network.unit.bus[share > 0])
    island = bus.island[bus.reference]
    first = np.unique(island, return_index=True)[1]
    kept[first] |= np.bincount(island, kept) == 0
    angle = bus.reference_angle[kept]
    return replace(network, bus=replace(bus, reference=bus.reference[kept], reference_angle=angle))

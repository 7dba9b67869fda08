"""What a power flow holds fixed, and which units make up the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cycleopf.case import Case
from cycleopf.network.carry import Matches
from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.powerflow.rules import Rules, case_rules, keeps_output
from cycleopf.schema import PQ_BUS, REFERENCE_BUS
from cycleopf.study.outages import is_load, shares, supplied_part, with_dc_supply


@dataclass(frozen=True)
class SetPoints:
    point: AcPoint  # outputs, taps and shifts, and the voltages to start from
    voltage: np.ndarray  # per unit, what it holds a bus at; NaN if it keeps its reactive output
    share: np.ndarray  # per unit, of the active power that is missing
    rules: Rules
    q_limits: bool = False  # a unit gives up its voltage at a reactive limit
    saturates: bool = False  # a unit's active output stops at its limits, and others go on
    keeps_split: bool = True  # the units of a bus start from their own qg; else as in MATPOWER

    def carried(self, same: Matches) -> "SetPoints":
        """For a part of the network."""
        units, point = same.unit.source, same.point(self.point)
        voltage, share, rules = self.voltage[units], self.share[units], self.rules.carried(same)
        return replace(self, point=point, voltage=voltage, share=share, rules=rules)


def case_set_points(
    network: Network, case: Case, share: np.ndarray, release: bool = False
) -> SetPoints:
    """Units hold a voltage at buses of type 2 or 3, and DC lines at any. The slack is single."""
    bus, unit, base = network.bus, network.unit, network.base_mva
    gens, lines = unit.row[: unit.n_gen], unit.row[unit.dc_from]
    pg, qg, vg = (case.gen[c].to_numpy()[gens] for c in ("pg", "qg", "vg"))
    pf, qf, qt, vf, vt = (case.dcline[c].to_numpy()[lines] for c in ("pf", "qf", "qt", "vf", "vt"))
    kind, vm, va = (case.bus[c].to_numpy()[bus.row] for c in ("type", "vm", "va"))
    pt = (1 - unit.dc_loss[1]) * pf - unit.dc_loss[0] * base
    output = np.concatenate([pg, -pf, pt, qg, qf, qt]) / base

    rules = case_rules(network, case, share > 0, release)
    holds = _holds(network, kind, rules.keeps_output)
    holds |= np.isin(unit.bus, unit.bus[share > 0]) & ~rules.keeps_output
    holds |= taking_control(network, holds, share, rules)
    voltage = np.where(holds, np.concatenate([vg, vf, vt]), np.nan)
    flows, branch = np.zeros(len(network.branch.jumpers), dtype=complex), network.branch
    vm = np.where(vm > 0, vm, 1.0)
    point = AcPoint(vm, np.radians(va), output, flows, np.zeros(0), branch.tap, branch.shift)
    return SetPoints(point, voltage, share, rules, keeps_split=False)


def _holds(network: Network, kind: np.ndarray, is_barred: np.ndarray) -> np.ndarray:
    """Mask of the units that regulate by their bus's type, or by a DC line there."""
    unit, is_able, is_held = network.unit, ~is_barred, kind != PQ_BUS
    is_held[unit.bus[unit.n_gen :][is_able[unit.n_gen :]]] = True
    return is_held[unit.bus] & is_able


def taking_control(
    network: Network, holds: np.ndarray, share: np.ndarray, rules: Rules
) -> np.ndarray:
    """Mask of the units that take up the voltage of an island in which none `holds` it."""
    is_able = ~rules.keeps_output & ((share > 0) | ~is_load(network))
    return is_able & ~in_island_with(network, holds)


def in_island_with(network: Network, units: np.ndarray) -> np.ndarray:
    """From a mask of units, that of all the units in their islands."""
    island = network.bus.island[network.unit.bus]
    return np.bincount(island, units)[island] > 0


def energised_part(
    network: Network,
    case: Case,
    shares_of: Callable[[Network, Case], np.ndarray],
    needs_control: bool,
) -> tuple[Network, np.ndarray]:
    """The islands that have a supply, and its units' shares.

    With `needs_control`, an island also needs a unit that may hold a voltage.
    """
    while True:
        share = shares_of(network, case)
        if needs_control:
            is_able = ~keeps_output(network, case) & ((share > 0) | ~is_load(network))
            share = share * in_island_with(network, is_able)
        if (rest := supplied_part(network, share)) is network:
            return network, share
        network = rest  # which may have lost a DC line that it depends on


def with_distributed_slack(network: Network, case: Case, single: SetPoints) -> SetPoints:
    """An island in which no unit has a weight keeps its single slack."""
    share = shares(network, case)
    share = np.where(in_island_with(network, share > 0), share, single.share)
    return replace(single, share=share, rules=replace(single.rules, moves_slack=False))


def slack_shares(network: Network, case: Case) -> np.ndarray:
    """1 for the first generator of each reference bus.

    An island that has none takes that of its first bus of type 2, or else its largest.
    Generators that may hold a voltage go before the others.
    """
    unit, share = network.unit, np.zeros(len(network.unit))
    at, pmax, consumes = unit.bus[: unit.n_gen], unit.pmax, is_load(network)[: unit.n_gen]
    kind, is_barred = case.bus["type"].to_numpy()[network.bus.row], keeps_output(network, case)
    is_reference, holds = kind == REFERENCE_BUS, _holds(network, kind, is_barred)[: unit.n_gen]
    rank, size = np.where(holds, at, len(is_reference)), np.where(holds, 0.0, -pmax[: unit.n_gen])
    order = np.lexsort((size, rank, is_barred[: unit.n_gen], consumes, ~is_reference[at]))
    order = order[(is_reference[at] | ~consumes)[order]]
    share[order[np.unique(network.bus.island[at[order]], return_index=True)[1]]] = 1.0
    order = order[is_reference[at[order]]]
    share[order[np.unique(at[order], return_index=True)[1]]] = 1.0
    return with_dc_supply(network, share)


def with_slack_references(network: Network, share: np.ndarray) -> Network:
    """Without the second reference buses that have no unit with a share to hold their angle."""
    bus = network.bus
    kept = np.isin(bus.reference, network.unit.bus[share > 0])
    island = bus.island[bus.reference]
    first = np.unique(island, return_index=True)[1]
    kept[first] |= np.bincount(island, kept) == 0
    angle = bus.reference_angle[kept]
    return replace(network, bus=replace(bus, reference=bus.reference[kept], reference_angle=angle))

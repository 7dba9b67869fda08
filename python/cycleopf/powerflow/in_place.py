"""Outages that leave every bus in its island, and every island a generator that holds a voltage.

They need no network of their own. They are solved and checked a block at a time, in the intact
network, where what is lost carries nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cycleopf import tuning
from cycleopf.case.bridges import is_bridge
from cycleopf.case.outages import Outage
from cycleopf.case.service import label_islands
from cycleopf.network.block_check import BlockCheck
from cycleopf.network.check import FEASIBILITY_TOLERANCE
from cycleopf.powerflow.block import Block
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.summary import OutageRow, outage_rows
from cycleopf.powerflow.updates import IntactJacobian, solve_together

# Positions in the network of an outage's branches and of its generators, if they were in service.
_Lost = tuple[list[int], list[int]]


class InPlace:
    def __init__(self, intact: IntactJacobian, given: SetPoints) -> None:
        self._intact, self._given, self._network = intact, given, intact.equations.network
        bus, branch, unit = self._network.bus, self._network.branch, self._network.unit
        self._check = BlockCheck(self._network, given.point)
        self._is_bridge = is_bridge(len(bus), branch.from_bus, branch.to_bus)
        self._branch_at = {row: k for k, row in enumerate(branch.row.tolist())}
        self._jumpers = set(branch.jumpers.tolist())
        self._gen_at = {row: k for k, row in enumerate(unit.row[: unit.n_gen].tolist())}
        # While an island has a load and such a unit, the rules for its supply stay as they are.
        is_loaded = np.bincount(bus.island, bus.load != 0)[bus.island[unit.bus]] > 0
        self._supplies = (given.share > 0) & ~np.isnan(given.voltage) & is_loaded

    def rows(self, outages: Sequence[Outage]) -> Iterator[tuple[int, OutageRow | None]]:
        """The position and the row of each such outage. None if it needs Newton's method."""
        lost = {k: self._lost(own) for k, own in enumerate(outages) if not own.changes}
        found = [k for k in lost if not outages[k].dcline_out and self._leaves_whole(*lost[k])]
        # Branches at one node change the same rows of the Jacobian, so they go in one block.
        node = self._intact.equations.ends.min(axis=1).tolist()
        found.sort(key=lambda k: [node[branch] for branch in lost[k][0]])
        size = int(
            np.clip(tuning.IN_PLACE_BUSES // len(self._network.bus), *tuning.IN_PLACE_STATES)
        )
        for start in range(0, len(found), size):
            some = found[start : start + size]
            yield from zip(some, self._rows([lost[k] for k in some]), strict=True)

    def _lost(self, outage: Outage) -> _Lost:
        branches = [self._branch_at[row] for row in {*outage.branch_out} if row in self._branch_at]
        return branches, [self._gen_at[row] for row in outage.gen_out if row in self._gen_at]

    def _leaves_whole(self, branches: list[int], gens: list[int]) -> bool:
        bus, branch = self._network.bus, self._network.branch
        if not self._jumpers.isdisjoint(branches):  # the nodes would change
            return False
        if gens:
            left = np.delete(self._network.unit.bus, gens)[np.delete(self._supplies, gens)]
            if not np.bincount(bus.island[left], minlength=len(bus.reference)).all():
                return False
        if len(branches) <= 1:
            return not (branches and self._is_bridge[branches[0]])
        ends = np.delete(branch.from_bus, branches), np.delete(branch.to_bus, branches)
        return label_islands(len(bus), *ends).max() < len(bus.reference)

    def _rows(self, outages: list[_Lost]) -> list[OutageRow | None]:
        equations, block = self._intact.equations, self._block(outages)
        rows: list[OutageRow | None] = [None] * len(outages)
        if not len(solved := np.flatnonzero(solve_together(self._intact, block))):
            return rows
        if len(solved) < len(block):
            block = block[solved]
        (vm, va), output = equations.at_buses(block.x), equations.outputs(block)
        violations = self._check.violations(vm, va, output, block.lost, block.working)
        off = (
            violations[kind].max(axis=1, initial=0) for kind in ("power balance", "voltage drop")
        )
        is_balanced = np.maximum(*off) <= FEASIBILITY_TOLERANCE
        found = outage_rows(self._network, vm, violations)
        for k, row, holds in zip(solved.tolist(), found, is_balanced.tolist(), strict=True):
            rows[k] = row if holds else None
        return rows

    def _block(self, each: list[_Lost]) -> Block:
        given = self._given
        lost = np.full((len(each), max(len(branches) for branches, _ in each)), -1)
        working = np.ones((len(each), len(self._network.unit)), dtype=bool)
        for k, (branches, gens) in enumerate(each):
            lost[k, : len(branches)], working[k, gens] = branches, False
        if working.all() and len(each) > 1:
            return replace(self._block([([], [])]).repeated(len(each)), lost=lost)
        regulated = np.broadcast_to(given.rules.regulated_buses(self._network), working.shape)
        voltage, share = np.where(working, given.voltage, np.nan), working * given.share
        return self._intact.equations.block(voltage, regulated, share, working, lost).copy()

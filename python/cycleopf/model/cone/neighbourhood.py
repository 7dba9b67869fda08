"""The part of a relaxation around one place, as a small program of its own.

The rows that are left out still count, at the multipliers of the whole relaxation's optimum: they
become prices in the cutoff. The small program proves nothing by itself. Its multipliers are
completed to ones of the whole, and those are certified.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cycleopf import tuning
from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram
from cycleopf.model.cone.certificate import Lagrangian, into_dual_cones
from cycleopf.model.cone.narrowed import Narrowed

_ALWAYS = (
    "voltage limit",
    "output limit",
    "extra limit",
    "cost segment",
    "cone",
    "envelope",
    "tap limit",
    "cycle",
    "mixture",
    "load voltage",
    "shed load",
)


class SolvedRelaxation:
    """A solved relaxation, from which parts are taken."""

    def __init__(
        self, model: Narrowed, x: np.ndarray, multipliers: np.ndarray, cutoff: float
    ) -> None:
        program, rows = model.program, model.program.rows
        self.model, self.x, self.multipliers, self.cutoff = model, x, multipliers, cutoff
        self.lagrangian, self.dual = Lagrangian(model), into_dual_cones(program, multipliers)
        self.matrix = csr_array((rows.weight, (rows.row, rows.column)), (len(rows), len(x)))
        self._pattern = abs(self.matrix)
        blocks, values = program.blocks, rows.at(x)
        counts = [len(block.expression) // block.size for block in blocks]
        self._sizes = np.repeat([block.size for block in blocks], counts)
        self._starts = self._sizes.cumsum() - self._sizes
        self._is_block = np.repeat([block.cone == "semidefinite" for block in blocks], counts)
        self._is_needed = np.repeat([b.cone == "zero" or b.name in _ALWAYS for b in blocks], counts)
        is_binding = (multipliers > tuning.BINDING_MULTIPLIER * values)[self._starts]
        self._is_needed |= is_binding
        branch, at, n = model.network.branch, model.equations.leaders, len(model.u)
        size = np.abs(branch.z[at])
        length = size + (np.median(size) if len(at) else 0.0) + 1e-9
        self._graph = csr_array((length, (branch.from_bus[at], branch.to_bus[at])), (n, n))

    def _touch(self, variables: np.ndarray) -> np.ndarray:
        """Which cones hold any of these variables."""
        return np.add.reduceat(self._pattern @ variables.astype(float), self._starts) > 0

    def _kept(self, rank: np.ndarray, size: tuning.NeighbourhoodSize) -> np.ndarray:
        """Which cones a part keeps."""
        model, is_wide = self.model, rank < size.buses
        sets = [buses for same_size in model.bus_sets for buses in same_size]
        nearness = [
            rank[buses].min(axis=1) + rank[buses].mean(axis=1) / 4 for buses in model.bus_sets
        ]
        distance = np.concatenate([np.zeros(0), *nearness])
        order = distance.argsort(kind="stable")[: (distance < 1.25 * size.buses).sum()]
        blocks = np.flatnonzero(self._is_block)[order]
        count = (self._sizes[blocks] ** 2).cumsum().searchsorted(size.work, side="right")
        for k in order[:count].tolist():
            is_wide[sets[k]] = True
        is_core = np.zeros(len(self._sizes), dtype=bool)
        is_core[blocks[:count]] = True
        is_free = model.near(is_wide) | (np.repeat(is_core, self._sizes) @ self._pattern > 0)
        kept = (
            self._is_needed | self._touch(model.near(rank < tuning.WHOLE_BUSES))
        ) & ~self._touch(~is_free)
        return np.where(self._is_block, is_core, kept)

    def part(self, buses: np.ndarray, size: tuning.NeighbourhoodSize) -> "Neighbourhood":
        """Around these buses. Beyond the closest few, it keeps only the limits that bind."""
        distance = dijkstra(self._graph, directed=False, indices=buses, min_only=True)
        kept = self._kept(distance.argsort(kind="stable").argsort(), size)
        rows = np.flatnonzero(np.repeat(kept, self._sizes))
        matrix = self.matrix[rows]
        columns = np.flatnonzero(np.bincount(matrix.indices, minlength=len(self.x)))
        matrix, program = matrix[:, columns].tocoo(), ConicProgram()
        program.variables(len(columns))
        constant = self.model.program.rows.constant[rows]
        row, column = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
        for block in self.model.program.blocks:
            first, last = rows.searchsorted([block.rows.start, block.rows.stop])
            at = slice(*row.searchsorted([first, last]))
            own = Affine(row[at] - first, column[at], matrix.data[at], constant[first:last])
            program.add(block.name, block.cone, own, block.size)
        return Neighbourhood(self, program, rows, columns, self._add_cutoff(program, rows, columns))

    def _add_cutoff(self, part: ConicProgram, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Add the cutoff. Returns how the new rows' multipliers add up to that of the cost."""
        program, outside = self.model.program, self.multipliers.copy()
        gap = self.cutoff - program.objective(self.x)
        if not 0 < gap < inf:
            return np.zeros(0)
        outside[rows] = 0.0
        slope = (program.slope + program.curvature * self.x - outside @ self.matrix)[columns]
        moves = Affine.of(np.arange(len(columns))) - self.x[columns]
        left = 1.0 - (slope / gap * moves).sum_into(np.zeros_like(columns), 1)
        curvature = program.curvature[columns]
        if not len(curved := np.flatnonzero(curvature)):
            part.nonnegative("cutoff", left)
            return np.ones(1) / gap
        roots = np.sqrt(2 * curvature[curved] / gap) * moves[curved]
        cone = Affine.stack([left + 1.0, left - 1.0, roots])
        part.add("cutoff", "second_order", cone, len(cone))
        return np.append([1.0, 1.0], np.zeros(len(curved))) / gap


@dataclass(frozen=True)
class Neighbourhood:
    whole: SolvedRelaxation
    program: ConicProgram
    rows: np.ndarray  # their positions in the whole
    columns: np.ndarray
    to_cost: np.ndarray

    def least(self, target: np.ndarray | float, multipliers: np.ndarray) -> float:
        """A lower bound on target · x at every AC-feasible point in the ranges and under the
        cutoff, from any multipliers of this part's rows.
        """
        whole = self.whole
        own, capping = np.split(into_dual_cones(self.program, multipliers), [len(self.rows)])
        weight = max(float(capping @ self.to_cost), 0.0)
        dual = weight * whole.dual
        dual[self.rows] = own
        least = whole.lagrangian.least(dual, weight, target).value
        allowed = weight * whole.cutoff if weight > 0 else 0.0
        return least - allowed - 1e-14 * abs(allowed)

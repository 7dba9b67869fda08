"""The parts of a conic program that share no variable, each as a program of its own."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from cycleopf.algebra.affine import Affine
from cycleopf.algebra.conic import ConicProgram


class Part(NamedTuple):
    """Masks of a program's variables and rows."""

    variables: np.ndarray
    rows: np.ndarray

    def of(self, program: ConicProgram) -> ConicProgram:
        """It lacks the objective's constant."""
        part, place, zeros = ConicProgram(), self.variables.cumsum() - 1, program.stored_zeros
        part.slope = program.slope[self.variables]
        part.curvature = program.curvature[self.variables]
        part.stored_zeros = place[zeros[:, self.variables[zeros].all(axis=0)]]
        for block in program.blocks:
            own = block.expression[self.rows[block.rows].nonzero()[0]]
            renumbered = Affine(own.row, place[own.column], own.weight, own.constant)
            part.add(block.name, block.cone, renumbered, block.size)
        return part


def independent_parts(program: ConicProgram, most: int) -> list[Part]:
    """The largest first. Small ones are joined, so that there are no more than `most`."""
    n, terms = program.n_variables, program.rows
    # The graph's nodes are the variables and the rows. A cone's first row stands for all of them.
    cone = n + np.concatenate(
        [
            own.start + np.arange(len(own.expression)) // own.size * own.size
            for own in program.blocks
        ]
    )
    edges = np.ones(len(terms.row), dtype=bool), (terms.column, cone[terms.row])
    _, component = connected_components(coo_matrix(edges, (n + len(cone),) * 2), directed=False)
    sizes = np.bincount(component[:n], minlength=component.max() + 1)
    # Rows without any variable come last, and join the last part.
    part = np.minimum(sizes.cumsum() - sizes, n - sizes[sizes > 0][-1]) * most // n
    of_variables, of_rows = part[component[:n]], part[component[cone]]
    parts = [Part(of_variables == own, of_rows == own) for own in np.unique(of_variables)]
    return sorted(parts, key=lambda own: -np.count_nonzero(own.variables))

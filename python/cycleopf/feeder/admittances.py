"""All branches and sources as sparse matrices over their conductors, in per unit.

A switch's admittance may be 1e9 times a line's, and would drown it in rounding. So such an element
is split into Y = Aᵀ Z⁻¹ A + rest, and its series currents I, with A V = Z I, become unknowns.
"""

from collections.abc import Collection

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix

from cycleopf import tuning
from cycleopf.errors import CaseError
from cycleopf.feeder.circuit import EARTH, Branch, Circuit

_WOUND = ("transformer", "autotrans")


class Admittances:
    """The elements are the branches in service, then the sources, then the branches' remnants.

    `base` is the power of one phase, in VA. The `moving` regulators get series currents too.
    """

    def __init__(
        self, circuit: Circuit, taps: np.ndarray, base: float, moving: Collection[int] = ()
    ) -> None:
        branches, position = circuit.branches, {b.name: k for k, b in enumerate(circuit.branches)}
        self.base, self.taps = base, taps
        self.with_remnant = [k for k, own in enumerate(branches) if own.remnant is not None]
        elements = [*branches, *circuit.sources, *(branches[k] for k in self.with_remnant)]
        self.sources = slice(len(branches), len(branches) + len(circuit.sources))
        blocks = [own.admittance for own in elements[: self.sources.stop]]
        blocks += [np.asarray(branches[k].remnant) for k in self.with_remnant]
        sizes = np.array([len(block) for block in blocks])
        self.first = sizes.cumsum() - sizes  # each element's first conductor
        self.owner = np.repeat(np.arange(len(blocks)), sizes)
        self.node = np.concatenate([own.nodes.ravel() for own in elements])
        # A transformer's rating is that of its first winding.
        limited = [b.phases if b.kind in _WOUND else b.nodes.size for b in branches]
        limited += [0] * (len(blocks) - len(branches))
        place = np.arange(len(self.node)) - self.first[self.owner]
        self.is_limited = place < np.repeat(limited, sizes)
        self.tapped, is_split = [], np.zeros(len(blocks), dtype=bool)  # each regulator's conductors
        for k, (regulator, tap) in enumerate(zip(circuit.regulators, taps, strict=True)):
            at = position[regulator.transformer]
            count = branches[at].nodes.shape[1]
            winding = np.arange(count) + (regulator.winding - 1) * count
            if tap != regulator.tap:
                if branches[at].kind == "autotrans":
                    raise CaseError(
                        f"The tap of {regulator.transformer} can be set only in the file."
                    )
                blocks[at] = _retapped(blocks[at], winding, regulator.tap / tap)
            self.tapped.append(self.first[at] + winding)
            is_split[at] |= k in moving

        on_node = np.flatnonzero(self.node != EARTH)
        shape = (len(self.node), len(circuit.nodes))
        self.incidence = csr_matrix((np.ones(len(on_node)), (on_node, self.node[on_node])), shape)
        self.volts = self.incidence @ circuit.base_volts[circuit.node_bus]  # 0 at earth
        row, column = _block_pattern(sizes, sizes, self.first)
        values = np.concatenate([block.ravel() for block in blocks])
        values *= self.volts[row] * self.volts[column] / base
        starts = (sizes**2).cumsum() - sizes**2
        is_split |= np.maximum.reduceat(np.abs(values), starts) > tuning.STIFF_ADMITTANCE
        is_split[self.sources] = True

        split, drops, impedances, emfs = np.flatnonzero(is_split), [], [], []
        for k in split.tolist():
            block = values[starts[k] : starts[k] + sizes[k] ** 2].reshape(sizes[k], sizes[k])
            volts = self.volts[self.first[k] : self.first[k] + sizes[k]]
            drop, series, emf = _series_part(elements[k], blocks[k], block, volts, base)
            block -= drop.T @ series @ drop
            drops.append(drop)
            impedances.append(np.linalg.inv(series))
            emfs.append(emf)
        counts = np.array([len(drop) for drop in drops])
        self.current_owner, self.emf = np.repeat(split, counts), np.concatenate(emfs)
        self.rest = _sparse(values, (row, column), len(self.node), len(self.node))
        self.drop = _sparse(
            np.concatenate([own.ravel() for own in drops]),
            _block_pattern(counts, sizes[split], self.first[split]),
            len(self.emf),
            len(self.node),
        )
        self.impedance = _sparse(
            np.concatenate([own.ravel() for own in impedances]),
            _block_pattern(counts, counts, counts.cumsum() - counts),
            len(self.emf),
            len(self.emf),
        )


def _retapped(admittance: np.ndarray, winding: np.ndarray, ratio: float) -> np.ndarray:
    """A tap scales its winding's coils, but not what joins the winding to earth."""
    to_earth, scale = np.zeros(len(admittance), dtype=complex), np.ones(len(admittance))
    to_earth[winding], scale[winding] = admittance[np.ix_(winding, winding)].sum(axis=1), ratio
    return (admittance - np.diag(to_earth)) * np.outer(scale, scale) + np.diag(to_earth)


def _series_part(
    element: Branch, siemens: np.ndarray, block: np.ndarray, volts: np.ndarray, base: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, Z⁻¹ and the EMF. `block` is `siemens` in per unit."""
    count, unit = len(block) // 2, volts.max()
    is_plain = element.kind in ("line", "reactor") and not element.open_conductors
    if element.emf is not None or (is_plain and len(element.nodes) == 2):
        drop = np.hstack([np.eye(count), -np.eye(count)]) * (volts / unit)
        series = -siemens[:count, count:] * (unit * unit / base)
        if element.emf is None:
            return drop, series, np.zeros(count)
        # A source without an earth passes no current of zero sequence.
        modes = _strong_directions(series, 1e-12)
        modes = modes if len(modes) < count else np.eye(count)
        return modes @ drop, modes @ series @ modes.T, modes @ element.emf / unit
    drop = _strong_directions(block, min(0.01, tuning.STIFF_ADMITTANCE / np.abs(block).sum()))
    return drop, drop @ block @ drop.T, np.zeros(len(drop))


def _strong_directions(matrix: np.ndarray, share: float) -> np.ndarray:
    """Real orthonormal rows: the singular vectors with more than this share of the most."""
    _, strength, directions = np.linalg.svd(np.vstack([matrix.real, matrix.imag]))
    directions[np.abs(directions) < 1e-14] = 0.0
    return directions[strength > share * strength[0]]


def _block_pattern(
    heights: np.ndarray, widths: np.ndarray, first_columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of dense blocks, each below the last."""
    width = np.repeat(widths, heights)
    shift = np.repeat(first_columns, heights) - (width.cumsum() - width)
    return np.repeat(np.arange(len(width)), width), np.arange(width.sum()) + shift.repeat(width)


def _sparse(values: np.ndarray, pattern: tuple[np.ndarray, np.ndarray], *shape: int) -> csr_matrix:
    matrix = coo_matrix((values, pattern), shape=shape).tocsr()
    matrix.eliminate_zeros()
    return matrix

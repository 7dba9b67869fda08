"""Where to draw each bus, from the connections alone and without randomness.

Distances on the page are fitted to distances in the network by stress majorisation. As in the
sparse stress model of Ortmann, Klimenta and Brandes, a bus is fitted only to its near neighbours
and to a few pivots that stand for the rest, so the work grows linearly with the network.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

_ROUNDS = 60
_PIVOT_PAIRS = 200_000  # buses × pivots; a small island has every bus for a pivot
_FEWEST_PIVOTS = 20
_NEAR_PAIRS = 40  # per bus; a wider neighbourhood that would exceed this is left out
_MARGIN = 1.0  # between islands, in branch lengths
_MAGNIFIED_FROM = 150  # buses
_PARTING_ROUNDS = 25
_MOST_STRETCH = 1.6  # of one axis against the other
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def bus_layout(n_bus: int, from_bus: np.ndarray, to_bus: np.ndarray) -> np.ndarray:
    """x + jy for each bus. A branch is about 1 long, and islands lie side by side."""
    apart = from_bus != to_bus
    ends = from_bus[apart], to_bus[apart]
    links = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(n_bus, n_bus))
    links = (links + links.T).sign()
    island = connected_components(links, directed=False)[1]
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    members.sort(key=len, reverse=True)
    drawings = [
        _island(links[buses][:, buses]) if len(buses) > 2 else np.arange(len(buses)) + 0j
        for buses in members
    ]
    place = np.empty(n_bus, dtype=complex)
    place[np.concatenate(members)] = np.concatenate(_shelved(drawings))
    return place


def fit_to_page(place: np.ndarray, width: float, height: float, spacing: float) -> np.ndarray:
    """Fill a page that is centred on 0, and part the buses that are closer than `spacing`."""
    if len(place) >= _MAGNIFIED_FROM:
        place = _core_magnified(place)
    xy = np.column_stack([place.real, place.imag])
    xy -= (xy.min(axis=0) + xy.max(axis=0)) / 2
    page = np.array([width, height])
    zoom = page / np.maximum(np.ptp(xy, axis=0), 1.0)
    xy *= np.minimum(zoom, _MOST_STRETCH * zoom.min())
    for _ in range(_PARTING_ROUNDS if len(xy) > 1 else 0):
        apart, neighbour = KDTree(xy).query(xy, k=range(2, min(len(xy), 5) + 1))
        overlap = np.maximum(spacing / (apart + 1e-9) - 1, 0)
        if not overlap.any():
            break
        xy += 0.5 * (overlap[..., None] * (xy[:, None] - xy[neighbour])).sum(axis=1)
        xy = np.clip(xy, -page / 2, page / 2)
    return xy @ [1, 1j]


def _core_magnified(place: np.ndarray) -> np.ndarray:
    """Half way to an even density, since a few long feeders would leave the core no space."""
    offset = place - place.mean()
    radius = np.abs(offset)
    even = radius.max() * np.sqrt((radius.argsort(kind="stable").argsort() + 0.5) / len(place))
    return _direction(offset) * (radius + even) / 2


def _island(links: sparse.csr_matrix) -> np.ndarray:
    n_bus = links.shape[0]
    pivots, distance = _pivots(links)
    first, second, length = _near_pairs(links)
    near_weight = length**-2.0
    share = np.bincount(distance.argmin(axis=0), minlength=len(pivots))[:, None]
    # A pivot counts for the buses nearest to it, but from close by for few of them.
    far_weight = np.minimum(share, distance) / np.maximum(distance, 1) ** 2
    coupling = sparse.csr_matrix((near_weight, (first, second)), shape=links.shape)
    held = np.bincount(first, near_weight, n_bus) + far_weight.sum(axis=0)
    system = splu((sparse.diags(held) - coupling).tocsc(), permc_spec="MMD_AT_PLUS_A")
    near_push = sparse.csr_matrix((1 / length, (first, np.arange(len(first)))), (n_bus, len(first)))
    far_push = far_weight * distance

    place = _classical_scaling(distance)
    for _ in range(_ROUNDS):
        anchors = place[pivots, None]
        target = (far_weight * anchors + far_push * _direction(place - anchors)).sum(axis=0)
        target += near_push @ _direction(place[first] - place[second])
        place = system.solve(np.column_stack([target.real, target.imag])) @ [1, 1j]
    place -= place.mean()
    return place * np.exp(-0.5j * np.angle((place**2).sum()))  # the long axis lies flat


def _direction(offset: np.ndarray) -> np.ndarray:
    return offset * (1 / (np.abs(offset) + 1e-12))


def _pivots(links: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """Buses that each lie farthest from those before, and their distances to all buses."""
    n_bus = links.shape[0]
    count = min(n_bus, max(_FEWEST_PIVOTS, _PIVOT_PAIRS // n_bus))
    pivots, distance = np.zeros(count, dtype=int), np.empty((count, n_bus))
    nearest = np.full(n_bus, np.inf)
    for k in range(count):
        pivots[k] = nearest.argmax()
        distance[k] = dijkstra(links, indices=pivots[k], unweighted=True)
        nearest = np.minimum(nearest, distance[k])
    return pivots, distance


def _near_pairs(links: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both orders of the pairs that are up to three branches apart, and how many that is."""
    n_bus = links.shape[0]
    step = links + sparse.identity(n_bus, format="csr")
    within = [step]
    while len(within) < 3 and (within[-1] @ step.getnnz(axis=1)).sum() < 10 * _NEAR_PAIRS * n_bus:
        wider = (within[-1] @ step).sign()
        if wider.nnz > _NEAR_PAIRS * n_bus:
            break
        within.append(wider)
    counted = sum(within[1:], within[0]).tocoo()
    apart = counted.row != counted.col
    return counted.row[apart], counted.col[apart], len(within) + 1 - counted.data[apart]


def _classical_scaling(distance: np.ndarray) -> np.ndarray:
    """A first drawing, from the two leading directions of the distances to the pivots."""
    centred = distance**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    leading = np.linalg.eigh(centred @ centred.T)[1][:, :-3:-1]
    leading *= np.where(leading[0] < 0, -1, 1)  # the sign of an eigenvector is arbitrary
    place = centred.T @ leading @ [1, 1j]
    place *= distance[0].max() / np.abs(place - place[0]).max()
    # Buses with the same neighbours start on one spot, and need a nudge to part.
    return place + 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(len(place)))


def _shelved(drawings: list[np.ndarray]) -> list[np.ndarray]:
    """The drawings in rows, from the top left."""
    widths = np.array([np.ptp(drawing.real) for drawing in drawings]) + _MARGIN
    heights = np.array([np.ptp(drawing.imag) for drawing in drawings]) + _MARGIN
    row_width = max(widths.max(), 1.2 * np.sqrt(widths @ heights))
    left = top = bottom = 0.0
    moved = []
    for drawing, width, height in zip(drawings, widths, heights, strict=True):
        if left + width > row_width:
            left, top = 0.0, bottom
        moved.append(drawing + complex(left - drawing.real.min(), top - drawing.imag.max()))
        left, bottom = left + width, min(bottom, top - height)
    return moved

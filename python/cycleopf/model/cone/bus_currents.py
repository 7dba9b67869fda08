"""The current that a bus sends into the network, as a linear function of the voltage products.

Its square is also |S|² / u, where S is what the bus's own units and load inject, and that is known
far better than any flow. So over-estimating it makes a relaxation obey Kirchhoff's law.
A jumper, or a branch with a free tap or shift, has no admittance and counts with the units.
"""

import numpy as np
from scipy.sparse import csr_array

from cycleopf.algebra.affine import Affine
from cycleopf.model.cone.branch_flow import BranchFlow
from cycleopf.model.cone.semidefinite import Semidefinite
from cycleopf.network.network import Branches


def has_admittance(branch: Branches) -> np.ndarray:
    return ~branch.is_free & (branch.z[branch.leader] != 0)


def _into_branches(model: BranchFlow, at: np.ndarray) -> Affine:
    branch = model.network.branch
    ends = np.concatenate([branch.from_bus[at], branch.to_bus[at]])
    return Affine.stack([model.s_from[at], model.s_to[at]]).sum_into(ends, len(model.u))


def injected(model: BranchFlow) -> Affine:
    """S of each bus, from the side of its units and its load."""
    network, unit, extra = model.network, model.network.unit, model.network.extra
    own = Affine.stack([np.repeat([1, 1j], len(unit)) * model.output, extra.power * model.extra])
    total = own.sum_into(np.concatenate([unit.bus, unit.bus, extra.bus]), len(model.u))
    others = _into_branches(model, np.flatnonzero(~has_admittance(network.branch)))
    return total - others - model.loads.power


def drawn(model: BranchFlow) -> Affine:
    """The same, from the side of the admittances."""
    at = np.flatnonzero(has_admittance(model.network.branch))
    return _into_branches(model, at) + model.network.bus.shunt.conj() * model.u


def squared_current(model: Semidefinite, hubs: np.ndarray) -> Affine:
    """|I|² of buses whose neighbours are all linked with each other.

    I = own · Ṽ_hub − Σ weight_j (Ṽ_hub − Ṽ_j), over the neighbours j.
    """
    bus, branch, centre = model.network.bus, model.network.branch, model.centre
    at = np.flatnonzero(has_admittance(branch))
    f, t, y = branch.from_bus[at], branch.to_bus[at], 1 / branch.z[at]
    ratio, ends = branch.tap[at] * np.exp(1j * branch.shift[at]), np.concatenate([f, t])
    mutual = np.concatenate([-y / ratio.conj() * centre[t], -y / ratio * centre[f]])
    direct = np.concatenate([(y + branch.y_from[at]) / branch.tap[at] ** 2, y + branch.y_to[at]])
    own = bus.shunt * centre + model.network.sum_at_buses(ends, direct * centre[ends] + mutual)
    weights = csr_array((mutual, (ends, np.concatenate([t, f]))), (len(bus), len(bus)))[hubs]
    degree, other, weight = np.diff(weights.indptr), weights.indices.astype(np.int64), weights.data
    row = np.repeat(np.arange(len(hubs)), degree)
    hub, own = hubs[row], own[hubs]
    border = -2 * own[row] * weight.conj() * model.reach[model.link(hub, other)]

    # Each neighbour j with each neighbour k of the same hub.
    j = np.repeat(np.arange(len(row)), degree[row])
    k = weights.indptr[row[j]] + np.arange(len(j)) - j.searchsorted(j)
    crossed = model.spread / 2 + 1j * model.reach.imag
    inner = crossed[model.link(hub[k], other[k])] + crossed[model.link(other[j], hub[j])]
    inner = (inner - crossed[model.link(other[j], other[k])]) * (weight[j] * weight[k].conj())
    terms = Affine.stack([border, inner]).sum_into(np.concatenate([row, row[j]]), len(hubs))
    return (terms + np.abs(own) ** 2 * model.level[hubs]).real

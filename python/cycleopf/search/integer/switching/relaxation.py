"""One bound for a whole set of topologies, from an on/off relaxation."""

from math import inf
from typing import NamedTuple

import numpy as np

from cycleopf import tuning
from cycleopf.algebra.conic import OPTIMAL
from cycleopf.case import Case
from cycleopf.case.service import bus_positions
from cycleopf.engines.clarabel import Solver
from cycleopf.model.cone.certificate import certify
from cycleopf.model.cone.radial import Radial
from cycleopf.model.cone.switched import Switched
from cycleopf.model.dc.switched import SwitchedDc
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.search.bound.relaxation import work_of
from cycleopf.search.formulations.dc import TOLERANCE
from cycleopf.search.integer.candidates import Candidates
from cycleopf.study.commitment import Commitment
from cycleopf.study.switching import Switching, Topologies
from cycleopf.study.voltages import fixed_buses, without_fixed_voltages


class Relaxed(NamedTuple):
    """The arrays are by switchable branch."""

    bound: float  # +inf if none of the topologies has a dispatch
    closed: np.ndarray  # from 0 to 1
    flow: np.ndarray  # its size, summed over the periods


def relax(switching: Switching, topologies: Topologies, candidates: Candidates) -> Relaxed:
    (closed, undecided), run = topologies, candidates.run.child(is_silent=True)
    run.times, free = candidates.run.times, np.flatnonzero(topologies.undecided)
    with run.stage("assemble"):
        network, objective = _continuous(switching, closed | undecided)
        position = switching.positions(network)
        switch = np.append(np.where(undecided, undecided.cumsum() - 1, -1), -1)[position]
        kind = SwitchedDc if candidates.bound.is_dc else Radial if switching.is_radial else Switched
        model = kind(network, objective, switch, len(free))
        _add_rules(model, switching, topologies)
    is_dc = isinstance(model, SwitchedDc)
    solved = Solver(model.program, run, TOLERANCE if is_dc else tuning.ON_OFF_TOLERANCE).solve()
    candidates.work += tuning.NODE_WORK + 2 * work_of(model.program, solved.iterations + 5)

    if isinstance(model, SwitchedDc):  # as in `dc_bound`, this rests on the solver's own proof
        flows, bound = model.flow, inf if solved.status == "infeasible" else -inf
        if solved.status == "optimal":
            bound = model.program.objective(solved.x)
    else:
        with run.stage("certify"):
            flows, bound = model.s, certify(model, solved.multipliers, solved.status in OPTIMAL)[0]
    x, shares, at = np.nan_to_num(solved.x, posinf=0.0, neginf=0.0), 1.0 * closed, position >= 0
    shares[free] = model.switches.at(x).clip(0.0, 1.0)
    flow = np.bincount(position[at], np.abs(flows.at(x))[at], len(closed))
    return Relaxed(bound * objective.scale, shares, flow)


def _continuous(switching: Switching, closed: np.ndarray) -> tuple[Network, Objective]:
    """The study of a topology, with its other integer choices relaxed."""
    study = switching.study_of(closed)
    if "fixed_vg" in study.case.gen.columns and not switching.keeps_islands:
        # A generator holds a remote bus only while the two are in one island.
        study = study.with_cases([without_fixed_voltages(c, _is_remote(c)) for c in study.cases])
    relaxed = Commitment(study).relaxed() if study.options.commit else study
    return relaxed.network.continuous(), relaxed.objective


def _is_remote(case: Case) -> np.ndarray:
    return fixed_buses(case) != bus_positions(case, case.gen, "bus")


def _add_rules(model: Switched | SwitchedDc, switching: Switching, topologies: Topologies) -> None:
    (closed, undecided), switches = topologies, model.switches
    everywhere, own = np.zeros(len(switches), dtype=np.int64), switching.own[undecided]
    if (left := switching.switches_left(topologies)) < len(switches):
        changes = (switches * np.where(own, -1.0, 1.0) + 1.0 * own).sum_into(everywhere, 1)
        model.program.nonnegative("max_switches", left - changes)
    if switching.is_radial and isinstance(model, SwitchedDc):
        for graph in switching.graphs:
            lacking = graph.n_nodes - 1 - np.count_nonzero(switching.edges(graph, closed))
            is_in = 1.0 * switching.topology_of(graph.network)[undecided]
            model.program.zero("radial", (switches * is_in).sum_into(everywhere, 1) - lacking)

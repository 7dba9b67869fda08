"""Why a case has no solution: the islands that lack supply, and the limits that must give."""

from dataclasses import dataclass

import numpy as np

from cycleopf.algebra.elastic import Elastic
from cycleopf.engines.interior_point import BRISK, CAUTIOUS, iterates
from cycleopf.methods.newton import best_iterate
from cycleopf.methods.outcome import Cause
from cycleopf.methods.starts import flat_start
from cycleopf.methods.study import Study
from cycleopf.methods.working_set import WorkingSet
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.injections import OUTPUT_GIVE
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.run import Run

# What an excess counts for, against 1 per unit of power: 0.01 p.u. of voltage or 0.01 rad
# weighs as much as 0.1 p.u. of rating.
GIVE = {
    "flow limit": 1.0,
    "voltage limit": 10.0,
    "angle limit": 10.0,
    "reference angle": 1.0,
    "output limit": OUTPUT_GIVE,
}
_BUSES_NAMED = 8


def supplied_islands(network: Network) -> np.ndarray:
    """Mask of the islands that have a unit, a store, or load that can be shed."""
    sources = np.append(network.unit.bus, network.extra.bus[network.extra.power.real > 0])
    return np.bincount(network.bus.island[sources], minlength=network.bus.island.max() + 1) > 0


def supply_shortfalls(study: Study) -> tuple[list[Cause], bool]:
    """The islands that lack supply, and whether that alone proves the case infeasible."""
    network = study.network
    bus, branch, unit, extra = network.bus, network.branch, network.unit, network.extra
    supplied = supplied_islands(network)
    drawn = bus.shunt.real * np.where(bus.shunt.real > 0, bus.vmin, bus.vmax) ** 2
    demand = np.bincount(bus.island, bus.load.real + drawn)
    sources, most = np.append(unit.bus, extra.bus), np.append(unit.pmax, extra.active_range()[1])
    capacity = np.bincount(bus.island[sources], most, len(supplied))
    short = demand - capacity > FEASIBILITY_TOLERANCE
    if not (short | ~supplied).any():
        return [], False
    gaining = (branch.z.real < 0) | (branch.y_from.real < 0) | (branch.y_to.real < 0)
    passive = np.bincount(bus.island[branch.from_bus], gaining, len(supplied)) == 0
    causes = []
    for island in np.flatnonzero(short | ~supplied):
        load, available = demand[island] * network.base_mva, capacity[island] * network.base_mva
        own = (bus.island == island) & (bus.row >= 0)
        state = int(bus.state[own][0])
        is_whole = own[(bus.state == state) & (bus.row >= 0)].all()
        name = "the network" if is_whole else _island_name(bus.number[own])
        if supplied[island]:
            text = (
                f"{name} has {load:,.7g} MW of load but only {available:,.7g} MW of generating "
                f"capacity, so it needs at least {load - available:,.6g} MW more"
            )
        else:
            size = f"{load:,.7g} MW of" if load else "reactive"
            text = f"{name} has {size} load but no generator in service"
        text = f"{text} {study.places[state]}".strip()
        causes.append(Cause(name, "supply", float(load - available), "MW", text, state=state))
    return sorted(causes, key=lambda cause: -cause.amount), bool((short & passive).any())


def _island_name(numbers: np.ndarray) -> str:
    named = ", ".join(map(str, numbers[:_BUSES_NAMED]))
    more = f" and {len(numbers) - _BUSES_NAMED:,} more" if len(numbers) > _BUSES_NAMED else ""
    return f"the island of bus{'es' if len(numbers) > 1 else ''} {named}{more}"


@dataclass(frozen=True)
class Easing:
    """A point that satisfies the AC equations, and exceeds the limits as little as was found."""

    point: AcPoint
    check: AcCheck


def ease_limits(network: Network, working: WorkingSet, run: Run) -> Easing | None:
    while (easing := _eased(working.posed(network.continuous()), run)) is not None:
        if not working.admit(easing.point.output):
            break
    return easing


def _eased(network: Network, run: Run) -> Easing | None:
    polar = PolarProblem(network, no_objective(network))
    program = Elastic(polar.program, *_weights(polar))
    program.lower[polar.vm.column] = 0.05  # the equations are singular at 0
    x = polar.vector(flat_start(network))
    for pace in (BRISK, CAUTIOUS):
        if run.expired:
            break
        with run.stage("diagnose"), np.errstate(all="ignore"):
            best = best_iterate(iterates(program, *program.start(x), pace), run, "diagnosis")
        if best is not None:
            point = polar.point(best.x)
            check = check_point(network, point)
            firm = ["power balance", *(link.name for link in network.links if not link.give)]
            if max(check.violations[kind].max() for kind in firm) <= FEASIBILITY_TOLERANCE:
                return Easing(point, check)
    return None


def _weights(polar: PolarProblem) -> tuple[np.ndarray, np.ndarray]:
    network, program = polar.network, polar.program
    variables, rows = np.zeros(len(program.lower)), np.zeros(len(program.row_lower))
    variables[polar.vm.column[network.bus.row >= 0]] = GIVE["voltage limit"]
    variables[polar.output.column] = GIVE["output limit"]
    # The first reference bus of an island only fixes where its angles are counted from.
    reference = network.bus.reference
    first = np.unique(network.bus.island[reference], return_index=True)[1]
    variables[polar.va.column[np.delete(reference, first)]] = GIVE["reference angle"]
    rating = network.branch.rating[network.branch.rated]
    rows[polar.flow_limits] = GIVE["flow limit"] * np.tile(rating, 2) / 2  # the row is loading²
    rows[polar.angle_limits] = GIVE["angle limit"]
    for link in network.links:
        rows[polar.links[link.name].rows] = link.give
    return variables, rows

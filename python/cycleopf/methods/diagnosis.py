"""Why a case has no solution, in the user's terms."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from cycleopf.algebra.elastic import Elastic
from cycleopf.case import Case
from cycleopf.engines.interior_point import BRISK, CAUTIOUS, iterates
from cycleopf.methods.newton import best_iterate, flat_start
from cycleopf.methods.outcome import Cause
from cycleopf.model.ac.polar import PolarProblem
from cycleopf.network.check import FEASIBILITY_TOLERANCE, AcCheck, AcPoint, check_point
from cycleopf.network.network import Network
from cycleopf.network.objective import no_objective
from cycleopf.run import Run

# What an excess counts for, against 1 per unit of power: 0.01 p.u. of voltage or 0.01 rad
# weighs as much as 0.1 p.u. of rating. A rating is eased sooner than a generator is enlarged.
VOLTAGE_WEIGHT = ANGLE_WEIGHT = 10.0
OUTPUT_WEIGHT = 2.0
REFERENCE_WEIGHT = 1.0
_BUSES_NAMED = 8


def supply_shortfalls(network: Network) -> tuple[list[Cause], bool]:
    """The islands that lack supply, and whether that alone proves the case infeasible."""
    bus, branch, unit = network.bus, network.branch, network.unit
    n_islands = bus.island.max() + 1
    drawn = bus.shunt.real * np.where(bus.shunt.real > 0, bus.vmin, bus.vmax) ** 2
    demand = np.bincount(bus.island, bus.load.real + drawn)
    capacity = np.bincount(bus.island[unit.bus], unit.pmax, n_islands)
    supplied = np.bincount(bus.island[unit.bus], minlength=n_islands) > 0
    gaining = (branch.z.real < 0) | (branch.y_from.real < 0) | (branch.y_to.real < 0)
    passive = np.bincount(bus.island[branch.from_bus], gaining, n_islands) == 0
    short = demand - capacity > FEASIBILITY_TOLERANCE
    causes = []
    for island in np.flatnonzero(short | ~supplied):
        load, available = demand[island] * network.base_mva, capacity[island] * network.base_mva
        name = "the network" if n_islands == 1 else _island_name(bus.number[bus.island == island])
        if supplied[island]:
            text = (
                f"{name} has {load:,.7g} MW of load but only {available:,.7g} MW of generating "
                f"capacity, so it needs at least {load - available:,.6g} MW more"
            )
        else:
            size = f"{load:,.7g} MW of" if load else "reactive"
            text = f"{name} has {size} load but no generator in service"
        causes.append(Cause(name, "supply", float(load - available), "MW", text))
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


def ease_limits(network: Network, run: Run) -> Easing | None:
    polar, unit = PolarProblem(network, no_objective(network)), network.unit
    variable_weight, row_weight = np.zeros(len(polar.lower)), np.zeros(len(polar.row_lower))
    variable_weight[polar.vm], variable_weight[polar.output] = VOLTAGE_WEIGHT, OUTPUT_WEIGHT
    row_weight[polar.flow_rows] = network.branch.rating[polar.rated] / 2  # the row is loading²
    row_weight[polar.angle_rows] = ANGLE_WEIGHT
    row_weight[polar.coupling_rows[unit.couplings.is_limit]] = OUTPUT_WEIGHT
    # The first reference bus of an island only fixes where its angles are counted from.
    reference = network.bus.reference
    first = np.unique(network.bus.island[reference], return_index=True)[1]
    variable_weight[polar.va[np.delete(reference, first)]] = REFERENCE_WEIGHT
    program = Elastic(polar, variable_weight, row_weight)
    program.lower[polar.vm] = 0.05  # the equations are singular at 0
    x, _ = polar.start(flat_start(network), np.zeros(len(network.bus)))
    for pace in (BRISK, CAUTIOUS):
        if run.expired:
            break
        with run.stage("diagnose"), np.errstate(all="ignore"):
            best = best_iterate(iterates(program, *program.start(x), pace), run, "diagnosis")
        if best is not None:
            point = polar.point(best.x)
            check = check_point(network, point)
            if check.violations["power balance"].max() <= FEASIBILITY_TOLERANCE:
                return Easing(point, check)
    return None


def describe(case: Case, network: Network, easing: Easing) -> list[Cause]:
    """The exceeded limits, the weightiest first."""
    describers = {
        "flow limit": (_rating_cause, 1.0),
        "voltage limit": (_voltage_cause, VOLTAGE_WEIGHT),
        "angle limit": (_angle_cause, ANGLE_WEIGHT),
        "reference angle": (_reference_cause, REFERENCE_WEIGHT),
        "output limit": (_output_cause, OUTPUT_WEIGHT),
        "output coupling": (_capability_cause, OUTPUT_WEIGHT),
    }
    found = []
    for kind, (cause, weight) in describers.items():
        excess = easing.check.violations[kind]
        for k in np.flatnonzero(excess > FEASIBILITY_TOLERANCE / 10).tolist():
            found.append(
                (weight * excess[k], cause(case, network, easing.point, k, float(excess[k])))
            )
    return [cause for _, cause in sorted(found, key=lambda pair: -pair[0])]


def _enough(amount: float) -> str:
    """Three digits, rounded up so that the change as written suffices."""
    upwards = Context(prec=3, rounding=ROUND_CEILING)
    return f"{upwards.create_decimal(f'{amount:.6g}'):f}"


def _branch_name(case: Case, network: Network, k: int) -> str:
    branch, number = network.branch, network.bus.number
    name = f"branch {number[branch.from_bus[k]]}-{number[branch.to_bus[k]]}"
    parallel = (branch.leader == branch.leader[k]).sum() > 1
    return f"{name} (row {case.branch.index[network.rows.branch[k]]})" if parallel else name


def _unit_name(case: Case, network: Network, k: int) -> str:
    unit, rows = network.unit, network.rows
    place = f"at bus {network.bus.number[unit.bus[k]]}"
    if k < unit.n_gen:
        return f"generator {case.gen.index[rows.gen[k]]} {place}"
    return f"DC line {case.dcline.index[rows.dcline[(k - unit.n_gen) % len(rows.dcline)]]} {place}"


def _rating_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    name, amount = _branch_name(case, network, k), excess * network.base_mva
    unit = "MW" if network.flow_limit == "active" else "MVA"
    return Cause(name, "rate_a", amount, unit, f"{name} needs {_enough(amount)} {unit} more")


def _voltage_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    name, over = f"bus {network.bus.number[k]}", point.vm[k] > network.bus.vmax[k]
    limit, way = ("vmax", "higher") if over else ("vmin", "lower")
    text = f"{name} needs its voltage limit {limit} {_enough(excess)} p.u. {way}"
    return Cause(name, limit, excess, "p.u.", text)


def _angle_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    branch, name, amount = network.branch, _branch_name(case, network, k), float(np.degrees(excess))
    over = point.va[branch.from_bus[k]] - point.va[branch.to_bus[k]] > branch.angmax[k]
    limit, way = ("angmax", "higher") if over else ("angmin", "lower")
    return Cause(
        name, limit, amount, "degrees", f"{name} needs its {limit} {_enough(amount)}° {way}"
    )


def _reference_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    bus, amount = network.bus, float(np.degrees(excess))
    name = f"bus {bus.number[bus.reference[k]]}"
    way = "higher" if point.va[bus.reference[k]] > bus.reference_angle[k] else "lower"
    text = f"{name}, a second reference bus, needs its va {_enough(amount)}° {way}"
    return Cause(name, "va", amount, "degrees", text)


def _output_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    units = network.unit
    reactive, at = divmod(k, len(units))
    over, end = bool(point.output[k] > units.upper[k]), ""
    if at >= units.n_gen and reactive:
        end = "f" if at in units.dc_from else "t"
    elif at >= units.n_gen:
        over = not over  # a DC line's limits are on what leaves its from bus
    name, amount = _unit_name(case, network, at), excess * network.base_mva
    limit, unit = f"{'pq'[reactive]}{'max' if over else 'min'}{end}", ("MW", "MVAr")[reactive]
    text = f"{name} needs its {limit} {_enough(amount)} {unit} {'higher' if over else 'lower'}"
    return Cause(name, limit, amount, unit, text)


def _capability_cause(case: Case, network: Network, point: AcPoint, k: int, excess: float) -> Cause:
    name, amount = (
        _unit_name(case, network, network.unit.couplings.index[0, k]),
        excess * network.base_mva,
    )
    text = f"{name} needs to go {_enough(amount)} MVA beyond its capability curve"
    return Cause(name, "capability curve", amount, "MVA", text)

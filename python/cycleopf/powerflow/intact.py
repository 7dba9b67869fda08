"""The power flow of an intact network."""

from dataclasses import dataclass, field, replace

import numpy as np

from cycleopf.network.check import AcPoint
from cycleopf.network.network import Network
from cycleopf.powerflow.block import HELD, Block
from cycleopf.powerflow.equations import FlowEquations
from cycleopf.powerflow.newton import approach, newton
from cycleopf.powerflow.reactive_limits import against_the_rule, releasable, switch
from cycleopf.powerflow.release import solve_with_release
from cycleopf.powerflow.set_points import SetPoints
from cycleopf.powerflow.starts import first_solution
from cycleopf.run import Run


@dataclass(frozen=True)
class Flow:
    """A solution, or where the search for one ended."""

    network: Network  # bare, and without the islands that have no supply
    set_points: SetPoints
    point: AcPoint
    converged: bool
    delta: np.ndarray  # for each island, the active power that its units made up
    limited: np.ndarray  # mask of the units that gave up their voltage at a reactive limit
    # Positions in the case's table of the buses that have lost their supply but not their load.
    unsupplied: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    # Of the intact flow, the units that stay at a reactive limit although they need not.
    stuck: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @property
    def solved(self) -> bool:
        """Whether `point` is a solution of the whole state."""
        return self.converged and not len(self.unsupplied)


def no_flow(network: Network, set_points: SetPoints) -> Flow:
    """Of a network that has no bus left."""
    return Flow(network, set_points, set_points.point, True, np.zeros(0), np.zeros(0, dtype=bool))


def as_flow(equations: FlowEquations, block: Block, converged: bool) -> Flow:
    point = equations.with_jumper_flows(equations.network, equations.points(block)[0])
    delta, limited = equations.deltas(block)[0], equations.plants.limited(block)[0]
    return Flow(equations.network, equations.set_points, point, converged, delta, limited)


def intact_flow(network: Network, set_points: SetPoints, run: Run) -> Flow:
    """Of a bare network in which every island has a unit with a share."""
    if not len(network.bus):
        return no_flow(network, set_points)
    equations = FlowEquations(network, set_points)
    block, converged = intact_block(equations, run)
    if (opened := _with_unlimited_slack(equations, block, converged)) is not None:
        other = FlowEquations(network, opened)
        trial, is_solved = intact_block(other, run)
        if is_solved and not (converged and against_the_rule(other, trial).any()):
            equations, block, converged = other, trial, True
    flow = as_flow(equations, block, converged)
    stuck = flow.limited & releasable(equations, block)[0, equations.plants.units.of_unit]
    solved = _as_solved(equations, block, flow.point, stuck)
    return replace(flow, set_points=solved, stuck=np.flatnonzero(stuck & converged))


def intact_block(equations: FlowEquations, run: Run) -> tuple[Block, bool]:
    """And whether it is a solution. All plants that are beyond a limit go to it at once."""
    block, converged = first_solution(equations, run)
    given, converged = equations.set_points, converged or _by_least_squares(equations, block)

    def solve(equations: FlowEquations, block: Block) -> bool:
        return newton(equations, block, run) or _by_least_squares(equations, block)

    if given.q_limits and given.rules.releases:
        return block, solve_with_release(equations, block, solve)
    while converged and switch(equations, block, release=False):
        if given.rules.moves_slack:
            _pass_on_slack(equations, block)
        converged = solve(equations, block)
    return block, converged


def _with_unlimited_slack(
    equations: FlowEquations, block: Block, converged: bool
) -> SetPoints | None:
    """With release, if an island's plants cannot all keep the rule, its slack is to give way."""
    given, plants = equations.set_points, equations.plants
    if not (given.q_limits and given.rules.releases):
        return None
    lacking = (against_the_rule(equations, block) if converged else block.side != HELD)[0]
    is_lacking = np.isin(equations.island, equations.island[plants.node[lacking]])
    is_at_slack = np.isin(equations.unit_node, equations.nodes.reference)
    opened = is_at_slack & is_lacking[equations.unit_node] & ~given.rules.is_unlimited
    rules = replace(given.rules, is_unlimited=given.rules.is_unlimited | opened)
    return replace(given, rules=rules) if opened.any() else None


def _by_least_squares(equations: FlowEquations, block: Block) -> bool:
    """A last try, which otherwise leaves the block at the nearest point."""
    approach(equations, block)
    if converged := newton(equations, trial := replace(block, x=block.x.copy())):
        block.x, block.reactive = trial.x, trial.reactive
    return converged


def _pass_on_slack(equations: FlowEquations, block: Block) -> None:
    """As in MATPOWER, a slack at a reactive limit keeps its output, and a PV bus takes over."""
    bus, unit, share = equations.network.bus, equations.network.unit, block.share[0]
    island, limited = bus.island[unit.bus], equations.plants.limited(block)[0]
    holds = block.regulates[0] & ~limited & (np.arange(len(unit)) < unit.n_gen)
    for old in np.flatnonzero((share > 0) & limited):
        own = island == island[old]
        if np.count_nonzero(share[own]) == 1 and len(heirs := np.flatnonzero(own & holds)):
            block.fixed += equations.response(block)
            block.x[:, 2 * equations.nodes.reference] = 0.0
            share[old], share[heirs[unit.bus[heirs].argmin()]] = 0.0, 1.0


def _as_solved(
    equations: FlowEquations, block: Block, point: AcPoint, stuck: np.ndarray
) -> SetPoints:
    """Set points at which nothing moves, even if plants may leave their limits again."""
    nodes, given, at = equations.nodes, equations.set_points, equations.plants.units.of_unit
    buses, node = given.rules.regulated_buses(equations.network), block.regulated[0, at]
    stays = np.isin(node, node[stuck])
    if given.rules.regulated is not None:  # a unit may hold another node than it was given
        other = np.where(equations.unit_node == node, equations.network.unit.bus, nodes.lead[node])
        buses = np.where(nodes.of_bus[buses] == node, buses, other)
        given = replace(given, rules=replace(given.rules, regulated=buses, keeps_part=stays))
    vm, target = point.vm[buses], block.target[0, at] * nodes.gain[buses]
    voltage = np.where((block.side[0, at] == HELD) | stays, vm, target)
    voltage[~block.regulates[0]] = np.nan
    return replace(given, point=point, voltage=voltage, share=block.share[0])

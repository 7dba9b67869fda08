"""A load or a limit is in every state, so its price is the sum of its prices in them."""

from collections.abc import Iterator
from dataclasses import replace

from cycleopf.methods.secure.rounds import Rounds
from cycleopf.methods.starts import Start
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Matches


def summed(rounds: Rounds, total: Multipliers) -> Multipliers:
    """From the multipliers of the intact state."""
    problem, intact = rounds.problem, rounds.study.network
    for k, weight, state in _states(rounds):
        same = Matches(problem.alone(problem.after(k).network, None), intact)
        own = state.multipliers
        assert own is not None
        total = replace(
            total,
            price=total.price + weight * same.bus.carry(own.price),
            vm=total.vm + weight * same.bus.carry(own.vm),
            output=total.output + weight * same.output.carry(own.output),
            flow=total.flow + weight * same.branch.carry(own.flow),
            angle=total.angle + weight * same.branch.carry(own.angle),
        )
    in_the_dark = 0.0 * problem.case.bus["pd"].to_numpy()
    for finding in rounds.found.values():
        in_the_dark[finding.dark] += (problem.options.shed or 0.0) * intact.base_mva
    is_load = (intact.bus.row >= 0) & (intact.bus.load.real >= 0)
    return replace(total, price=total.price + is_load * in_the_dark[intact.bus.row])


def _states(rounds: Rounds) -> Iterator[tuple[int, float, Start]]:
    """An outage that tangents stand for counts as they do."""
    master = rounds.master
    for k, weight, tangent in master.weighted_tangents():
        yield k, weight, tangent.state
    for k, finding in rounds.found.items():
        counts = k in master.members or (finding.charges and k not in master.tangents)
        if counts and finding.state and finding.state.multipliers:
            yield k, 1.0, finding.state

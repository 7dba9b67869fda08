"""A load or a limit is in every state, so its price is the sum of its prices in them."""

from collections.abc import Iterable

import numpy as np

from cycleopf.algebra.affine import sum_by
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Match, Matches
from cycleopf.search.contingencies.results import Security, State
from cycleopf.search.starts import Start, flat_start
from cycleopf.study.controls import load_prices


def summed_multipliers(
    security: Security, states: Iterable[tuple[int, float, State]]
) -> Multipliers:
    """Of weighted states after outages, on the periods' network. `price` is that of more load."""
    contingencies, study = security.contingencies, security.contingencies.study
    periods, shed, bus = study.network, study.options.shed, study.network.bus
    total = Start(periods, flat_start(periods), np.zeros(len(bus), dtype=complex)).priced()

    def add(sums: np.ndarray, match: Match, values: np.ndarray) -> None:
        known = match.source >= 0
        sums += sum_by(match.source[known], values[known], len(sums))

    for k, weight, state in states:
        network = contingencies.alone(k).network
        same, own = Matches([periods], network, inherit=True), state.multipliers
        assert own is not None
        price = load_prices(network, study.case, state.point, own.price, shed)
        add(total.price, same.bus, weight * price)
        add(total.vm, same.bus, weight * own.vm)
        add(total.angle, same.branch, weight * own.angle)
        for side in (0, 1):
            add(total.flow[side], same.branch, weight * own.flow[side])
            add(
                total.output.reshape(2, -1)[side],
                same.unit,
                weight * own.output.reshape(2, -1)[side],
            )
    cut_off = np.zeros((len(study.cases), len(study.case.bus) + 1))
    for k, result in security.results.items():
        cut_off[contingencies.listed[k].period, result.de_energised] += contingencies.hours(k)
    total.price[:] += (
        (shed or 0.0) * periods.base_mva * cut_off[bus.state, bus.row] * (bus.load.real >= 0)
    )
    return total

"""A load or a limit is in every state, so its price is the sum of its prices in them."""

from collections.abc import Iterable

import numpy as np

from cycleopf.algebra.affine import sum_by
from cycleopf.case.bus_changes import prices_before
from cycleopf.model.ac.polar import Multipliers
from cycleopf.network.carry import Match, Matches
from cycleopf.search.contingencies.results import Security, State
from cycleopf.search.starts import Start, flat_start
from cycleopf.study.controls import load_prices
from cycleopf.study.outages import is_output_held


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

    def add_prices(k: int, rows: np.ndarray, values: np.ndarray) -> None:
        """From those of the loads after an outage, which may have changed them."""
        period, outage = contingencies.listed[k]
        price = np.zeros(len(study.case.bus), dtype=complex)
        price[rows[rows >= 0]] = values[rows >= 0]
        if outage.changes:
            price = prices_before(study.cases[period], outage.changes, price)
        at = np.flatnonzero((bus.state == period) & (bus.row >= 0))
        total.price[at] += price[bus.row[at]]

    for k, weight, state in states:
        network = contingencies.alone(k).network
        same, own = Matches([periods], network, inherit=True), state.multipliers
        assert own is not None
        price = weight * load_prices(network, study.case, state.point, own.price, shed)
        add_prices(k, network.bus.row, price)
        inner = network.bus.row < 0  # of storage units
        add(total.price, same.bus, price * inner)
        output = weight * own.output.reshape(2, -1)
        output[0, is_output_held(network, study.cases[network.period[0]])] = 0.0
        add(total.vm, same.bus, weight * own.vm)
        add(total.angle, same.branch, weight * own.angle)
        for side in (0, 1):
            add(total.flow[side], same.branch, weight * own.flow[side])
            add(total.output.reshape(2, -1)[side], same.unit, output[side])
    for k, result in security.results.items():
        if shed and len(rows := result.de_energised):
            period, outage = contingencies.listed[k]
            is_charged = outage.loads(study.cases[period])[rows] >= 0
            add_prices(k, rows, shed * periods.base_mva * contingencies.hours(k) * is_charged)
    return total

"""From cases and options to the network and the objective that are solved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError
from cycleopf.methods.options import Options
from cycleopf.network.build import build_network
from cycleopf.network.constraints import with_constraints, with_ramps
from cycleopf.network.controls import (
    control_ranges,
    with_controls,
    with_dead_islands,
    with_overloads,
    with_shedding,
)
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, build_objective
from cycleopf.network.states import stack
from cycleopf.network.storage import with_storage
from cycleopf.schema import CONTROLS


@dataclass(frozen=True)
class Study:
    case: Case
    cases: Sequence[Case]  # of the states whose cost counts
    places: Sequence[str]  # for each state, a phrase such as "in period 3", or ""
    network: Network
    options: Options

    @cached_property
    def objective(self) -> Objective:
        return build_objective(self.cases, self.network, self.options.weights)

    @property
    def notes(self) -> list[str]:
        notes = list(self.case.notes)
        for kind, fallback in self.options.ranges.items():
            if np.isnan(control_ranges(self.case, kind, fallback)[0]).all():
                table, column = CONTROLS[kind]
                notes.append(
                    f"No {kind} can move, as no row of {table} has a {column}_min and a "
                    f"{column}_max{'' if fallback is None else ' or takes the given range'}."
                )
        if self.options.method == "dc" and self.objective.of_active_power().is_approximated.any():
            notes.append(
                "The DC model replaces concave costs and those of degree above 2 by convex lines "
                "below them, so its dispatch may not be its cheapest and its prices are the lines'."
            )
        return notes


def single_study(case: Case, options: Options) -> Study:
    network = equipped(build_network(case, options.flow_limit), case, options)
    return Study(case, [case], [""], network, options)


def periods_study(
    case: Case,
    periods: Sequence[Case],
    names: Sequence[str],
    hours: np.ndarray,
    ramp: float | None,
    options: Options,
) -> Study:
    states = stack([build_network(period, options.flow_limit) for period in periods])
    network = with_ramps(equipped(replace(states, hours=hours), case, options), case, ramp)
    places = [
        f"in period {k} ({name})" if name else f"in period {k}" for k, name in enumerate(names)
    ]
    return Study(case, periods, places, network, options)


def equipped(network: Network, case: Case, options: Options) -> Network:
    """Bare states with the case's stores and constraints, and with what the options set free."""
    if options.method == "dc":
        for name, terms in case.constraint["terms"].items():
            if any(quantity[-2] == "q" for quantity, _ in terms):
                raise CaseError(f'method="dc" has no reactive power for the constraint {name!r}.')
    if options.shed is not None:
        network = with_dead_islands(network, case)
    network = with_controls(network, case, options.ranges)
    options.check_steps(network.steps)
    if options.shed is not None:
        network = with_shedding(network, options.shed)
    if options.overload is not None:
        network = with_overloads(network, options.overload)
    return with_constraints(with_storage(network, case), case)

"""From cases and options to the network and the objective that are solved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cycleopf.case import Case
from cycleopf.errors import CaseError, raise_faults
from cycleopf.network.build import build_network
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, build_objective
from cycleopf.schema import CONTROLS
from cycleopf.study.additions import Addition
from cycleopf.study.constraints import with_constraints
from cycleopf.study.controls import (
    control_ranges,
    with_controls,
    with_dead_islands,
    with_overloads,
    with_shedding,
)
from cycleopf.study.nearest import distance_objective
from cycleopf.study.options import Options
from cycleopf.study.ramps import with_ramps
from cycleopf.study.reserves import Reserves
from cycleopf.study.states import stack
from cycleopf.study.storage import with_storage
from cycleopf.study.unit_rules import UnitRules, unused_rules
from cycleopf.study.voltages import with_fixed_voltages


@dataclass(frozen=True)
class Study:
    case: Case
    options: Options
    network: Network
    cases: Sequence[Case]  # of the periods
    places: Sequence[str] = ("",)  # for each state, a phrase such as "in period 3"
    bare: Sequence[Network] = ()  # each period's network, before any feature is added
    names: Sequence[str] | None = None  # of the periods, if they are a schedule's
    ramp: float | None = None
    # Either takes the place of the options' objective.
    addition: Addition | None = None
    nearest: Mapping[str, np.ndarray] | None = None
    commitment: tuple[UnitRules, np.ndarray] | None = None  # who is on, once that is fixed

    @cached_property
    def objective(self) -> Objective:
        if self.addition:
            return self.addition.objective(self.network)
        if self.nearest:
            return distance_objective(self.network, self.nearest)
        return build_objective(self.cases, self.network, self.options.weights)

    @property
    def reserves(self) -> Reserves:
        return Reserves(self.cases, self.options.reserve)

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
        notes += unused_rules(self.case, self.options.commit, self.names is not None)
        if self.options.method == "dc" and self.objective.of_active_power().is_approximated.any():
            notes.append(
                "The DC model replaces concave costs and those of degree above 2 by convex lines "
                "below them, so its dispatch may not be its cheapest and its prices are the lines'."
            )
        return notes

    def with_cases(self, cases: Sequence[Case]) -> "Study":
        """The same study of other cases for its periods, such as with some equipment off."""
        hours = [own.hours[0] for own in self.bare]
        bare = [_bare(own, self.options).as_state(k, hours=hours[k]) for k, own in enumerate(cases)]
        return replace(self, cases=cases, bare=bare).with_states()

    def with_states(self, states: Sequence[Network] = (), places: Sequence[str] = ()) -> "Study":
        """The periods and these further bare states, with all that the case and the options add."""
        case, options, network = self.case, self.options, stack([*self.bare, *states])
        if options.method == "dc":
            for name, terms in case.constraint["terms"].items():
                if any(quantity[-2] == "q" for quantity, _ in terms):
                    raise CaseError(
                        f'method="dc" has no reactive power for the constraint {name!r}.'
                    )
        if options.shed is not None:
            network = with_dead_islands(network, case)
        network = with_constraints(self.equipped(network), case)
        if self.reserves:
            network = self.reserves.added_to(network, options.weights.get("cost", 0.0))
        if self.names is not None:
            network = with_ramps(network, case, self.ramp)
        if self.commitment:
            network = self.commitment[0].with_switches(network, self.commitment[1])
        return replace(self, network=network, places=[*self.places[: len(self.cases)], *places])

    def equipped(self, network: Network) -> Network:
        """Bare states with the case's storage, and with what the options set free."""
        case, options = self.case, self.options
        network = with_controls(network, case, options.ranges)
        if options.shed is not None:
            network = with_shedding(network, options.shed)
        if options.overload is not None:
            network = with_overloads(network, options.overload)
        return with_storage(self.addition.added_to(network) if self.addition else network, case)


def single_study(case: Case, options: Options) -> Study:
    refuse_unsupported(case)
    bare = _bare(case, options)
    return _checked(Study(case, options, bare, [case], bare=[bare]).with_states())


def periods_study(
    case: Case,
    cases: Sequence[Case],
    names: Sequence[str],
    hours: np.ndarray,
    ramp: float | None,
    options: Options,
) -> Study:
    refuse_unsupported(case)
    bare = [_bare(own, options).as_state(k, hours=hours[k]) for k, own in enumerate(cases)]
    places = [f"in period {k}" + f" ({name})" * bool(name) for k, name in enumerate(names)]
    return _checked(Study(case, options, bare[0], cases, places, bare, names, ramp).with_states())


def _checked(study: Study) -> Study:
    study.options.check_discrete(study.network)
    return study


def _bare(case: Case, options: Options) -> Network:
    return with_fixed_voltages(build_network(case, options.flow_limit), case)


def refuse_unsupported(case: Case) -> None:
    if case.unsupported:
        remedy = "to solve the case without that, set case.unsupported = ()"
        raise_faults(case.path or case.name, [*case.unsupported, remedy])

"""Unit commitment: the study with given units on, and the study in which that is left open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.network.links import term
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective
from cycleopf.study.commitment_links import TimeLinks
from cycleopf.study.contingencies import Contingencies, Contingency
from cycleopf.study.states import generators
from cycleopf.study.study import Study
from cycleopf.study.switchable import finite_limits, with_switchable_units
from cycleopf.study.unit_rules import UnitRules
from cycleopf.study.voltages import without_fixed_voltages

SWITCHES = ("on", "start", "stop")  # the extra variables, each for periods × units with a choice
_ENDLESS = 1e9  # stands for an infinite limit of a unit without a choice, which no row then has


class FreeCommitment(NamedTuple):
    """Every commitment, with each of its dispatches, is a point of `network` at the same cost."""

    network: Network
    objective: Objective
    switch: np.ndarray  # for each unit, its extra variable "on", or -1 if it has no choice
    limits: np.ndarray  # of the output vector, for units that are on; finite if they have a choice


@dataclass(frozen=True)
class Commitment:
    """A commitment is a mask of periods × the case's generators."""

    study: Study

    @cached_property
    def rules(self) -> UnitRules:
        study, hours = self.study, self.study.network.hours
        is_available = generators(study.network, study.case) >= 0
        weight, is_schedule = study.options.weights.get("cost", 0.0), study.names is not None
        return UnitRules(
            study.case, study.cases, hours, is_available, study.ramp, weight, is_schedule
        )

    def fixed(self, on: np.ndarray) -> Study:
        """A unit that is off is out of service."""
        cases = [_with_units(case, own) for case, own in zip(self.study.cases, on, strict=True)]
        options = replace(self.study.options, commit=False)
        return replace(self.study, options=options, commitment=(self.rules, on)).with_cases(cases)

    def relaxed(self, outages: Sequence[Contingency] = ()) -> FreeCommitment:
        """On, start and stop may be anything from 0 to 1."""
        study, rules = self.study, self.rules
        if "fixed_vg" in study.case.gen.columns:  # a unit that is off holds no voltage
            pairs = zip(study.cases, ~rules.must_run, strict=True)
            study = study.with_cases([without_fixed_voltages(*pair) for pair in pairs])
        study = Contingencies(study, outages).with_periods(range(len(outages)))
        network, switch = self._with_switches(study.network)
        limits = finite_limits(study, network, switch)
        network = with_switchable_units(study, network, switch, limits)
        if rules.is_schedule:
            place, chosen = generators(network, study.case), np.flatnonzero(rules.has_choice)
            at = np.add.outer(np.arange(len(place)) * place.shape[1], chosen).ravel()
            on, *others = (
                term("extra", network.extra[n]).sum_into(at, place.size) for n in SWITCHES
            )
            on += Affine.fixed(1.0 * (rules.is_available & ~rules.has_choice).ravel())
            active = np.zeros((2, *place.shape))
            active[:, place >= 0] = limits[:, place[place >= 0]].clip(-_ENDLESS, _ENDLESS)
            for link in TimeLinks(rules, place, active, on, *others):
                network = network.with_link(link)
        objective = _paid_when_on(replace(study, network=network).objective, switch)
        return FreeCommitment(network, objective, switch, limits)

    def _with_switches(self, network: Network) -> tuple[Network, np.ndarray]:
        rules, extra, unit = self.rules, network.extra, network.unit
        is_chosen = np.broadcast_to(rules.has_choice, rules.is_available.shape)
        period, row = np.nonzero(is_chosen)
        bus = network.first_buses[period]
        is_available = 1.0 * rules.is_available[is_chosen]
        extra = extra.extended("on", row, bus, 1.0 * rules.must_run[is_chosen], is_available)
        if rules.is_schedule:
            start, stop = rules.switching_costs[:, is_chosen] / rules.hours[period]
            extra = extra.extended("start", row, bus, 0.0, is_available, price=start)
            extra = extra.extended("stop", row, bus, 0.0, 1.0, price=stop)
        switch, gens = np.full(len(unit), -1), slice(unit.n_gen)
        grid = np.full(is_chosen.shape, -1)
        grid[is_chosen] = extra["on"]
        switch[gens] = grid[network.period[network.bus.state[unit.bus[gens]]], unit.row[gens]]
        return replace(network, extra=extra), switch


def _with_units(case: Case, on: np.ndarray) -> Case:
    if ((case.gen["status"] > 0) == on).all():
        return case
    case = case.copy()
    case.gen["status"] = case.gen["status"].where(on, 0)
    if "must_run" in case.gen.columns:
        case.gen["must_run"] = case.gen["must_run"].where(on, 0)
    return case


def _paid_when_on(objective: Objective, switch: np.ndarray) -> Objective:
    """The constant part of a unit's cost becomes the price of its being on."""
    coefficients, charges = objective.coefficients.copy(), objective.charges.copy()
    at = np.flatnonzero(np.tile(switch, 2) >= 0)
    np.add.at(charges, np.tile(switch, 2)[at], coefficients[0, at])
    coefficients[0, at] = 0.0
    return replace(objective, coefficients=coefficients, charges=charges)

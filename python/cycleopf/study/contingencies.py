"""The outages that a secure study must survive, and the networks of the states after them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf.case.outages import KEYWORDS, Outage, read_outages, refuse_relative_generation
from cycleopf.errors import CaseError, listing
from cycleopf.network.network import Network
from cycleopf.study.controls import control_ranges
from cycleopf.study.outages import in_emergency, supplied_part, without
from cycleopf.study.response import Response
from cycleopf.study.study import Study
from cycleopf.study.voltages import with_fixed_voltages


class Contingency(NamedTuple):
    period: int
    outage: Outage


class After(NamedTuple):
    """What an outage leaves. A part without supply is de-energised, and is not in `network`."""

    network: Network
    de_energised: np.ndarray  # positions in the case's table of buses


@dataclass(frozen=True)
class Contingencies:
    """Each is known by its position `k` in `listed`. This travels to a worker once."""

    study: Study  # of the periods alone
    listed: Sequence[Contingency]

    @cached_property
    def emergency(self) -> list[Network]:
        """Each period's bare network, with the limits after an outage."""
        return list(map(in_emergency, self.study.bare, self.study.cases))

    @cached_property
    def response(self) -> Response:
        options = self.study.options
        held = ["voltage"] * bool(options.hold_voltage) + list(options.ranges)
        addition = self.study.addition
        held += ["capacity"] * bool(addition and addition.is_held)
        return Response(self.study.cases, options.redispatch, held, addition)

    def of_period(self, period: int) -> dict[str, int]:
        """Its outages by name."""
        return {own.outage.name: k for k, own in enumerate(self.listed) if own.period == period}

    def after(self, k: int) -> After:
        """Its network is bare."""
        period, outage = self.listed[k]
        intact = replace(self.emergency[period], label=np.full(1, k))
        whole = without(intact, outage, self.study.cases[period])
        network = supplied_part(whole, self.response.shares(whole)) if len(whole.bus) else whole
        network = with_fixed_voltages(network, self.study.cases[period])
        return After(network, np.setdiff1d(whole.bus.row, network.bus.row, assume_unique=True))

    def lost_load(self, k: int, buses: np.ndarray) -> float:
        """In MW."""
        period, outage = self.listed[k]
        if not len(buses):
            return 0.0
        return float(outage.loads(self.study.cases[period])[buses].clip(min=0.0).sum())

    def hours(self, k: int) -> float:
        return float(self.study.network.hours[self.listed[k].period])

    def place(self, k: int) -> str:
        period, outage = self.listed[k]
        return f"after outage {outage.name} {self.study.places[period]}".strip()

    def alone(self, k: int, settings: np.ndarray | None = None) -> After:
        """With its features. It responds to these settings, or without any is free."""
        network, de_energised = self.after(k)
        if len(network.bus):
            network = self.study.equipped(network).continuous()
            network = network if settings is None else self.response.linked(network, settings)
        return After(network, de_energised)

    def with_periods(self, chosen: Sequence[int]) -> Study:
        """The periods and the states after these outages: a relaxation of the whole study."""
        if not chosen:
            return self.study
        states = [self.after(k).network for k in chosen]
        study = self.study.with_states(states, list(map(self.place, chosen)))
        return replace(study, network=self.response.linked(study.network))


def read_contingencies(study: Study) -> tuple[Contingencies, list[str]]:
    """And notes on what was left out. A keyword goes by what is in service in each period."""
    secure, read, listed = study.options.secure, {}, []
    noted = defaultdict[str, list[int]](list)  # the periods of each note
    is_keyword = isinstance(secure, str) and secure in KEYWORDS
    for period, (case, bare) in enumerate(zip(study.cases, study.bare, strict=True)):
        key = is_keyword and (bare.branch.row.tobytes(), bare.unit.row.tobytes())
        if key not in read:
            read[key] = read_outages(secure, case if is_keyword else study.case)
            refuse_relative_generation(read[key][0], "secure")
            _refuse_changed_controls(read[key][0], study)
        listed += [Contingency(period, outage) for outage in read[key][0]]
        for note in read[key][1]:
            noted[note].append(period)
    found = Contingencies(study, listed)
    working = study.case.storage[study.case.storage["status"] > 0]
    for network in found.emergency if len(working) else ():
        # An island without a generator is de-energised by any outage.
        supplied = supplied_part(network, found.response.shares(network)).bus.number
        for label in working.index[working["bus"].isin(np.setdiff1d(network.bus.number, supplied))]:
            raise CaseError(
                f"{study.case.name}: secure needs a generator in the island of storage row "
                f"{label}, as storage does not respond to an outage."
            )
    return found, [
        note if len(own) == len(study.cases) else f"In period {listing(own, 10)}: {note}"
        for note, own in noted.items()
    ]


def _refuse_changed_controls(outages: Sequence[Outage], study: Study) -> None:
    """A shunt that `controls` sets keeps that setting after an outage."""
    if "shunt" not in (ranges := study.options.ranges):
        return
    is_free = ~np.isnan(control_ranges(study.case, "shunt", ranges["shunt"])[0])
    for outage in outages:
        for change in (own for own in outage.changes if own.quantity == "bs"):
            rows = [*change.buses, *([] if change.to is None else [change.to])]
            for number in study.case.bus.index[rows][is_free[rows]]:
                raise CaseError(
                    f"secure: outage {outage.name} changes the shunt of bus {number}, which "
                    '"shunt" in controls sets too. Leave out one of the two.'
                )

"""The states of a secure study: each alone at given settings, or several with the intact one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cycleopf.algebra.affine import Affine
from cycleopf.case import Case
from cycleopf.case.outages import Outage
from cycleopf.methods.options import Options
from cycleopf.methods.study import Study, equipped
from cycleopf.network.build import build_network
from cycleopf.network.controls import with_overloads, with_shedding
from cycleopf.network.network import Network
from cycleopf.network.objective import Objective, no_objective
from cycleopf.network.outages import in_emergency, shares, supplied_part, without
from cycleopf.network.response import Response
from cycleopf.network.states import stack
from cycleopf.network.storage import with_storage


class After(NamedTuple):
    """What an outage leaves. A part without supply goes dark, and is not in `network`."""

    network: Network  # bare
    dark: np.ndarray  # positions in the case's table of buses


@dataclass(frozen=True)
class SecureProblem:
    """All that the rounds share, so that it travels to a worker once."""

    case: Case
    options: Options
    outages: Sequence[Outage]

    @cached_property
    def intact(self) -> Network:
        return build_network(self.case, self.options.flow_limit)

    @cached_property
    def emergency(self) -> Network:
        return in_emergency(self.intact, self.case)

    @cached_property
    def response(self) -> Response:
        return Response(self.case, self.options.redispatch, self.options.hold_voltage)

    @cached_property
    def spans(self) -> np.ndarray:
        return self.response.spans(with_storage(self.intact, self.case))

    @property
    def wants_a_tight_bound(self) -> bool:
        """That is of use only on a problem that has every outage with charges."""
        return self.options.gap is not None or self.options.bound in ("cycle", "sdp")

    def after(self, k: int) -> After:
        whole = without(self.emergency, self.outages[k])
        network = supplied_part(whole, shares(whole, self.case)) if len(whole.bus) else whole
        return After(network, np.setdiff1d(whole.bus.row, network.bus.row, assume_unique=True))

    def lost_load(self, dark: np.ndarray) -> float:
        """In MW."""
        return float(self.case.bus["pd"].to_numpy()[dark].clip(min=0.0).sum()) if len(dark) else 0.0

    def alone(self, bare: Network, settings: np.ndarray | None) -> Network:
        """One state that responds to these settings, or without any is free of the intact one."""
        network, options = bare, self.options
        if options.shed is not None:
            network = with_shedding(network, options.shed)
        if options.overload is not None:
            network = with_overloads(network, options.overload)
        network = with_storage(network, self.case)
        return (
            network if settings is None else self.response.linked(network, Affine.fixed(settings))
        )

    def charges(self, network: Network) -> Objective:
        """The objective of a state alone."""
        price = min(self.options.overload or np.inf, (self.options.shed or np.inf) / 10)
        objective = replace(no_objective(network), charges=network.extra.price)
        return objective.rescaled(price * network.base_mva if price < np.inf else 1.0)

    def together(self, members: Sequence[int]) -> Study:
        """The intact state and these outages: a relaxation of the whole study."""
        states = stack([self.intact, *(self.after(k).network for k in members)])
        network = equipped(states, self.case, self.options)
        if members:
            network = self.response.linked(network, self.response.settings(network))
        return Study(self.case, [self.case], ["", *map(self.place, members)], network, self.options)

    def place(self, k: int) -> str:
        return f"after outage {self.outages[k].name}"


def numbered(network: Network, state: int) -> Network:
    """A network of one state, for `Matches` with that state of a stack."""
    links = tuple(replace(link, state=link.state + state) for link in network.added_links)
    bus = replace(network.bus, state=network.bus.state + state)
    return replace(network, bus=bus, added_links=links)

"""The source's rules for voltage control: which bus a unit regulates, and what limits it."""

from dataclasses import dataclass, replace

import numpy as np

from cycleopf.case import Case
from cycleopf.case.service import label_islands
from cycleopf.formats.regulation import regulated_positions
from cycleopf.formats.tables import optional_column
from cycleopf.network.carry import Matches
from cycleopf.network.network import Network
from cycleopf.schema import REFERENCE_BUS

_USUAL_PERCENT = 100.0  # PSS/E's default for RMPCT


@dataclass(frozen=True)
class Rules:
    """The arrays are per unit."""

    keeps_output: np.ndarray  # it never holds a voltage
    is_unlimited: np.ndarray  # its reactive limits are not enforced
    keeps_part: np.ndarray  # it shares only a change with the others that regulate its bus
    gives_way: np.ndarray  # where set points disagree, those of other units go first
    weight: np.ndarray  # of its bus, among those that regulate the same one
    regulated: np.ndarray | None = None  # the bus whose voltage it holds; None if each has its own
    has_curves: bool = False  # the reactive limits that are enforced follow the capability curves
    splits_by_pg: bool = False  # a plant's units have one power factor, as far as their limits go
    releases: bool = True  # a plant at a reactive limit holds its voltage again when it can
    moves_slack: bool = False  # a slack at a reactive limit passes to another bus

    def regulated_buses(self, network: Network) -> np.ndarray:
        return network.unit.bus if self.regulated is None else self.regulated

    def carried(self, same: Matches) -> "Rules":
        """For a part of the network."""
        units, regulated = same.unit.source, None
        if self.regulated is not None:
            position = np.full(len(same.old[0].bus), -1)
            position[same.bus.source] = np.arange(len(same.new.bus))
            regulated = _within_island(same.new, position[self.regulated[units]])
        names = "keeps_output", "is_unlimited", "keeps_part", "gives_way", "weight"
        arrays = {name: getattr(self, name)[units] for name in names}
        return replace(self, regulated=regulated, **arrays)


def local_rules(network: Network) -> Rules:
    """Every unit may hold its own bus, within qmin and qmax."""
    none = np.zeros(len(network.unit), dtype=bool)
    return Rules(none, none, none, none, np.ones(len(none)))


def case_rules(network: Network, case: Case, slack: np.ndarray, release: bool) -> Rules:
    """`slack` is the mask of the units that a single slack would be at."""
    unit, source = network.unit, case.flow_rules
    gens, at_slack = unit.row[: unit.n_gen], np.isin(unit.bus, unit.bus[slack])
    is_compensator = (np.arange(len(unit)) >= unit.n_gen) | ((unit.pmin == 0) & (unit.pmax == 0))
    rules = Rules(
        keeps_output=keeps_output(network, case),
        is_unlimited=at_slack & (source != "matpower"),
        keeps_part=np.zeros(len(unit), dtype=bool),
        gives_way=is_compensator & ~slack & (source == "psse"),
        weight=np.full(len(unit), _USUAL_PERCENT),
        has_curves=source == "psse",
        splits_by_pg=source == "psse",
        releases=release or source == "psse",
        moves_slack=not release and source == "matpower",
    )
    if ((asked := asked_buses(network, case)) == unit.bus).all():
        return rules
    rules.weight[: unit.n_gen] = optional_column(case.gen, "q_percent", _USUAL_PERCENT)[gens]
    # As in PSS/E, a swing machine holds its own bus, and no other plant does.
    branch, short = network.branch, network.branch.jumpers
    node = label_islands(len(network.bus), branch.from_bus[short], branch.to_bus[short])
    is_reference = case.bus["type"].to_numpy()[network.bus.row[unit.bus]] == REFERENCE_BUS
    is_swing = np.isin(node, node[unit.bus[slack & is_reference]])
    asked[is_swing[asked] | is_swing[unit.bus]] = -1
    return replace(rules, regulated=_within_island(network, asked))


def keeps_output(network: Network, case: Case) -> np.ndarray:
    """Mask of the units that the case bars from holding a voltage."""
    unit = network.unit
    gens, lines = unit.row[: unit.n_gen], unit.row[unit.dc_from]
    ends = (optional_column(case.dcline, f"regulates_{end}")[lines] for end in ("from", "to"))
    return np.concatenate([optional_column(case.gen, "regulates")[gens], *ends]) == 0


def asked_buses(network: Network, case: Case) -> np.ndarray:
    """For each unit, the bus that the case has it regulate, or -1 if the network lacks that."""
    unit, asked = network.unit, network.unit.bus.copy()
    if "regulated_bus" in case.gen.columns:
        position = np.full(len(case.bus), -1)
        position[network.bus.row] = np.arange(len(network.bus))
        asked[: unit.n_gen] = position[regulated_positions(case)[unit.row[: unit.n_gen]]]
    return asked


def _within_island(network: Network, regulated: np.ndarray) -> np.ndarray:
    """As in PSS/E, a unit holds its own bus if the one that it should regulate is not there."""
    island, own = network.bus.island, network.unit.bus
    return np.where((regulated >= 0) & (island[regulated] == island[own]), regulated, own)

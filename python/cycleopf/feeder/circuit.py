"""What OpenDSS reports of a circuit, in volts, siemens and volt-amperes. It is never edited."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

EARTH = -1  # in place of a node's position


class Branch(NamedTuple):
    """A passive element. Its matrices have a row for each conductor of each terminal."""

    name: str  # such as "line.650632"
    nodes: np.ndarray  # terminals × conductors
    phases: int
    admittance: np.ndarray  # in service
    in_service: bool = True
    # What is left of a branch that the file has opened, such as a line's charging at one end.
    remnant: np.ndarray | None = None
    open_conductors: tuple[tuple[int, int], ...] = ()  # terminal and conductor, from 1
    amps: float = np.inf
    km: float = 0.0
    coils: np.ndarray | None = None  # a transformer's nodes: phases × windings × 2 ends
    steps: tuple[int, ...] = ()  # which of a capacitor's steps are on
    emf: np.ndarray | None = None  # a source's, behind `admittance`

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


class Device(NamedTuple):
    """A load or a generator: equal parts, each between two nodes."""

    name: str
    ends: np.ndarray  # parts × 2
    volts: float  # rated, across one part
    power: complex  # at that voltage; what a load takes, and what a generator gives
    model: int = 1  # OpenDSS's number for a load's dependence on voltage
    band: tuple[float, float, float] = (0.0, 0.0, np.inf)  # vlowpu, vminpu and vmaxpu
    shape: tuple[float, ...] = ()  # the exponents of model 4, or ZIPV of model 8
    q_range: tuple[float, float] = (0.0, 0.0)
    rating: float = np.inf


class Regulator(NamedTuple):
    transformer: str
    winding: int  # from 1
    tap: float
    tap_min: float
    tap_max: float
    tap_step: float


@dataclass(frozen=True, eq=False)
class Circuit:
    name: str
    buses: list[str]
    base_volts: np.ndarray  # of each bus, to earth
    nodes: list[str]  # "bus.node"
    node_bus: np.ndarray
    voltage: np.ndarray  # OpenDSS's own solution
    no_load_voltage: np.ndarray  # with every branch in service
    sources: list[Branch]
    branches: list[Branch]
    loads: list[Device]
    gens: list[Device]
    regulators: list[Regulator]
    price: float  # of the sources' energy, per MWh
    generator_names: list[str]  # those that are taken, by disabled generators too
    notes: list[str]
    paths: list[str]  # of every file that was read
    windows_words: dict[str, bytes]  # how those files spell what is not UTF-8

    def __deepcopy__(self, _: object) -> "Circuit":
        return self

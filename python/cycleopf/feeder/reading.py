"""Read a .dss file in a child process, and check the feeder against OpenDSS's own voltages."""

from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.feeder.circuit import Circuit
from cycleopf.feeder.engine import Reader
from cycleopf.feeder.feeder import Feeder, checked
from cycleopf.feeder.network import Network
from cycleopf.files.text import read_bytes
from cycleopf.run import result_of
from cycleopf.workers.processes import Processes, WorkerLost

AGREEMENT = 1e-5  # per unit


def read_feeder(path: Path) -> Feeder:
    read_bytes(path)  # says what is wrong with a file that cannot be read
    if find_spec("dss") is None:
        raise CaseError(f'{path}: OpenDSS files need dss-python: pip install "cycleopf[opendss]"')
    feeder = Feeder(_circuit(path.absolute()))
    network = Network(checked(feeder))
    if (x := network.flow(network.as_read)) is None:
        raise CaseError(f"{path}: the power flow that OpenDSS finds could not be repeated.")
    is_compared = (network.is_live | network.topology.is_return)[:-1]
    errors = np.abs(x - network.as_read)[: network.n_nodes] * is_compared
    # OpenDSS adds up all admittances, so a huge one costs its own voltages their last digits.
    stiffest = 1 / np.abs(network.elements.impedance.diagonal()).min()
    if AGREEMENT < errors.max() <= min(1e-14 * stiffest, 10 * AGREEMENT):
        feeder.notes.append(
            f"The voltages agree with OpenDSS's only to {errors.max():.1e} p.u., as an impedance "
            "of nearly 0 lets it round them."
        )
    elif not errors.max() <= AGREEMENT:
        raise CaseError(
            f"{path}: the voltage of node {network.circuit.nodes[errors.argmax()]} differs from "
            f"OpenDSS's by {errors.max():.2g} p.u. So something near it cannot be represented, or "
            "nothing ties that part of the circuit to earth."
        )
    return feeder


def _circuit(path: Path) -> Circuit:
    """If the engine crashes, read again line by line to learn where."""
    for lines in (None, 1):
        found: str | Circuit = str(path)
        with closing(Processes(Reader(path), 1)) as child:
            try:
                while isinstance(found, str):
                    found = result_of(child.submit(lines))
                return found
            except WorkerLost as error:
                message = f"{found}: OpenDSS crashed here; its process {error}."
    raise CaseError(message)

"""From a script to a `Circuit`, by the OpenDSS engine. This runs in a child process."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import inf, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from cycleopf.errors import CaseError, listing
from cycleopf.feeder.circuit import Branch, Circuit
from cycleopf.feeder.elements import Elements
from cycleopf.feeder.script import Script
from cycleopf.feeder.syntax import quoted

_BRANCHES = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault", "gictransformer")
_GENERATORS = ("generator", "pvsystem", "storage")
_UNSUPPORTED = ("isource", "vccs", "upfc", "indmach012", "gicsource", "gicline", "vsconverter")
_CONTROLS = (
    "regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher",
)  # fmt: skip
_ITERATIONS, _TOLERANCE = 200, 1e-10
_DEFAULT_AMPS = 400.0


class Reader:
    """Each call runs so many lines, or all, and gives the place of the next or else the circuit."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._steps: Iterator[str | Circuit] | None = None

    def __call__(self, lines: int | None) -> str | Circuit:
        self._steps = self._steps or self._read()
        *_, last = islice(self._steps, lines)
        return last

    def _read(self) -> Iterator[str | Circuit]:
        from dss import DSS, DSSException

        DSS.AllowEditor = DSS.AllowDOScmd = DSS.AllowChangeDir = DSS.AllowForms = False
        script = Script(DSS.NewContext())
        try:
            yield from script.run(self._path)
            script.place = str(self._path)
            yield script.place
            yield _circuit(script)
        except (CaseError, DSSException, OSError, UnicodeError) as error:
            if not script.place:
                raise
            reason = str(error.args[-1] if isinstance(error, DSSException) else error)
            raise CaseError(
                f"{script.place}: {' '.join(reason.split()).rstrip('.'):.400}."
            ) from None


def _circuit(script: Script) -> Circuit:
    engine = script.engine
    if not engine.NumCircuits:
        raise CaseError('it has no "new circuit"; give the master file')
    circuit = engine.ActiveCircuit
    _settle(script)
    elements = Elements(engine)
    if odd := [name for name in elements.each(*_UNSUPPORTED) if elements.carries_current()]:
        raise CaseError(f"these elements cannot be represented: {listing(odd, 8)}")
    buses, nodes, voltage = list(circuit.AllBusNames), list(elements.node), elements.voltage
    sources = [elements.source(name) for name in elements.each("vsource")]
    if not sources:
        raise CaseError("it has no source in service")
    loads = [elements.load(name) for name in elements.each("load")]
    gens = [elements.generator(name) for name in elements.each(*_GENERATORS)]
    notes = script.notes + elements.notes
    if controls := sorted({name.partition(".")[0] for name in elements.each(*_CONTROLS)}):
        notes.append(f"What these controls set stays as OpenDSS settles it: {', '.join(controls)}.")
    regulators, bases = elements.regulators(), _bases(circuit, buses)
    branches = _branches(elements)
    if default := sum(b.kind == "line" and b.amps == _DEFAULT_AMPS for b in branches):
        notes.append(
            f"Lines rated {_DEFAULT_AMPS:g} A, which is only OpenDSS's default: {default:,}. "
            "Set branch.rate_amps to inf where there is no rating."
        )

    position = {bus: k for k, bus in enumerate(buses)}
    node_bus = np.array([position[node.rpartition(".")[0]] for node in nodes])
    if not bases.all():
        engine.Text.Command = f"set voltagebases={_rated_voltages(elements)}"
        notes.append(
            f"Buses that the script gives no base voltage: {np.count_nonzero(bases == 0):,}. "
            "Each has the nearest rating of a source or transformer."
        )
    engine.Text.Command = "calcvoltagebases"  # a solution without loads, with the ties closed
    closed = Elements(engine)
    no_load = closed.voltage[[closed.node[node] for node in nodes]]
    is_dead = (
        np.bincount(node_bus, np.abs(voltage), len(buses)) < 1e-3 * bases
    )  # its base was a guess
    bases = np.where((bases == 0) | is_dead, _bases(circuit, buses), bases)
    return Circuit(
        circuit.Name, buses, bases, nodes, node_bus, voltage, no_load, sources, branches, loads,
        gens, regulators, circuit.Settings.PriceSignal, elements.names("generator"), notes,
        list(script.paths), script.windows_words,
    )  # fmt: skip


def _settle(script: Script) -> None:
    """Let the controls act, then hold them and solve as exactly as the engine can."""
    circuit = script.engine.ActiveCircuit
    solution = circuit.Solution
    if circuit.Settings.CktModel:
        raise CaseError("a positive-sequence model (cktmodel) is not supported")
    solution.MaxIterations = _ITERATIONS
    solution.MaxControlIterations = max(solution.MaxControlIterations, _ITERATIONS)
    script.solve()
    script.engine.Text.Command = f"set controlmode=off tolerance={_TOLERANCE}"
    script.engine.Text.Command = "buildy"  # so that each load's admittance shows its present power
    script.engine.Text.Command = "solve"
    if not solution.Converged:  # rounding may keep it from the last digits
        script.engine.Text.Command = "solve tolerance=1e-6"
    if not (solution.Converged and np.isfinite(circuit.YNodeVarray).all()):
        raise CaseError("OpenDSS's own power flow does not converge, so nothing can be checked")


def _branches(elements: Elements) -> list[Branch]:
    """This puts every branch into service, to learn the admittance of those that are not."""
    engine = elements.engine
    found = {name: elements.branch(name) for name in elements.each(*_BRANCHES)}
    order = [name for kind in _BRANCHES for name in elements.names(kind)]
    if len(set(order)) < len(order):
        raise CaseError("two branches have the same name")
    idle = [name for name in order if name not in found or not found[name].in_service]
    for name in idle:
        engine.ActiveCircuit.SetActiveElement(name)
        element = engine.ActiveCircuit.ActiveCktElement
        ends = {bus.partition(".")[0].lower() for bus in element.BusNames}
        if name in found or (name.startswith(("line.", "capacitor.")) and ends <= elements.buses):
            element.Enabled = True
            for terminal in range(element.NumTerminals):
                element.Close(terminal + 1, 0)
            if name.startswith("capacitor."):
                steps = "1 " * int(element.Properties("numsteps").Val)
                engine.Text.Command = f"edit {quoted(name)} states=[{steps}]"
    if idle:
        engine.Text.Command = "makebuslist"
        engine.ActiveCircuit.Solution.BuildYMatrix(2, True)  # the whole matrix
    for name in idle:
        engine.ActiveCircuit.SetActiveElement(name)
        if engine.ActiveCircuit.ActiveCktElement.Enabled:
            with suppress(KeyError):  # it leads to a node that the circuit does not have
                closed = elements.branch(name)._replace(in_service=False)
                if name in found:
                    own = found[name]
                    closed = closed._replace(
                        remnant=own.admittance, open_conductors=own.open_conductors
                    )
                found[name] = closed
    return [found[name] for name in order if name in found]


def _bases(circuit: Any, buses: list[str]) -> np.ndarray:
    return np.array([1e3 * circuit.Buses(bus).kVBase for bus in buses])


def _rated_voltages(elements: Elements) -> list[float]:
    """In kV between lines."""
    circuit, found = elements.engine.ActiveCircuit, set()
    element = circuit.ActiveCktElement
    for _ in elements.each("vsource"):
        scale = sqrt(3) if element.NumPhases == 1 else 1.0
        found.add(scale * float(element.Properties("basekv").Val))
    for _ in elements.each("transformer", "autotrans"):
        to_earth = (element.NumPhases == 1) & (elements.nodes().min(axis=1) < 0)
        ratings = elements.numbers("kvs")
        found |= set((ratings * np.where(to_earth, sqrt(3), 1.0)).tolist())
    return sorted(kv for kv in found if 0 < kv < inf)

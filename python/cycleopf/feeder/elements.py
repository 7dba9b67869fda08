"""The engine's elements as the records of `circuit`. Each method reads the active element."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Any

import numpy as np

from cycleopf.errors import CaseError
from cycleopf.feeder.circuit import EARTH, Branch, Device, Regulator

# By OpenDSS's number for a unit of length. Like OpenDSS, take a length without a unit for km.
_KM = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 0.0254e-3, 1e-5, 1e-6)


class Elements:
    """Positions of nodes and their voltages stay those of the engine when this was made."""

    def __init__(self, engine: Any) -> None:
        self.engine, self._circuit = engine, engine.ActiveCircuit
        self._element = self._circuit.ActiveCktElement
        self.node = {name: k for k, name in enumerate(self._circuit.AllNodeNames)}
        self.buses = set(self._circuit.AllBusNames)
        self.voltage = _complex(self._circuit.AllBusVolts)
        self.notes: list[str] = []

    def names(self, kind: str) -> list[str]:
        self._circuit.SetActiveClass(kind)
        listed = self.engine.ActiveClass
        return [f"{kind}.{name}" for name in listed.AllNames] if listed.Count else []

    def each(self, *kinds: str) -> Iterator[str]:
        """Make each enabled element of these kinds the active one."""
        for kind in kinds:
            if len(set(names := self.names(kind))) < len(names):
                raise CaseError(f"two elements of the kind {kind} have the same name")
            for name in names:
                self._circuit.SetActiveElement(name)
                if self._element.Enabled:
                    yield name

    def nodes(self) -> np.ndarray:
        buses = [name.partition(".")[0].lower() for name in self._element.BusNames]
        rows = zip(buses, self._element.NodeOrder.reshape(len(buses), -1).tolist(), strict=True)
        return np.array([[self.node[f"{b}.{k}"] if k else EARTH for k in row] for b, row in rows])

    def numbers(self, name: str) -> np.ndarray:
        return np.array(self._text(name).strip("[]() ").replace(",", " ").split(), dtype=float)

    def carries_current(self) -> bool:
        return bool(np.any(self._element.Currents))

    def _text(self, name: str) -> str:
        return str(self._element.Properties(name).Val).lower()

    def _number(self, name: str) -> float:
        return float(self._text(name))

    def _admittance(self) -> np.ndarray:
        values = _complex(self._element.Yprim)
        return values.reshape(2 * (round(sqrt(len(values))),), order="F")

    def _voltages(self, nodes: np.ndarray) -> np.ndarray:
        return np.where(nodes == EARTH, 0, self.voltage[nodes])

    def _open_conductors(self, nodes: np.ndarray) -> tuple[tuple[int, int], ...]:
        is_open, (terminals, conductors) = self._element.IsOpen, nodes.shape
        ends = (end for end in range(1, terminals + 1) if is_open(end, 0))
        return tuple((end, k) for end in ends for k in range(1, conductors + 1) if is_open(end, k))

    def source(self, name: str) -> Branch:
        nodes, admittance = self.nodes(), self._admittance()
        if self._open_conductors(nodes):
            raise CaseError(f"{name} has an open conductor; disable it instead")
        count = nodes.shape[1]
        current = _complex(self._element.Currents)[:count]
        drop = np.linalg.lstsq(admittance[:count, :count], current, 1e-12)[0]
        emf = np.subtract(*self._voltages(nodes)) - drop
        return Branch(name, nodes, count, admittance, emf=emf)

    def branch(self, name: str) -> Branch:
        nodes, phases, amps = self.nodes(), self._element.NumPhases, self._element.NormalAmps
        opened = self._open_conductors(nodes)
        ends = [end for end, conductor in opened if conductor <= phases]
        # With three windings, the other two go on working.
        in_service = len({end for end in ends if ends.count(end) == phases}) < max(
            len(nodes) - 1, 1
        )
        branch = Branch(name, nodes, phases, self._admittance(), in_service, None, opened)
        if branch.kind in ("line", "transformer", "autotrans") and amps > 0:
            branch = branch._replace(amps=amps)
        if branch.kind == "line":
            lines = self._circuit.Lines
            lines.Name = name.partition(".")[2]
            return branch._replace(km=lines.Length * _KM[lines.Units])
        if branch.kind == "capacitor":
            steps = tuple(map(int, self.numbers("states")))
            return branch._replace(steps=steps, in_service=in_service and any(steps))
        if branch.kind == "transformer":
            return branch._replace(coils=_coils(nodes, phases, branch.admittance))
        return branch

    def regulators(self) -> list[Regulator]:
        """Those whose control is disabled too."""
        found = {}
        for control in self.names("regcontrol"):
            self._circuit.SetActiveElement(control)
            own, winding = self._text("transformer"), int(self._number("tapwinding"))
            for name in (f"transformer.{own}", f"autotrans.{own}"):
                if self._circuit.SetActiveElement(name) >= 0 and self._element.Enabled:
                    self._element.Properties("wdg").Val = str(winding)
                    tap, low, high, count = map(
                        self._number, ("tap", "mintap", "maxtap", "numtaps")
                    )
                    step = (high - low) / count if count > 0 else 0.0
                    found[name, winding] = Regulator(name, winding, tap, low, high, step)
                    break
        return list(found.values())

    def _parts(self, name: str, is_delta: bool, kv: float) -> tuple[np.ndarray, float]:
        """The two conductors of each part, and the rated voltage between them."""
        phases, count = self._element.NumPhases, self._element.NumConductors
        if self._element.IsOpen(1, 0):
            raise CaseError(f"{name} has an open conductor; disable it instead")
        first = np.arange(phases)
        second = (first + 1) % count if is_delta else np.full(phases, count - 1)
        volts = 1e3 * kv / (sqrt(3) if phases in (2, 3) and not is_delta else 1.0)
        if not volts > 0:
            raise CaseError(f"{name} has no rated voltage")
        return np.column_stack([first, second]), volts

    def load(self, name: str) -> Device:
        load = self._circuit.Loads
        load.Name = name.partition(".")[2]
        parts, volts = self._parts(name, load.IsDelta, load.kV)
        # Its admittance has the multipliers and the growth that apply to it.
        power = -np.conj(self._admittance()[tuple(parts[0])]) * volts**2 * len(parts)
        model, shape = int(load.Model), ()
        if model in (6, 7):  # no multiplier applies to their reactive power
            power = power.real + 1e3j * load.kvar
        if model in (4, 8):
            shape = (load.CVRwatts, load.CVRvars) if model == 4 else tuple(load.ZIPV.tolist())
        band = (self._number("vlowpu"), load.Vminpu, load.Vmaxpu)
        return Device(name, self.nodes()[0][parts], volts, complex(power), model, band, shape)

    def generator(self, name: str) -> Device:
        kind, model = name.partition(".")[0], int(self._number("model"))
        if model == (6 if kind == "generator" else 3):
            raise CaseError(f"{name} has a user-written model, whose library is not loaded")
        if model > 2:
            self.notes.append(f"{name} (model {model}) keeps the power at which OpenDSS settles.")
        parts, volts = self._parts(name, self._text("conn") == "delta", self._number("kv"))
        ends, low, high = self.nodes()[0][parts], self._number("vminpu"), self._number("vmaxpu")
        if model == 2:
            low = high = 1.0
        elif model == 3 or (model == 7 and kind == "generator"):
            low, high = 0.0, inf
        # Outside its band it is an impedance, so it gives this share of its set point.
        across = np.abs(np.subtract(*self._voltages(ends.T))) / volts
        share = np.mean((across / np.maximum(across.clip(low, high), 1e-9)) ** 2)
        power = -1e3 * _complex(self._element.Powers).sum() / share if share > 1e-6 else 0j
        if kind == "generator":
            least, most = 1e3 * self._number("minkvar"), 1e3 * self._number("maxkvar")
        else:
            least, most = -1e3 * self._number("kvarmaxabs"), 1e3 * self._number("kvarmax")
        q_range = (min(least, most, power.imag), max(least, most, power.imag))
        rating = max(1e3 * self._number("kva"), abs(power))
        return Device(name, ends, volts, complex(power), 1, (0.0, low, high), (), q_range, rating)


def _complex(pairs: Any) -> np.ndarray:
    return np.array(pairs, dtype=float).view(complex)


def _coils(nodes: np.ndarray, phases: int, admittance: np.ndarray) -> np.ndarray:
    """The nodes of each coil. A delta's may lead or lag, which shows in what couples to what."""
    windings, count = nodes.shape
    if phases == 1:
        return nodes[None]
    coupling = np.abs(admittance).reshape(windings, count, windings, count)
    own = np.arange(phases)
    coils = np.empty((phases, windings, 2), dtype=np.int64)
    is_wye = [coupling[w, 0, w, -1] > 0 for w in range(windings)]
    wye = is_wye.index(True) if any(is_wye) else None
    for w in range(windings):
        lags = wye is not None and coupling[wye, 0, w, phases - 1] > coupling[wye, 0, w, 1]
        following = (own + (-1 if lags else 1)) % max(phases, 3)
        other = np.full(phases, count - 1) if is_wye[w] else following
        coils[:, w] = nodes[w][np.column_stack([own, other])]
    return coils

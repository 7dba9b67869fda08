"""The DC power flow of a multi-terminal line at its schedule, in kV, kA and ohms."""

import numpy as np

from cycleopf.formats.psse.converters import Terminal, line_commutated
from cycleopf.formats.psse.raw_file import RawFile
from cycleopf.formats.psse.records import Line, Record

_ROUNDS = 200
_TOLERANCE_KA = 1e-10


def grid_terminals(raw: RawFile, link: Record, lines: list[Line]) -> list[Terminal]:
    """The converters' injections, starting with one that holds the DC voltage."""
    n_converter, n_bus = link.whole("NCONV"), link.whole("NDCBS")
    converters = [raw.record(line, "CONVERTER") for line in lines[:n_converter]]
    buses = [raw.record(line, "DC BUS") for line in lines[n_converter:][:n_bus]]
    cables = [raw.record(line, "DC LINK") for line in lines[n_converter + n_bus :]]
    holders = {1: link["VCONV"], -1: link["VCONVN"]}  # by pole
    holds = np.array([holders[_pole(one)] == one["IB"] for one in converters], dtype=bool)
    if not holds.any():
        raise link.error(f"VCONV is {link['VCONV']:g}, but no converter is at that bus")
    circuit = _Circuit(buses)
    ports = circuit.ports(converters)
    orders = np.array([one["SETVL"] for one in converters])
    flow = _flow(ports, *circuit.resistors(cables), holds, orders, link["MDC"] == 1)
    if flow is None:
        raise link.error(f"DC line {link.text('NAME')} cannot carry its schedule")
    return [
        line_commutated(raw, converters[k], float(flow[0][k]), float(flow[1][k]))
        for k in np.argsort(~holds, kind="stable")
    ]


def _pole(converter: Record) -> int:
    return -1 if converter["CNVCOD"] < 0 else 1


class _Circuit:
    """Incidence rows over the DC buses. Ground has no column."""

    def __init__(self, buses: list[Record]) -> None:
        self._buses = buses
        self._column = {bus.whole("IDC"): column for column, bus in enumerate(buses)}

    def _between(self, record: Record, *ends: str) -> np.ndarray:
        row = np.zeros(len(self._buses))
        for end, sign in zip(ends, (1, -1), strict=False):
            if number := abs(record.whole(end)):
                if number not in self._column:
                    raise record.error(f"there is no DC bus {number}")
                row[self._column[number]] += sign
        return row

    def ports(self, converters: list[Record]) -> np.ndarray:
        """Each row takes the voltage across a converter, which is positive on either pole."""
        unused, rows = list(self._buses), []
        for converter in converters:
            bus = next((bus for bus in unused if bus.number("IB", 0) == converter["IB"]), None)
            if bus is None:
                raise converter.error(f"no DC bus belongs to the converter at {converter['IB']:g}")
            unused.remove(bus)
            rows.append(_pole(converter) * self._between(bus, "IDC", "IDC2"))
        return np.array(rows)

    def resistors(self, cables: list[Record]) -> tuple[np.ndarray, np.ndarray]:
        """The links, and the earth electrodes of the buses that converters return to."""
        returns = {bus.whole("IDC2") for bus in self._buses if bus.number("IB", 0)}
        earthed = [bus for bus in self._buses if bus.whole("IDC") in returns]
        rows = [self._between(cable, "IDC", "JDC") for cable in cables]
        rows += [self._between(bus, "IDC") for bus in earthed]
        ohms = [cable["RDC"] for cable in cables] + [bus["RGRND"] for bus in earthed]
        return np.array(rows).reshape(-1, len(self._buses)), np.array(ohms)


def _flow(
    ports: np.ndarray,
    resistors: np.ndarray,
    ohms: np.ndarray,
    holds: np.ndarray,
    orders: np.ndarray,
    in_megawatts: bool,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each converter's voltage, and the current that it feeds in; None if there is no solution.

    The unknowns are the buses' voltages, then the currents that the resistors and the holding
    converters take. The other converters are current sources, corrected until they meet their MW.
    """
    n_bus, n_held = ports.shape[1], int(holds.sum())
    paths = np.vstack([resistors, ports[holds]])
    drops = np.diag(np.concatenate([ohms, np.zeros(n_held)]))
    matrix = np.block([[np.zeros((n_bus, n_bus)), paths.T], [paths, -drops]])
    if not np.isfinite(matrix).all():
        return None
    inverse = np.linalg.pinv(matrix)  # a bus that nothing joins has no definite voltage
    held = np.concatenate([np.zeros(len(ohms)), np.abs(orders[holds])])
    voltage, current = np.full(len(ports), held.max()), np.zeros(len(ports))
    for _ in range(_ROUNDS):
        before = current
        current = np.where(holds, 0.0, orders / (voltage if in_megawatts else 1000))
        given = np.concatenate([ports.T @ current, held])
        state = inverse @ given
        voltage = ports @ state[:n_bus]
        current[holds] = -state[-n_held:]
        if np.abs(current - before).max() < _TOLERANCE_KA:
            return (voltage, current) if np.allclose(matrix @ state, given, atol=1e-6) else None
    return None

"""Loads and generators as currents between two nodes, by OpenDSS's models, in per unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from cycleopf.errors import CaseError, raise_faults
from cycleopf.feeder.circuit import EARTH, Device
from cycleopf.feeder.feeder import Feeder

# By model, the powers of the voltage in P and in Q: within the band, and at its edges.
_EXPONENTS = {
    1: (0, 0, 0, 0), 2: (2, 2, 2, 2), 3: (0, 2, 0, 0), 4: (0, 0, 0, 0), 5: (1, 1, 1, 1),
    6: (0, 0, 0, 2), 7: (0, 2, 0, 2), 8: (2, 1, 2, 1),
}  # fmt: skip


@dataclass(frozen=True)
class Parts:
    """The parts of one table's devices in service. Each takes Σ terms · uᵉ, u being |v| / rated."""

    row: np.ndarray  # the position of each part's device in the table
    share: np.ndarray  # of that device's power
    ends: np.ndarray  # parts × 2
    rated: np.ndarray
    power: np.ndarray  # at the rated voltage; a generator's is negative
    terms: np.ndarray  # 3 × parts, as are the exponents
    exponents: np.ndarray
    edge_exponents: np.ndarray
    band: np.ndarray  # rows of vlowpu, vminpu, vmaxpu and vcutoffpu
    is_interpolated: np.ndarray  # below its band; or else an impedance there

    def across(self, size: int) -> csr_matrix:
        """From the unknowns to each part's voltage."""
        return differences(self.ends, size)

    def admittance(self, magnitude: np.ndarray) -> np.ndarray:
        """Current over voltage, with the changes of model outside the band."""
        (low, least, most, cutoff), u = self.band, np.maximum(magnitude / self.rated, 1e-12)
        held = np.maximum(u.clip(least, most), 1e-12)
        exponents = np.where(held == u, self.exponents, self.edge_exponents)
        conjugate = (self.terms * held ** (exponents - 2)).sum(axis=0)
        if len(under := np.flatnonzero(self.is_interpolated & (u < least) & (u > low))):
            # The current runs straight from its value at vlowpu to that at vminpu.
            start, end = (self.terms.sum(axis=0) * low)[under], (conjugate * least)[under]
            way = (u - low)[under] / (least - low)[under]
            conjugate[under] = (start + way * (end - start)) / u[under]
        if cutoff.any():
            conjugate *= np.where(cutoff > 0, 0.5 + 0.5 * np.tanh(500 * (u - cutoff)), 1.0)
        return np.where(u <= low, self.power, conjugate).conj() / self.rated**2

    @property
    def coefficients(self) -> np.ndarray:
        """Within the band a part takes Σ coefficients · |v|ᵉ."""
        return self.terms / self.rated**self.exponents


def differences(ends: np.ndarray, size: int) -> csr_matrix:
    row, side = np.nonzero(ends != EARTH)
    return csr_matrix((1.0 - 2 * side, (row, ends[row, side])), (len(ends), size))


def load_parts(feeder: Feeder, base: float) -> Parts:
    table, devices = feeder.load, feeder._circuit.loads
    power = (table["pd"] + 1j * table["qd"]).to_numpy() * 1e6 / base
    return _parts(feeder, table, devices, power)


def gen_parts(feeder: Feeder, base: float) -> Parts:
    table, circuit = feeder.gen, feeder._circuit
    own, devices, errors = {gen.name: gen for gen in circuit.gens}, [], []
    for label, terminals in zip(table.index, table["terminals"], strict=True):
        try:
            if label not in own:
                ends = np.array(feeder._topology.parts_at(terminals))
                volts = circuit.base_volts[circuit.node_bus[ends[0, 0]]]
                is_between_lines = not feeder._topology.is_return[ends[0, 1]]
                own[label] = Device(label, ends, volts * 3 ** (is_between_lines / 2), 0j)
            devices.append(own[label])
        except CaseError as error:
            errors.append(f"gen {label}: {error}")
    raise_faults(feeder.name, errors)
    power = (table["pg"] + 1j * table["qg"]).to_numpy() * 1e6 / base
    return _parts(feeder, table.assign(vlowpu=0.0, vcutoffpu=0.0), devices, -power)


def _parts(feeder: Feeder, table: pd.DataFrame, devices: list[Device], power: np.ndarray) -> Parts:
    counts = np.array([len(device.ends) for device in devices], dtype=np.int64)
    row = np.repeat(np.arange(len(devices)), counts)
    ends = np.concatenate([np.zeros((0, 2), dtype=np.int64), *(own.ends for own in devices)])
    is_kept = table["status"].to_numpy(bool)[row] & (ends[:, 0] != ends[:, 1])
    row, ends = row[is_kept], ends[is_kept]
    model = np.array([device.model for device in devices], dtype=np.int64)
    exponents = np.array([_EXPONENTS[k] for k in model.tolist()], dtype=float).reshape(-1, 4).T
    zero = np.zeros(len(devices))
    within, edge = np.vstack([exponents[:2], zero]), np.vstack([exponents[2:], zero])
    terms = np.array([power.real, 1j * power.imag, zero])
    for k in np.flatnonzero(model == 4):
        within[:2, k] = devices[k].shape
    for k in np.flatnonzero(model == 8):
        shares = np.array(devices[k].shape)
        terms[:, k] = power[k].real * shares[:3] + 1j * power[k].imag * shares[3:6]
    circuit, share = feeder._circuit, 1 / counts[row]
    volts = np.array([device.volts for device in devices])[row]
    return Parts(
        row,
        share,
        ends,
        volts / circuit.base_volts[circuit.node_bus[ends.max(axis=1)]],
        power[row] * share,
        terms[:, row] * share,
        within[:, row],
        edge[:, row],
        table[["vlowpu", "vminpu", "vmaxpu", "vcutoffpu"]].to_numpy(float).T[:, row],
        ~np.isin(model, (6, 7))[row] & ("model" in table),
    )

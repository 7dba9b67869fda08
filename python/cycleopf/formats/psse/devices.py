"""The text in a bus's column `devices`, by which a contingency finds one of its loads or shunts.

It reads "load 1: 30 10; load B: 5 2 1 0 0 0; switched shunt 1: 0 25", in MW and MVAr as in the
raw file. A bus that has no more than a load 1 and a shunt 1 needs none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Device(NamedTuple):
    kind: str  # "load", "shunt" or "switched shunt"
    identifier: str
    # Of a load, P and Q at 1 p.u., then their parts at constant current and constant impedance.
    powers: tuple[float, ...]


def devices_text(devices: Sequence[Device]) -> str:
    names = [(own.kind, own.identifier) for own in devices]
    if len(set(names)) == len(names) and set(names) <= {("load", "1"), ("shunt", "1")}:
        return ""
    return "; ".join(
        f"{kind} {identifier}: {' '.join(f'{power:z.12g}' for power in powers)}"
        for kind, identifier, powers in devices
    )


def parse_devices(text: str) -> list[Device]:
    """Raises a `ValueError` if the text is not as `devices_text` writes it."""
    devices = []
    for entry in text.split("; "):
        name, numbers = entry.rsplit(": ", 1)
        kind = next((k for k in ("load", "shunt", "switched shunt") if name.startswith(k)), None)
        powers = tuple(map(float, numbers.split()))
        if kind is None or len(powers) not in (2, 6) or not np.isfinite(powers).all():
            raise ValueError(entry)
        devices.append(Device(kind, name.removeprefix(kind).strip(), powers))
    return devices

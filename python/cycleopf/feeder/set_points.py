"""A feeder's state as OpenDSS commands, to be redirected after its master file."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from cycleopf.feeder.circuit import EARTH
from cycleopf.feeder.point import Point
from cycleopf.feeder.syntax import encoded, quoted
from cycleopf.views.headline import printable


def set_points(point: Point, heading: str) -> bytes:
    lines = [
        f"! {printable(heading)}",
        "! Set points from cycleopf. Redirect to this file after the master file.",
        "set mode=snapshot",
        "set controlmode=off loadmult=1 genmult=1 year=0",
        *_branches(point),
        *_loads(point),
        *_generators(point),
        "set maxiterations=500 tolerance=1e-8",
        "init",
        "solve",
    ]
    return encoded("\n".join(lines) + "\n", point.network.circuit.windows_words)


def _branches(point: Point) -> Iterator[str]:
    """All that a control may have changed is stated, since OpenDSS may not have run it yet."""
    network = point.network
    for regulator, tap in zip(network.circuit.regulators, network.elements.taps, strict=True):
        yield f"edit {quoted(regulator.transformer)} wdg={regulator.winding} tap={tap:.15g}"
    for branch, is_on in zip(network.circuit.branches, network.in_service, strict=True):
        name, is_as_read = quoted(branch.name), is_on == branch.in_service
        if not is_on and branch.remnant is None:
            yield f"edit {name} enabled=no"
            continue
        if branch.steps:
            steps = branch.steps if branch.in_service else [int(is_on)] * len(branch.steps)
            yield f"edit {name} enabled=yes states=[{' '.join(map(str, steps))}]"
        elif not is_as_read:
            yield f"edit {name} enabled=yes"
        if branch.steps or not is_as_read:
            yield from (f"close {name} {end + 1} 0" for end in range(len(branch.nodes)))
        if is_as_read:
            yield from (
                f"open {name} {end} {conductor}" for end, conductor in branch.open_conductors
            )


def _loads(point: Point) -> Iterator[str]:
    network = point.network
    for own, row in zip(network.circuit.loads, network.feeder.load.itertuples(), strict=True):
        if not row.status:
            yield f"edit {quoted(own.name)} enabled=no"
            continue
        line = f"edit {quoted(own.name)} kw={1e3 * row.pd:.12g} kvar={1e3 * row.qd:.12g}"
        line += (
            f" vlowpu={row.vlowpu:.12g} vminpu={row.vminpu:.12g} vmaxpu={min(row.vmaxpu, 1e3):.12g}"
        )
        if own.model == 8:
            line += f" zipv=[{' '.join(f'{k:.12g}' for k in (*own.shape[:6], row.vcutoffpu))}]"
        yield line


def _generators(point: Point) -> Iterator[str]:
    """Each part becomes a generator of constant power, which no inverter's own rules can alter."""
    network, circuit = point.network, point.network.circuit
    yield from (f"edit {quoted(own.name)} enabled=no" for own in circuit.gens)
    voltage, taken = network.at_gens @ point.x, set(circuit.generator_names)
    kva = -voltage * network.device_currents(point.x)[1].conj() * network.base / 1e3
    names = (name for k in count(1) if (name := f"generator.set_point_{k}") not in taken)
    for k in np.flatnonzero(np.abs(kva) > 1e-9):
        one, other = sorted(network.gens.ends[k].tolist(), reverse=True)
        bus = f"{circuit.nodes[one]}.{0 if other == EARTH else circuit.nodes[other].split('.')[-1]}"
        kv = abs(voltage[k]) * network.node_volts[one] / 1e3
        label = printable(str(network.feeder.gen.index[network.gens.row[k]]))
        yield (
            f"new {next(names)} phases=1 bus1={quoted(bus)} kv={kv:.6g} kw={kva[k].real:.12g} "
            f"kvar={kva[k].imag:.12g} model=1 vminpu=0.5 vmaxpu=1.5 ! {label}"
        )

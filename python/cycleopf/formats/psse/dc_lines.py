"""DC lines, held at their schedule: a raw file has no limits within which to dispatch them."""

from functools import partial
from math import sqrt

from cycleopf.formats.psse.converters import (
    Terminal,
    highest_voltage,
    line_commutated,
    voltage_source,
    voltage_source_loss,
)
from cycleopf.formats.psse.dc_grid import grid_terminals
from cycleopf.formats.psse.raw_file import RawFile, Row
from cycleopf.formats.psse.records import Line, Record, to_number

_ROUNDS = 30
_LEAST_VOLTAGE = 0.5  # of the schedule. Converters that reach less have data that is made up.


def read_dc_lines(raw: RawFile) -> list[Row]:
    """Blocked lines get no row."""
    links = [
        *raw.each_group("TWO-TERMINAL DC", lambda _: 2, partial(_two_terminal, raw)),
        *raw.each_group("VSC DC LINE", lambda _: 2, partial(_vsc_line, raw)),
        *raw.each_group("MULTI-TERMINAL DC", _grid_lines, partial(_multi_terminal, raw)),
    ]
    return [row for rows in links for row in rows]


def _two_terminal(raw: RawFile, link: Record, lines: list[Line]) -> list[Row]:
    if not (mode := link.code("MDC", range(3))):
        return []
    # VSCHD is the voltage at the point that lies RCOMP from the inverter.
    voltage = scheduled = link.positive("VSCHD")
    to_rectifier, to_inverter = link["RDC"] - link["RCOMP"], -link["RCOMP"]
    rectifier, inverter = (raw.record(line, "TWO-TERMINAL CONVERTER") for line in lines)
    name = link.text("NAME") or f"line {link.line.number}"
    if any(to_number(converter.text("XCAP")) > 0 for converter in (rectifier, inverter)):
        raw.note("Commutating capacitors (XCAP) are left out of converters' reactive demand", name)
    to_order, margin = to_rectifier if link["SETVL"] > 0 else to_inverter, 0.0

    def ordered_current() -> float:
        order = abs(link["SETVL"]) * (1 - margin)
        return order / 1000 if mode == 2 else _current(link, order, voltage, to_order)

    current = ordered_current()
    for _ in range(_ROUNDS):  # as in PSS/E, the voltage gives way where a converter cannot reach it
        sent = highest_voltage(raw, rectifier, current) - to_rectifier * current
        received = highest_voltage(raw, inverter, -current) - to_inverter * current
        if not _LEAST_VOLTAGE * scheduled < min(sent, received) < scheduled:
            break
        voltage = min(sent, received)
        margin = link["DELTI"] if sent < received and 0 < link["DELTI"] < 1 else margin
        current = ordered_current()
    if voltage < scheduled:
        raw.note(
            "DC lines whose converters cannot reach VSCHD at the file's voltages run below it",
            name,
        )
    terminals = [
        line_commutated(raw, rectifier, voltage + to_rectifier * current, current),
        line_commutated(raw, inverter, voltage + to_inverter * current, -current),
    ]
    return _rows(raw, link, terminals)


def _vsc_line(raw: RawFile, link: Record, lines: list[Line]) -> list[Row]:
    if not link.number("MDC", 1):
        return []
    converters = [raw.record(line, "VSC") for line in lines]
    types = [converter.code("TYPE", range(3)) for converter in converters]
    if not any(types):
        return []
    if 0 in types:  # the other still supplies reactive power
        powers = [-voltage_source_loss(converter, 0) for converter in converters]
    elif types == [2, 2] and sum(converter["DCSET"] for converter in converters) <= 0:
        powers = [converter["DCSET"] for converter in converters]
    elif types == [1, 2]:
        powers = _vsc_powers(link, *converters)
    elif types == [2, 1]:
        powers = _vsc_powers(link, *reversed(converters))[::-1]
    else:
        raise link.error("one converter of a VSC line must hold the DC voltage, and one the power")
    terminals = map(partial(voltage_source, raw, link.text("NAME")), converters, powers)
    return _rows(raw, link, list(terminals))


def _vsc_powers(link: Record, holding: Record, ordered: Record) -> list[float]:
    """The injections of the converter that holds the DC voltage, and of the one with the order."""
    voltage, order, current = holding.positive("DCSET"), ordered["DCSET"], 0.0
    for _ in range(_ROUNDS):  # the loss depends a little on the current
        taken = order + voltage_source_loss(ordered, current)
        current = _current(link, taken, voltage, -link["RDC"])
    return [-voltage * current - voltage_source_loss(holding, current), order]


def _current(link: Record, power: float, voltage: float, resistance: float) -> float:
    """The root of (voltage + resistance I) I = power that is nearest zero."""
    discriminant = voltage * voltage + 4 * resistance * power
    if not discriminant >= 0:
        raise link.error(f"DC line {link.text('NAME')} cannot carry its schedule")
    return 2 * power / (voltage + sqrt(discriminant))


def _grid_lines(link: Record) -> int:
    return sum(link.code(count, range(1000)) for count in ("NCONV", "NDCBS", "NDCLN"))


def _multi_terminal(raw: RawFile, link: Record, lines: list[Line]) -> list[Row]:
    if not link.code("MDC", range(3)):
        return []
    return _rows(raw, link, grid_terminals(raw, link, lines))


def _rows(raw: RawFile, link: Record, terminals: list[Terminal]) -> list[Row]:
    """A row between the first terminal and each other. The first row has all the losses."""
    name = link.text("NAME")
    switched = [
        own._replace(bus=raw.section(own.bus, "DC line", name.upper())) for own in terminals
    ]
    hub, *others = _merged(switched)
    if not others:
        raise link.error(f"all converters of DC line {name} are at one bus")
    raw.note(
        "DC lines are held at their schedule, with the losses and the reactive demand of "
        "their converters worked out for it",
        name or f"line {link.line.number}",
    )
    rest = [hub._replace(p=-other.p, qmin=0.0, qmax=0.0) for other in others[1:]]
    first = hub._replace(p=hub.p - sum(share.p for share in rest))
    return [_row(*pair) | {"name": name} for pair in zip([first, *rest], others, strict=True)]


def _merged(terminals: list[Terminal]) -> list[Terminal]:
    """The two poles of a station share a bus."""
    by_bus: dict[int, Terminal] = {}
    for new in terminals:
        old = by_bus.get(new.bus, new._replace(p=0.0, qmin=0.0, qmax=0.0))
        by_bus[new.bus] = old._replace(
            p=old.p + new.p, qmin=old.qmin + new.qmin, qmax=old.qmax + new.qmax
        )
    return list(by_bus.values())


def _row(one: Terminal, other: Terminal) -> Row:
    sender, receiver = (one, other) if one.p <= other.p else (other, one)
    sent = 0.0 - sender.p
    row = {"from_bus": sender.bus, "to_bus": receiver.bus, "loss0": sent - receiver.p}
    row |= {"pf": sent, "pt": receiver.p, "pmin": sent, "pmax": sent}
    for end, terminal in (("f", sender), ("t", receiver)):
        row |= {f"qmin{end}": terminal.qmin, f"qmax{end}": terminal.qmax, f"v{end}": terminal.vm}
        row[f"q{end}"] = min(max(0.0, terminal.qmin), terminal.qmax)
    return row | {"regulates_from": sender.regulates, "regulates_to": receiver.regulates}

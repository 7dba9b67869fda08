"""What a DC converter exchanges with its bus. Voltages are in kV and currents in kA."""

from math import acos, cos, inf, pi, radians, sin, sqrt, tan
from typing import NamedTuple

from cycleopf.formats.psse.machines import compensator, reactive_share
from cycleopf.formats.psse.raw_file import RawFile
from cycleopf.formats.psse.records import Record

_BRIDGE = 3 * sqrt(2) / pi  # a six-pulse bridge's no-load DC voltage per AC voltage


class Terminal(NamedTuple):
    """Injections into a bus, in MW and MVAr."""

    bus: int
    p: float
    qmin: float
    qmax: float
    vm: float
    regulates: bool = False


def line_commutated(raw: RawFile, converter: Record, voltage: float, current: float) -> Terminal:
    """`current` is positive at a rectifier, and negative at an inverter.

    The angle is the one that the file's bus voltage and tap give, but within its limits.
    """
    bus, bridges = raw.bus_of(converter, "IB"), converter["NB"]
    inner = voltage + 2 * bridges * converter["RC"] * current
    drop = 3 / pi * bridges * converter["XC"] * abs(current)  # by commutation
    if inner <= 0 or drop < 0:
        raise converter.error("the converter cannot carry the line's schedule")
    tap = converter["TAP"] or 1.0
    no_load = _BRIDGE * bridges * bus["vm"] * converter["EBAS"] * converter["TR"] / tap
    least, most = sorted(radians(min(abs(converter[limit]), 89)) for limit in ("ANMN", "ANMX"))
    angle = acos((inner + drop) / no_load) if no_load > inner + drop else 0.0
    angle = min(max(angle, least), most)
    end = acos(cos(angle) * (inner - drop) / (inner + drop))  # of the overlap
    ratio = tan(angle)
    if end - angle > 1e-6:
        spread = 2 * (end - angle) + sin(2 * angle) - sin(2 * end)
        ratio = spread / (cos(2 * angle) - cos(2 * end))
    power = voltage * current  # as in PSS/E's solutions, RC costs voltage but no power
    q = 0.0 - abs(power) * ratio
    return Terminal(bus["bus"], 0.0 - power, q, q, bus["vm"])


def highest_voltage(raw: RawFile, converter: Record, current: float) -> float:
    """The DC voltage at its least angle, with its tap as far as that goes."""
    bus, bridges = raw.bus_of(converter, "IB"), converter["NB"]
    tap = min(converter["TAP"] or 1.0, converter["TMN"])
    if tap <= 0:
        return inf
    no_load = _BRIDGE * bridges * bus["vm"] * converter["EBAS"] * converter["TR"] / tap
    least = radians(min(abs(converter["ANMN"]), abs(converter["ANMX"]), 89))
    drop = 3 / pi * converter["XC"] * abs(current) + 2 * converter["RC"] * current
    return no_load * cos(least) - bridges * drop


def voltage_source(raw: RawFile, name: str, converter: Record, p: float) -> Terminal:
    """One that holds a voltage may use its reactive range; one that holds a power factor not."""
    bus, setting = raw.bus_of(converter, "IB"), converter["ACSET"]
    if converter["TYPE"] == 0:
        return Terminal(bus["bus"], 0.0, 0.0, 0.0, bus["vm"])
    if converter.code("MODE", range(1, 3)) == 2:
        if not 0 < abs(setting) <= 1:
            raise converter.error(f"ACSET is {setting:g}, which is no power factor")
        q = p * sqrt(1 - setting * setting) / setting
        return Terminal(bus["bus"], p, q, q, bus["vm"])
    low, high = converter["MINQ"], converter["MAXQ"]
    if low > high:
        raise converter.error(f"MINQ {low:g} is above MAXQ {high:g}")
    for rating in (converter["SMAX"], sqrt(3) * bus["base_kv"] * converter["IMAX"] / 1000):
        if rating > 0:
            room = sqrt(max(rating * rating - p * p, 0))
            low, high = (min(max(limit, -room), room) for limit in (low, high))
    section = raw.bus_at(converter, "IB", "DC line", name.upper())
    if remote := raw.regulation(converter, "REMOT", section):  # which only a generator can do
        row = compensator(section, f"VSC {name}", low, high, setting)
        raw.compensators.append(row | remote | reactive_share(converter))
        raw.note("The reactive power of converters that regulate another bus is a row of gen", name)
        return Terminal(bus["bus"], p, 0.0, 0.0, bus["vm"])
    return Terminal(bus["bus"], p, low, high, setting, regulates=low < high)


def voltage_source_loss(converter: Record, current: float) -> float:
    """In MW. The file has kW, and kW per ampere."""
    kilowatts = converter["ALOSS"] + converter["BLOSS"] * 1000 * abs(current)
    return max(kilowatts, converter["MINLOSS"]) / 1000

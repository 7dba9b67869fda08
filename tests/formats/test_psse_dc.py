"""DC lines at their schedule. Expected values follow from Ohm's law, by hand."""

import numpy as np
import pytest
from raw_text import raw_text, read

import cycleopf
from cycleopf.errors import CaseError

CONVERTER = "{},2,20,20,0,{},230,0.44,1,1.5,0.5,0.00625"


def two_terminal(schedule, reactance=0):
    ends = "\n".join(CONVERTER.format(bus, reactance) for bus in (11, 13))
    return read(raw_text({"TWO-TERMINAL DC": f"'LINK',{schedule}\n{ends}"}))


def vsc(first, second):
    return read(raw_text({"VSC DC LINE": f"'V',1,10\n11,{first}\n13,{second}"}))


def grid(head, converters, buses, links):
    lines = [f"'M',{len(converters)},{len(buses)},{len(links)},{head}"]
    lines += [CONVERTER.format(bus, 0) + f",{order},1,0,{pole}" for bus, order, pole in converters]
    return read(raw_text({"MULTI-TERMINAL DC": "\n".join(lines + buses + links)}))


def injections(case):
    line = case.dcline
    sent, received = line.groupby("from_bus")["pf"].sum(), line.groupby("to_bus")["pt"].sum()
    return received.sub(sent, fill_value=0).to_dict()


# 0.2 kA through 10 ohms, from 252 kV to 250 kV.
@pytest.mark.parametrize(
    "schedule",
    ["1,10,50.4,250", "1,10,-50,250", "2,10,200,250", "1,10,50.4,252,0,10", "1,10,-50,251,0,5"],
)
def test_a_two_terminal_line_is_held_at_its_schedule(schedule):
    case = two_terminal(schedule)
    result = cycleopf.solve(case, objective="loss")
    drawn = -np.tan(np.radians(20))
    assert result.dcline.loc[1, ["pf", "pt", "qf", "qt"]].tolist() == pytest.approx(
        [50.4, 50, 50.4 * drawn, 50 * drawn], abs=1e-5
    )
    assert "held at their schedule" in case.notes[0] and case.notes[0].endswith("LINK.")


def test_commutation_raises_the_reactive_demand():
    # The textbook's approximation: the power factor is the DC voltage over that at no load.
    no_load = (252 + 3 / np.pi * 2 * 50 * 0.2) / np.cos(np.radians(20))
    line = two_terminal("2,10,200,250", reactance=50).dcline.loc[1]
    assert -line["qf"] == pytest.approx(50.4 * np.tan(np.arccos(252 / no_load)), rel=0.03)


@pytest.mark.parametrize(
    ("order", "expected"), [(19.3, {11: -20.5, 13: 19.3}), (-20.7, {11: 19.5, 13: -20.7})]
)
def test_a_vsc_line_loses_power_in_the_cable_and_both_converters(order, expected):
    # 0.2 kA from or to 100 kV. The converters lose 0.5 MW, and 100 kW + 1 kW/A.
    case = vsc("1,1,100,1,100,0,500", f"2,1,{order},1,100,1")
    assert injections(case) == pytest.approx(expected)
    assert case.dcline.at[1, "pf"] > 0


def test_a_vsc_converters_reactive_power():
    line = vsc("1,2,100,-0.8", "2,1,30,1.02,0,0,0,50,0,1,35,-60").dcline.loc[1]
    assert line[["qminf", "qmaxf"]].tolist() == pytest.approx([0.75 * line["pf"]] * 2)
    assert line[["qmint", "qmaxt", "vt"]].tolist() == pytest.approx([-40, 35, 1.02])


def test_a_vsc_converter_whose_partner_is_off_still_supplies_reactive_power():
    case = vsc("0,1,0", "1,1,100,1,200,0,0,0,0,1,35,-60")
    assert injections(case) == pytest.approx({11: 0, 13: -0.2})
    assert case.dcline.loc[1, ["qminf", "qmaxf", "qmint", "qmaxt"]].tolist() == [-60, 35, 0, 0]


# Bus 11 feeds 0.3 kA at 254 kV into a node at 251 kV; 12 takes 0.1 kA at 250, 13 0.2 kA at 249.
@pytest.mark.parametrize(("mode", "orders"), [(1, (76.2, -49.8)), (2, (300, -200))])
def test_a_multi_terminal_line(mode, orders):
    converters = [(11, orders[0], 1), (12, 250, 1), (13, orders[1], 1)]
    links = [f"{k},4,'1',1,10" for k in (1, 2, 3)]
    case = grid(f"{mode},12", converters, ["1,11", "2,12", "3,13", "4,0"], links)
    assert injections(case) == pytest.approx({11: -76.2, 12: 25, 13: 49.8})
    assert case.dcline[["qf", "qt"]].to_numpy().sum() == pytest.approx(
        -151 * np.tan(np.radians(20))
    )


def test_two_poles_with_an_earth_return():
    # 0.3 kA on one pole and 0.1 kA on the other, so 0.2 kA return through the 5 ohms at bus 11.
    converters = [(11, 300, 1), (13, 250, 1), (11, 100, -1), (13, 250, -1)]
    buses = ["1,11,1,1,'',5", "2,13", "3,11,1,1,'',5", "4,13", "5,0,1,1,'',0,5"]
    case = grid("2,13,0,13", converters, buses, ["1,2,'1',1,10", "3,4,'1',1,10"])
    assert injections(case) == pytest.approx({11: -(100 + 0.9 + 0.1 + 0.2), 13: 100})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: two_terminal("1,10,50,0"), "line 25: VSCHD is 0"),
        (lambda: two_terminal("1,10,5000,100,0,10"), "cannot carry"),
        (lambda: vsc("1,1,100", "2,1,300"), "line 26: DC line V cannot carry"),
        (lambda: vsc("1,1,100", "1,1,100"), "must hold the DC voltage"),
        (lambda: vsc("2,1,10", "2,1,9"), "must hold the DC voltage"),
        (lambda: grid("1,12", [(11, 5, 1)], ["1,11"], []), "VCONV is 12"),
        (lambda: grid("1,12", [(11, 5, 1), (12, 250, 1)], ["1,11", "2,12"], []), "cannot carry"),
    ],
)
def test_schedules_that_cannot_be_met(make, message):
    with pytest.raises(CaseError, match=message):
        make()

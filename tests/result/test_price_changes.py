"""Every price against the change of the objective that it predicts, under each feature."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cycleopf
from networks import add_store, random_case, two_buses

FEATURES = {
    "plain": {},
    "dc": {"method": "dc"},
    "soc": {"method": "soc"},
    "loss": {"objective": {"cost": 1, "loss": 20, "voltage": 500}},
    "shed": {"shed": 33},
    "dc shed": {"shed": 33, "method": "dc"},
    "soc shed": {"shed": 33, "method": "soc"},
    "overload": {"overload": 2},
    "current": {"flow_limit": "current", "overload": 2},
    "controls": {"controls": {"tap": (0.95, 1.05), "shift": (-1, 1), "shunt": (-3, 3)}},
    "secure": {"secure": [{"branch_out": 2}, {"branch_out": 5}], "shed": 45, "overload": 4},
    "secure dc": {"secure": "branches", "shed": 45, "overload": 4, "method": "dc"},
    "dependent loads": {"shares": True},
    "dependent loads, secure": {"shares": True, "secure": [{"branch_out": 2}], "shed": 33},
    "periods": {"periods": True, "ramp": 0.05, "shed": 38},
    "secure periods": {"periods": True, "secure": [{"branch_out": 2}], "shed": 45, "overload": 4},
}


def congested():
    case = random_case(3)
    case.branch["rate_a"] *= 0.55
    case.bus.loc[4, ["pd", "qd"]] = 0.0
    case.gen.loc[1, "qmax"] = 5.0
    case.add_constraint("two units", {("pg", 1): 1, ("pg", 2): 1}, upper=70)
    return case


def solved(case, options):
    options = options | {"bound": None}
    if options.pop("shares", None):
        case = case.copy()
        case.bus[["p_current", "q_current", "p_impedance", "q_impedance"]] = [0.2, 0.6, 0.7, 0.1]
    if not options.pop("periods", None):
        return cycleopf.solve(case, **options), np.ones(1)
    case, hours = case.copy(), np.array([2.0, 0.5])
    add_store(case, 3, 4, 6, 0.9, energy=3)
    # The second period has 5 MW more at bus 1, so that a change of the case reaches both alike.
    periods = pd.DataFrame({"duration (h)": hours, "pd_1": case.bus["pd"][1] + np.array([0, 5])})
    return cycleopf.schedule(case, periods, **options), hours


def changes(result, hours, is_ac):
    """Table, row, column and step of an edit, and the price that it has over all the hours."""

    def total(table, upper, lower=None):
        values = getattr(result, table)
        values = values[upper] if lower is None else values[upper] + values[lower]
        return pd.Series(
            hours @ values.to_numpy().reshape(len(hours), -1), getattr(result.case, table).index
        )

    yield from (("bus", bus, "pd", 0.01, price) for bus, price in total("bus", "lmp").items())
    if is_ac:
        yield "bus", 2, "qd", 0.01, total("bus", "lmp_q")[2]
    limits = [("constraint", "upper", 0.01, -total("constraint", "mu_upper"))]
    if result.method != "soc":
        limits += [("branch", "rate_a", 0.01, -total("branch", "mu_sf", "mu_st"))]
        limits += [("branch", "angmax", 1e-3, -total("branch", "mu_angmax"))]
        limits += [("bus", "vmax", 1e-5, -total("bus", "mu_vmax"))] * is_ac
        limits += [("gen", "qmax", 0.01, -total("gen", "mu_qmax"))] * is_ac
    # A unit's range also sets its ramp, and its share after an outage.
    if result.method != "soc" and len(hours) == 1 and not result.options["secure"]:
        limits += [("gen", "pmin", 0.01, total("gen", "mu_pmin"))]
    for table, column, step, prices in limits:
        yield table, (row := prices.abs().idxmax()), column, step, prices[row]


@pytest.mark.parametrize("feature", FEATURES)
def test_a_price_is_the_slope_of_the_objective(feature):
    case, options = congested(), FEATURES[feature]
    result, hours = solved(case, options)
    assert result.solved and result.charges >= 1 * ("shed" in options or "overload" in options)
    for table, row, column, step, price in changes(result, hours, result.method != "dc"):
        moved = case.copy()
        getattr(moved, table).loc[row, column] += step
        slope = (solved(moved, options)[0].objective - result.objective) / step
        assert slope == approx(price, rel=5e-3, abs=2e-4 / step), (table, row, column)


def test_load_that_would_be_shed_too_costs_the_price_of_shedding():
    """Only the unit at 30 $/MWh is left, and shedding costs 20."""
    case = two_buses()
    case.gen.loc[1, "pmax"] = 0.0
    case.add_branch(2, case.add_bus(), r=0, x=0.1)
    assert cycleopf.solve(case, shed=20).bus["lmp"].tolist() == approx([20, 20, 20], abs=1e-3)

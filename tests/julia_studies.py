"""What the tests with Julia and those with its recorded answers share."""

import numpy as np

import cycleopf
from cycleopf.engines import julia
from networks import CASES


def check_stationarity(monkeypatch):
    """Every row's multiplier must be in its place, with its sign: together they make the
    Lagrangian of Python's model stationary.
    """
    solve_cone = julia.solve_cone

    def checked(model, run, tolerance):
        solution, program = solve_cone(model, run, tolerance), model.program
        if solution.optimal:
            gradient = program.slope + program.curvature * model.vector(solution.point)
            pull = program.rows.gradient(solution.multipliers, program.n_variables)
            np.testing.assert_allclose(pull, gradient, atol=1e-4 * max(1, abs(gradient).max()))
        return solution

    monkeypatch.setattr(julia, "solve_cone", checked)


def with_operating_rules(source="case9"):
    """Loads that change with the voltage, ratings of every kind, and a voltage that is fixed."""
    case = cycleopf.load(source)
    for share, values in (
        ("p_current", [0.5, 0.0, 0.2]),
        ("q_current", [0.0, 0.0, 0.3]),
        ("p_impedance", [0.2, 0.0, 0.0, 1.0]),
        ("q_impedance", [0.6, 0.0]),
    ):
        case.bus[share] = np.resize(values, len(case.bus))
    kinds = np.array(["active", "current", None, "apparent", "current"], dtype=object)
    case.branch["flow_limit"] = np.resize(kinds, len(case.branch))
    case.gen.loc[case.gen.index[0], ["fixed_vg", "vg"]] = 1.0, 1.02
    return case


def every_feature(engine):
    """Two periods of a small case, with as many kinds of row as go together."""
    case = with_operating_rules(CASES / "awkward" / "mixed_costs")
    bus = case.bus.index[-1]
    case.add_storage(bus, energy_rating=60, charge_rating=30, discharge_rating=30, energy=20)
    case.add_constraint("cap", {("pf", 1): 1, ("qg", 1): 0.1}, upper=90)
    case.branch[["angmin", "angmax"]] = -20.0, 30.0
    case.branch.loc[1, ["tap_min", "tap_max"]] = 0.9, 1.1
    options = {"controls": ["tap"], "shed": 500, "overload": 50, "method": "soc"}
    objective = {"cost": 1, "loss": 20, "voltage": 500}
    return cycleopf.schedule(case, [0.8, 1.0], 0.3, objective=objective, engine=engine, **options)

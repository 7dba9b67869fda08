"""Optima of feeders, against searches over OpenDSS's own power flows."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse import coo_matrix

from cycleopf import power_flow, schedule, solve
from cycleopf.feeder import bound
from cycleopf.feeder.dispatch import Dispatcher
from cycleopf.feeder.feeder import checked
from cycleopf.feeder.ports import Ports
from cycleopf.run import Run
from opendss_feeders import (
    ADDITIONS,
    VILLAGE,
    difference,
    opendss,
    put_back,
    read_here,
    village,
    written,
)

WIDE = "batchedit load..* vminpu=0.6 vmaxpu=1.4"


def with_farm(kw=0.0, kvar=0.0, *more):
    new = f"new generator.g bus1=farm.2 phases=1 kv=6.35 kw={kw} kvar={kvar} vmaxpu=1.4"
    return opendss(VILLAGE, WIDE, new, *more)


def unbalance(circuit):
    sequences = [circuit.Buses(bus).SeqVoltages for bus in ("fork", "mill", "church")]
    return max(negative / positive for _, positive, negative in sequences)


def with_inverters(feeder, seed=0):
    rng = np.random.default_rng(seed)
    for terminals in ("mill", "mill.1.2", "church.1", "church.3", "farm.2"):
        size = rng.uniform(0.1, 0.6)
        feeder.add_gen(terminals, 0, size, -size / 2, size / 2, size, rng.uniform(10, 40))
    return feeder


def test_the_least_loss_and_its_prices():
    feeder = village()
    feeder.add_gen("farm.2", qmin=-1, qmax=1)
    result = solve(feeder, objective="loss")
    best = minimize_scalar(lambda q: with_farm(0, q).Losses[0] / 1e6, (0, 300), tol=1e-5)
    assert result.objective == approx(best.fun, rel=1e-6)
    assert result.lower_bound <= best.fun and result.gap < 1e-4
    more = with_farm(0, best.x, "edit load.church1 kw=420.1 kvar=140").Losses[0] / 1e6
    assert result.node["lmp"]["church.1"] == approx((more - best.fun) / 1e-4, rel=1e-2)


@pytest.mark.parametrize("limit", ["vmax", "unbalance", "rate_amps"])
def test_the_hosting_capacity(limit):
    def excess(kw):
        circuit = with_farm(kw)
        circuit.SetActiveElement("line.lane")
        return {
            "rate_amps": circuit.ActiveCktElement.CurrentsMagAng[::2].max() - 20,
            "vmax": circuit.AllBusVmagPu.max() - 1.05,
            "unbalance": unbalance(circuit) - 0.03,
        }[limit]

    feeder = village()
    feeder.add_gen("farm.2", pmax=3)
    feeder.bus["vmax"] = 1.05 if limit == "vmax" else 1.2
    feeder.branch["rate_amps"] = np.inf
    feeder.branch.loc["line.lane", "rate_amps"] = 20 if limit == "rate_amps" else np.inf
    result = solve(feeder, objective="import", unbalance=0.03 if limit == "unbalance" else None)
    most = brentq(excess, 250, 2000, xtol=1e-4)
    assert result.gen["pg"].item() == approx(most / 1e3, rel=1e-5)
    assert result.objective == approx(-with_farm(most).TotalPower[0] / 1e3, rel=1e-5)


@pytest.mark.parametrize("name", ADDITIONS)
def test_an_optimum_holds_in_opendss(tmp_path, name):
    master = written(tmp_path, ADDITIONS[name])
    feeder = with_inverters(read_here(master))
    feeder.bus[["vmin", "vmax"]] = 0.9, 1.1
    feeder.branch.loc[feeder.branch["kind"] != "line", "rate_amps"] = np.inf
    result = solve(feeder, objective="loss", unbalance=0.02)
    assert result.solved and result.ac_feasible and 0 <= result.gap < 1e-3
    assert difference(result, put_back(result, master, tmp_path)) < 1e-6
    assert power_flow(result).losses_mw == approx(result.objective)
    assert ("widen" in " ".join(result.notes)) == (name == "load models")


def test_the_cost():
    feeder = village()
    feeder.price = 30
    cheap, dear = (feeder.add_gen("fork", pmax=0.5, smax=0.4, c1=price) for price in (20, 45))
    result = solve(feeder)
    assert result.gen["pg"][[cheap, dear]].tolist() == approx([0.4, 0], abs=1e-6)
    circuit = opendss(VILLAGE, WIDE, "new generator.g bus1=fork kv=11 kw=400 kvar=0")
    assert result.objective == approx(8 - 30 * circuit.TotalPower[0] / 1e3, rel=1e-6)
    assert result.node["lmp"]["grid.1"] == approx(30, rel=1e-2)


@pytest.mark.parametrize("objective", ["loss", "import"])
def test_taps_beat_every_other_step(tmp_path, objective):
    values = {}
    for tap in 0.9 + 0.00625 * np.arange(33):
        circuit = opendss(VILLAGE, WIDE, f"transformer.regulator.taps=[1 {tap}]")
        if circuit.AllBusVmagPu.min() >= 0.95 and circuit.AllBusVmagPu.max() <= 1.05:
            values[tap] = circuit.Losses[0] / 1e3 if objective == "loss" else -circuit.TotalPower[0]
    feeder, best = village(), min(values, key=values.get)
    result = solve(feeder, objective=objective, controls=["tap"])
    assert result.regulator["tap"].item() == approx(best)
    assert result.objective == approx(values[best] / 1e3)
    assert result.lower_bound is None and "only for fixed taps" in result.message
    assert difference(result, put_back(result, VILLAGE, tmp_path)) < 1e-7
    feeder.regulator["tap_step"] = 0
    continuous = solve(feeder, objective=objective, controls=["tap"])
    assert continuous.solved and continuous.objective < result.objective


def test_the_diagnosis_names_the_limits_to_ease():
    feeder = village()
    feeder.branch.loc["line.trunk", "rate_amps"] = 60
    result = solve(feeder, objective="loss")
    circuit = opendss(VILLAGE, WIDE)
    circuit.SetActiveElement("line.trunk")
    (cause,) = result.diagnosis.itertuples()
    assert result.status == "infeasible" and result.objective is None
    assert cause.amount == approx(circuit.ActiveCktElement.CurrentsMagAng[::2].max() - 60)
    getattr(feeder, cause.table).loc[cause.row, cause.column] = cause.value
    assert solve(feeder, objective="loss").solved
    feeder.branch.loc["line.lane", "status"] = 0
    assert "load.farm has a phase that no source reaches" in solve(feeder).message
    feeder.load.loc["load.farm", "status"] = 0
    assert solve(feeder).solved


def test_no_bound_says_why():
    feeder = village()
    feeder.add_gen("mill", qmin=-np.inf, qmax=np.inf)
    result = solve(feeder, objective="loss")
    assert result.solved and result.gap is None and "output has no limit" in result.message
    assert "time limit" in solve(feeder, time_limit=1e-9).message


def test_a_small_service_across_both_legs_has_a_bound(tmp_path):
    """All the feeder's losses, spent in its transformer, would bring that voltage to 0."""
    small = ADDITIONS["centre tap"].replace("50 50 50", "0.2 0.2 0.2").replace("kw=12", "kw=0.1")
    feeder = with_inverters(read_here(written(tmp_path, small.replace("kw=5", "kw=0.04"))))
    feeder.gen["pmax"] = 0.0
    feeder.bus["vmin"] = 0.9
    feeder.load.loc["load.mill", "pd"] = 2.5
    assert solve(feeder, objective="loss").gap < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_no_multipliers_prove_a_false_bound(seed):
    rng, feeder = np.random.default_rng(seed), checked(with_inverters(village(), seed))
    weights = {("loss", "import", "cost")[seed % 3]: 1.0}
    found = Dispatcher(feeder, weights, 0.01, Run()).at_taps(feeder.regulator["tap"].to_numpy())
    least = found.value / found.program.objective.scale
    for noise in (0, 1e-3, 0.1):
        x = found.iterate.x * rng.normal(1, noise / 10, len(found.iterate.x))
        of_rows = found.iterate.of_rows * rng.normal(1, noise, len(found.iterate.of_rows))
        ports = Ports(found.program, x, 100, Run())
        with np.errstate(all="ignore"):
            proved = max(bound.lower_bounds(ports, of_rows, least + 0.05 * abs(least)))
        assert proved <= least + 1e-9
        assert noise or proved > least - 0.01 * abs(least)


@pytest.mark.parametrize("name", ["centre tap", "neutral", "no earth"])
def test_the_ranges_hold_every_point_below_the_cutoff(tmp_path, monkeypatch, name):
    feeder = with_inverters(read_here(written(tmp_path, ADDITIONS[name])))
    feeder.bus[["vmin", "vmax"]], feeder.branch["rate_amps"] = (0.85, 1.15), np.inf
    feeder, narrow, checks = checked(feeder), bound._Ranges.narrow, []
    found, other = (
        Dispatcher(feeder, weights, None, Run()).at_taps(feeder.regulator["tap"].to_numpy())
        for weights in ({"loss": 1.0}, {"loss": 1.0, "cost": 1e-3})
    )
    ports, there = (Ports(own.program, own.iterate.x, 100, Run()) for own in (found, other))

    def watched(ranges, reach):
        narrow(ranges, reach)
        checks.append(np.abs(there.voltage - ports.voltage) <= reach)
        checks.append(np.abs(there.current - ports.current) <= ranges.radius)
        checks.append(np.abs(there.voltage) >= ranges.least)

    monkeypatch.setattr(bound._Ranges, "narrow", watched)
    with np.errstate(all="ignore"):
        list(bound.lower_bounds(ports, found.iterate.of_rows, other.point.losses))
    assert len(checks) > 15 and np.all(checks)


@pytest.mark.parametrize("seed", range(3))
def test_no_feasible_power_flow_is_below_the_bound(tmp_path, seed):
    name, objective = [("no earth", "import"), ("centre tap", "loss"), ("mesh", "cost")][seed]
    rng = np.random.default_rng(seed)
    feeder = with_inverters(read_here(written(tmp_path, ADDITIONS[name])), seed)
    feeder.bus[["vmin", "vmax"]], feeder.branch["rate_amps"] = (0.9, 1.1), 900.0
    feeder.load[["vlowpu", "vminpu", "vmaxpu"]] = 0.0, 0.0, np.inf
    feeder.load[["pd", "qd"]] *= rng.uniform(0.3, 1.3, (len(feeder.load), 2))
    result, gen, values = solve(feeder, objective=objective), feeder.gen, []
    for share in (1e-3, 1e-2, 0.1, 0.5, 1.0):  # of the way from the optimum to a random point
        for k in "pq":
            far = rng.uniform(gen[f"{k}min"], gen[f"{k}max"])
            gen[f"{k}g"] = share * far + (1 - share) * result.gen[f"{k}g"]
        if (flow := power_flow(feeder)).ac_feasible:
            cost = feeder.price * flow.import_mw + gen["c1"] @ gen["pg"]
            values.append({"loss": flow.losses_mw, "import": flow.import_mw, "cost": cost})
    assert len(values) >= 3 and min(own[objective] for own in values) >= result.lower_bound


def test_the_derivatives(tmp_path):
    feeder = checked(with_inverters(read_here(written(tmp_path, ADDITIONS["load models"]))))
    dispatcher = Dispatcher(feeder, {"cost": 1.0, "loss": 9.0}, 0.02, Run())
    program, x = dispatcher.program(feeder.regulator["tap"].to_numpy(), (0,))
    smooth, rng = program.smooth, np.random.default_rng(0)
    weights, step = rng.normal(size=len(smooth.row_lower)), 1e-6 * rng.normal(size=len(x))

    def at(x):
        objective, rows, derivatives = smooth.at(x)
        gradient, jacobian, hessian = derivatives(weights)
        gradient = gradient + weights @ coo_matrix((jacobian, smooth.jacobian_pattern))
        return objective + weights @ rows, gradient, hessian

    (after, ahead, _), (before, behind, _), (_, gradient, hessian) = map(
        at, (x + step, x - step, x)
    )
    half = coo_matrix((hessian, smooth.hessian_pattern), (len(x), len(x))).toarray()
    assert gradient @ step == approx((after - before) / 2, rel=1e-6)
    curvature = (half + half.T - np.diag(half.diagonal())) @ step
    assert curvature == approx((ahead - behind) / 2, rel=1e-5, abs=1e-11)


def test_a_schedule(tmp_path):
    (periods := tmp_path / "day.csv").write_text("name,load_scale,hours\nnight,0.3,8\nday,1,16\n")
    result = schedule(village(), periods, objective="import")
    flows = [-opendss(VILLAGE, WIDE, f"set loadmult={k}").TotalPower[0] / 1e3 for k in (0.3, 1)]
    assert result.objective == approx(8 * flows[0] + 16 * flows[1]) and result.gap < 1e-4
    assert result.periods["name"].tolist() == ["night", "day"]
    assert len(result.history) == len(result[0].history) + len(result[1].history)
    assert result.node["vm"][0].tolist() == result[0].node["vm"].tolist()
    assert difference(result[0], put_back(result[0], VILLAGE, tmp_path)) < 1e-7
    heavy = schedule(village(), [1, 2.5], objective="loss")
    assert not heavy.solved and heavy.message.startswith("Period 1: ") and heavy[0].solved

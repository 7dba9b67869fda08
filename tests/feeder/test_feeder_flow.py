"""Power flows and outages of feeders, against OpenDSS."""

import numpy as np
import pytest
from pytest import approx

from cycleopf import CaseError, power_flow
from opendss_feeders import (
    ADDITIONS,
    VILLAGE,
    difference,
    opendss,
    put_back,
    read_here,
    village,
    voltages,
    written,
)


@pytest.mark.parametrize("name", ADDITIONS)
def test_a_flow_is_that_of_opendss(tmp_path, name):
    master = written(tmp_path, ADDITIONS[name])
    feeder = read_here(master)
    result, circuit = power_flow(feeder), opendss(master)
    assert difference(result, circuit) < 1e-6
    assert result.import_mw == approx(-circuit.TotalPower[0] / 1e3, rel=1e-5)
    supplied = result.import_mw + result.gen["pg"].sum()
    assert supplied == approx(result.load["pd"].sum() + result.branch["loss"].sum(), rel=1e-6)
    circuit.SetActiveElement("line.trunk")
    amps = circuit.ActiveCktElement.CurrentsMagAng[::2].max()
    assert result.branch["loading"]["line.trunk"] == approx(amps / 250, rel=1e-5)

    rng = np.random.default_rng(len(name))
    feeder.load[["pd", "qd"]] *= rng.uniform(0, 1.5, (len(feeder.load), 2))
    feeder.load.loc["load.farm", "pd"] = 0.0
    feeder.regulator["tap"] = rng.uniform(0.92, 1.08)
    feeder.branch.loc["line.tie", "status"] = int(name != "mesh")
    feeder.add_gen("mill.1.2", pmin=0.1, pmax=0.1)
    feeder.add_gen("fork", qmin=-0.2, qmax=-0.2)
    edited = power_flow(feeder)
    assert difference(edited, put_back(edited, master, tmp_path)) < 1e-6


def test_limits_are_for_phases(tmp_path):
    master = written(tmp_path, ADDITIONS["no earth"] + ADDITIONS["neutral"])
    feeder = read_here(master)
    result, theirs = power_flow(feeder), voltages(opendss(master))
    works = theirs[["works.1", "works.2", "works.3"]].to_numpy()
    lines = np.abs(works - np.roll(works, 1)) / np.sqrt(3)
    assert result.bus.loc["works", ["vm_min", "vm_max"]].tolist() == approx(np.sort(lines)[::2])
    assert result.bus["vm_min"]["end"] == approx(abs(theirs["end.1"]))
    assert result.node.query("neutral").index.tolist() == ["lv.4", "end.4"]
    _, positive, negative = opendss(master).Buses("mill").SeqVoltages
    assert result.bus["unbalance"]["mill"] == approx(negative / positive, rel=1e-5)
    assert result.bus["distance"]["farm"] == approx(7)
    with pytest.raises(CaseError, match="has no earth"):
        feeder.add_gen("works.1")


def test_a_tie_restores_an_outage():
    feeder = village()
    feeder.bus["vmin"] = 0.9
    result = power_flow(feeder, outages="branches")
    south = result.outage.loc["line.south"]
    assert south[["status", "tie", "status_after"]].tolist() == ["load_lost", "line.tie", "ok"]
    assert south[["shed", "shed_after"]].tolist() == approx([0.85, 0])
    circuit = opendss(VILLAGE, "disable line.south", "close line.tie 2")
    assert south["vm_min_after"] == approx(circuit.AllBusVmagPu.min())
    assert difference(result.after("south", close_tie=True), circuit) < 1e-8
    assert result.outage.loc["line.lane", ["shed_after", "tie"]].tolist() == [approx(0.25), None]
    lost = result.after("line.south").violations.query("limit == 'supply'")
    assert lost["row"].tolist() == ["load.church1", "load.church3", "load.farm"]


def test_each_phase_is_traced(tmp_path):
    ties = """
        disable line.tie
        new line.one bus1=mill.1 bus2=church.1 linecode=spur length=1 enabled=no
        new line.two bus1=mill.2 bus2=church.2 linecode=spur length=1 enabled=no"""
    master = written(tmp_path, ties)
    feeder = read_here(master)
    outages = {"south": ["line.south"], "both": ["south", "tie"]}
    result = power_flow(feeder, outages=outages)
    assert result.outage["tie"].to_dict() == {"south": "line.tie", "both": "line.one"}
    assert result.outage["shed_after"]["both"] == approx(0.18 + 0.25)
    state = result.after("both", close_tie=True)
    assert difference(state, opendss(master, "disable line.south", "enable line.one")) < 1e-6
    assert difference(state, put_back(state, master, tmp_path)) < 1e-6


def test_the_outage_of_a_generator():
    feeder = village()
    label = feeder.add_gen("farm.2", pmin=0.3, pmax=0.3)
    result = power_flow(feeder, outages="generators")
    assert difference(result.after(label), opendss(VILLAGE)) < 1e-8


def test_a_flow_without_a_solution():
    feeder = village()
    feeder.load[["vlowpu", "vminpu"]] = 0.0
    feeder.load["pd"] *= 100
    result = power_flow(feeder, outages="branches")
    assert result.status == "not_converged" and "no outage was analysed" in result.message
    assert result.node["vm"].isna().all()

"""Small model-written feeders, and OpenDSS itself as their reference."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cycleopf import Feeder
from cycleopf.feeder.engine import Reader

dss = pytest.importorskip("dss")

VILLAGE = Path(__file__).parents[1] / "examples" / "village.dss"
# Each is added to the village, and has one oddity.
ADDITIONS = {
    "plain": "",
    "load models": "\n".join(
        f"new load.m{model}{name} bus1=mill.{model % 3 + 1} phases=1 kv={kv} kw=30 kvar=12 "
        f"model={model} cvrwatts=0.7 cvrvars=2.5 zipv=[0.3 0.2 0.5 0.6 0.1 0.3 0.4]"
        for model in range(1, 9)
        for name, kv in (("in", 6.35), ("under", 7.5), ("over", 5.5), ("low", 14))
        if name != "low" or model not in (6, 7)
    )
    + "\nset loadmult=0.8 year=3",
    "no earth": """
        new transformer.dd buses=[mill works] conns=[delta delta] kvs=[11 0.4] kvas=[500 500]
        new load.works bus1=works.1.2 phases=1 conn=delta kv=0.4 kw=120 kvar=40
        new load.motor bus1=works conn=delta kv=0.4 kw=150 kvar=70""",
    "centre tap": """
        new transformer.pole phases=1 windings=3 buses=[farm.2 house.1.0 house.0.2] %imag=0.5
        ~ kvs=[6.35 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
        new load.oven bus1=house.1.2 phases=1 kv=0.24 kw=12 pf=0.98
        new load.lamp bus1=house.1 phases=1 kv=0.12 kw=5 pf=0.9""",
    "neutral": """
        new transformer.dy buses=[mill lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[400 400]
        new reactor.rod bus1=lv.4 phases=1 r=2 x=0
        new line.street bus1=lv.1.2.3.4 bus2=end.1.2.3.4 phases=4 length=0.1 r1=0.3 r0=0.5 x1=0.1
        ~ x0=0.3 c1=0 c0=0
        new load.shop bus1=end.1.4 phases=1 kv=0.23 kw=20 pf=0.95""",
    "switch": """
        new line.breaker bus1=church bus2=yard switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0
        new load.yard bus1=yard kv=11 kw=200 kvar=50
        new capacitor.yard bus1=yard kv=11 kvar=[100 100] numsteps=2 states=[1 0]""",
    "mesh": "close line.tie terminal=2",
    "generators": """
        new pvsystem.roof bus1=church.1 phases=1 kv=6.35 pmpp=200 kva=220 irradiance=0.8 pf=0.98
        new generator.diesel bus1=mill conn=delta kv=11 kw=300 kvar=100
        new generator.high bus1=fork kv=9 kw=100 kvar=0
        new storage.shed bus1=fork kv=11 kwrated=100 kva=120 kwhrated=400 state=discharging""",
}
BASES = "\nset voltagebases=[33 11 0.4 0.208]\ncalcvoltagebases\n"


def written(folder, text, name="master.dss"):
    """The village and more."""
    path = folder / name
    path.write_text(f'redirect "{VILLAGE}"\n{text}{BASES}', encoding="utf-8")
    return path


def read_here(path):
    """As `load`, but spared a new process."""
    return Feeder(Reader(path)(None))


def village():
    return _village().copy()


@cache
def _village():
    return read_here(VILLAGE)


@cache
def _engine():
    dss.DSS.AllowChangeDir = dss.DSS.AllowEditor = False
    return dss.DSS.NewContext()


def opendss(master, *commands):
    """The circuit after the file as it is, with its controls held, and these commands."""
    engine = _engine()
    settle = ["solve", "set controlmode=off tolerance=1e-10 maxiterations=300"]
    for command in ["clear", f'redirect "{master}"', *settle, *commands, "solve"]:
        engine.Text.Command = command
    return engine.ActiveCircuit


def voltages(circuit):
    angle = np.angle(np.array(circuit.AllBusVolts).view(complex))
    return pd.Series(circuit.AllBusVmagPu * np.exp(1j * angle), circuit.AllNodeNames)


def difference(result, circuit):
    ours = result.node["vm"] * np.exp(1j * np.radians(result.node["va"]))
    theirs = voltages(circuit)
    return np.abs(ours[theirs.index] - theirs).to_numpy().max()


def put_back(result, master, folder):
    result.save(folder / "set_points.dss")
    return opendss(master, f'redirect "{folder / "set_points.dss"}"')

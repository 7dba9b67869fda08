"""The least losses of the IEEE test feeders, beside Ipopt on the same equations, in CPU time.

python benchmarks/run.py feeders --feeders FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy.sparse import bmat, csc_matrix

import cycleopf
from cycleopf.feeder.limits import Limits
from cycleopf.feeder.network import Network
from measure import megabytes
from suites import markdown

MASTERS = {
    "13": "13Bus/IEEE13Nodeckt.dss",
    "37": "37Bus/ieee37.dss",
    "123": "123Bus/IEEE123Master.dss",
    "European LV": "LVTestCase/Master.dss",
    "342, meshed": "342Node/Master.dss",
    "8500": "8500-Node/Master-unbal.dss",
}
WIDE_BANDS = "batchedit load..* vminpu=0.6 vmaxpu=1.4"
REPEATS = 3


def run(folder) -> str:
    rows = []
    for name, master in MASTERS.items():
        command = [sys.executable, __file__, str(Path(folder, master).resolve())]
        found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        ratio = found["dispatch"] / found["ipopt"]
        row = "{nodes:,}|{kw:.4f}|{gap:.4%}|{dispatch:.3g}|{ipopt:.3g}|{ratio:.2f}|{whole:.3g}|"
        row += "{megabytes:,.0f}|{off:.0e}"
        rows.append([name, *row.format(**found, ratio=ratio).split("|")])
    header = ["Feeder", "Nodes", "Losses, kW", "Gap", "Dispatch, s", "Ipopt, s", "Ratio"]
    return markdown([*header, "With the bound, s", "Memory, MiB", "Difference, p.u."], rows)


def loss_problem(script):
    feeder = cycleopf.load(script)
    feeder.bus[["vmin", "vmax"]], feeder.branch["rate_amps"] = (0.9, 1.1), np.inf
    network, nodes = Network(feeder), feeder._circuit.nodes
    sizes = network.loads.power.real * network.mw
    for (one, other), size in zip(network.loads.ends, sizes, strict=True):
        terminals = nodes[one] + ("" if other < 0 else "." + nodes[other].rpartition(".")[2])
        feeder.add_gen(terminals, qmin=-size / 2, qmax=size / 2)
    return feeder


def timed(task, repeats=REPEATS):
    times = []
    for _ in range(repeats):
        started, found = process_time(), task()
        times.append(process_time() - started)
    return min(times), found


def with_ipopt(feeder):
    """Its CPU seconds and the losses in MW."""
    import casadi as ca

    from ipopt_peer import SETTINGS

    def real(matrix):
        return ca.DM(csc_matrix(bmat([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])))

    def stacked(values):
        return np.append(values.real, values.imag)

    network = Network(feeder)
    limits, loads = Limits(network), network.loads
    x, q = ca.SX.sym("x", 2 * network.size), ca.SX.sym("q", len(feeder.gen))

    def parts(matrix):
        return ca.vertsplit(real(matrix) @ x, matrix.shape[0])

    # Inverter k lies across part k of the loads, and the two draw conj(s / v).
    e, f = parts(network.at_loads)
    square, terms = e**2 + f**2, list(zip(loads.coefficients, loads.exponents / 2, strict=True))
    p_net = sum(ca.DM(own.real) * square ** ca.DM(power) for own, power in terms)
    q_net = sum(ca.DM(own.imag) * square ** ca.DM(power) for own, power in terms) - q
    drawn = ca.vertcat((p_net * e + q_net * f) / square, (p_net * f - q_net * e) / square)
    balance = real(network.matrix) @ x + real(network.at_loads.T) @ drawn
    e, f = parts(limits.voltage)
    problem = {
        "x": ca.vertcat(x, q),
        "f": ca.dot(x, real(network.loss) @ x),
        "g": ca.vertcat(balance, e**2 + f**2),
    }
    most = np.append(np.full(x.numel(), np.inf), feeder.gen["qmax"] / network.mw)
    inputs = {
        "x0": np.append(stacked(network.flow(network.as_read)), np.zeros(q.numel())),
        "lbx": -most,
        "ubx": most,
        "lbg": np.append(stacked(network.right), limits.vmin**2),
        "ubg": np.append(stacked(network.right), limits.vmax**2),
    }
    runs, derivatives = [], {}
    for settings in SETTINGS.values():
        options = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_cpu_time": 60.0} | settings
        options = {"ipopt": options, "print_time": False} | derivatives
        solver = ca.nlpsol("feeder", "ipopt", problem, options)
        derivatives = {"hess_lag": "nlp_hess_l", "jac_g": "nlp_jac_g"}
        derivatives = {key: solver.get_function(name) for key, name in derivatives.items()}
        seconds, solution = timed(lambda solver=solver: solver(**inputs))
        if solver.stats()["success"]:
            runs.append((seconds, float(solution["f"]) * network.mw))
    return min(runs)


def in_opendss(script, result):
    """The greatest difference of a voltage."""
    from dss import DSS

    result.save(set_points := script.with_name("set_points.dss"))
    DSS.AllowChangeDir = DSS.AllowEditor = False
    for path in (script, set_points):
        DSS.Text.Command = f'redirect "{path}"'
    circuit = DSS.ActiveCircuit
    return np.abs(result.node["vm"][circuit.AllNodeNames] - circuit.AllBusVmagPu).max()


def measured(script):
    feeder = loss_problem(script)
    whole, result = timed(lambda: cycleopf.solve(feeder, objective="loss"), 1)
    peak = megabytes()
    dispatch, _ = timed(lambda: cycleopf.solve(feeder, objective="loss", bound=None))
    ipopt, losses = with_ipopt(feeder)
    assert result.solved and result.objective <= losses * (1 + 1e-6) < 1.01 * result.objective
    return {
        "nodes": len(result.node),
        "kw": 1e3 * result.objective,
        "gap": result.gap,
        "dispatch": dispatch,
        "ipopt": ipopt,
        "whole": whole,
        "megabytes": peak,
        "off": in_opendss(script, result),
    }


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        (script := Path(folder, "loss.dss")).write_text(f'redirect "{sys.argv[1]}"\n{WIDE_BANDS}\n')
        print(json.dumps(measured(script)))

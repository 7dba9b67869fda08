"""Make a data set, fit a linear model to it, and have the model's predictions judged.

The case comes from the `cases` extra. Any neural network can take the model's place.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import cycleopf

case = cycleopf.load("case14")
with TemporaryDirectory() as folder:
    scenarios = cycleopf.sample(case, 43, load=(0.9, 1.1), noise=0.05)
    cycleopf.solve_many(case, scenarios, out=Path(folder, "set.npz"), diagnose=False)
    with np.load(Path(folder, "set.npz")) as file:
        data = dict(file)

solved = np.flatnonzero(data["status"] == "solved")
train, test = solved[:-3], solved[-3:]
inputs = np.column_stack([data["pd"], np.ones(len(scenarios))])
model = {
    key: np.linalg.lstsq(inputs[train], data[key][train], rcond=None)[0] for key in ("pg", "vm")
}

for row in test:
    case.bus["pd"], case.bus["qd"] = data["pd"][row], data["qd"][row]
    predicted = {key: inputs[row] @ weights for key, weights in model.items()}
    predicted["pg"] = predicted["pg"].clip(case.gen["pmin"], case.gen["pmax"])
    result = cycleopf.check(case, predicted, tolerance=1e-3)
    print(f"Scenario {row} costs {result.objective:.2f} $/h against {data['objective'][row]:.2f}:")
    print(f"  {result.message}" + (f" Its gap is {result.gap:.3%}." if result.gap else ""))

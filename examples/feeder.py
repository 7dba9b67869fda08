"""An unbalanced feeder: its outages, its least losses, and how much solar power it can take.

It needs the `opendss` extra.
"""

from pathlib import Path

import cycleopf

feeder = cycleopf.load(Path(__file__).with_name("village.dss"))
flow = cycleopf.power_flow(feeder, outages="branches")
print(flow.outage[["shed", "tie", "shed_after", "vm_min_after"]].round(4))

feeder.add_gen("mill", qmin=-0.5, qmax=0.5)
least = cycleopf.solve(feeder, objective="loss")
print(f"Losses fall from {1e3 * flow.losses_mw:.2f} to {1e3 * least.objective:.2f} kW")

solar = feeder.add_gen("farm.2", pmax=3)
hosting = cycleopf.solve(feeder, objective="import", unbalance=0.01)
print(f"The farm can take {hosting.gen['pg'][solar]:.3f} MW; the gap is {hosting.gap:.3%}")
